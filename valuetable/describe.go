package valuetable

import (
	"bytes"
	"slices"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// Describe names a set for people, by the leading value at which it starts.
func Describe(t *schema.Table, ix *schema.Index, r store.Range) string {
	if len(r.Start) == 0 {
		return "no set"
	}

	lead := ix.Columns[0]
	column := t.Columns[lead.Column]

	// A boundary is as short as it can be, so it may need completing to a value.
	padding := append([]byte{0, 1}, make([]byte, 8)...)
	if !column.Type.Bytewise() {
		padding = padding[2:]
	} else if lead.Descending {
		padding = []byte{0xff, 0xfe}
	}

	var v value.Value
	text := column.Name + " from the start"
	if size := keycodec.Decode(slices.Concat(r.Start[1:], padding), column.Type, lead.Descending, &v); size > 0 && len(r.Start) > 1 {
		text = column.Name + " from " + v.Brief()
		if size < len(r.Start) && bytes.Compare(r.Stop, store.PrefixEnd(r.Start[:1+size])) <= 0 {
			text = column.Name + " = " + v.Brief()
		}
	}

	if r.Start[0] == schema.ListingSection {
		return "value table, " + text
	}
	return text
}
