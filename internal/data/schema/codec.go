package schema

import (
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// Codec is how a table keeps its rows in the store: in HiBase's own way, or in that
// of the program whose table was attached. Whatever reads or encodes rows asks the
// codec, and never whether the table is attached.
type Codec interface {
	// CanonicalKeys reports whether row keys are keycodec's. Then they sort as their
	// values do, no part is NULL, and no two rows have the same values for a key.
	CanonicalKeys() bool

	// appendKeyPart appends a key column's value, which is not NULL.
	appendKeyPart(dst []byte, c *Column, v value.Value) ([]byte, error)
	// decodeKey does the work of Table.DecodeKey.
	decodeKey(t *Table, key []byte, row []value.Value) bool
	// fetch lists what to read for the chosen columns, and to tell whether a row exists.
	// Unless everyRow is set, one with no cell in those columns need not be found.
	fetch(t *Table, chosen []int, everyRow bool) []store.Column
	// existsByKey reports whether exists looks at no cell's value.
	existsByKey() bool
	// exists reports whether the cells that fetch asked for are those of a row.
	exists(stored store.Row) bool
}

// Codec returns how the table's rows are stored.
func (t *Table) Codec() Codec {
	if t.Attached != nil {
		return attachedCodec{}
	}
	return ownCodec{}
}

// Place returns where a column outside the key is kept.
func (c *Column) Place() store.Column {
	return store.Column{Family: c.Family, Qualifier: c.Qualifier}
}
