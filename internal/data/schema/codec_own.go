package schema

import (
	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// ownCodec is for tables that HiBase created. A row key is the keycodec encodings of
// the key's columns, ascending, and a row exists while its version cell says so.
type ownCodec struct{}

func (ownCodec) CanonicalKeys() bool { return true }

func (ownCodec) appendKeyPart(dst []byte, _ *Column, v value.Value) ([]byte, error) {
	return keycodec.Append(dst, v, false), nil
}

func (ownCodec) decodeKey(t *Table, key []byte, row []value.Value) bool {
	whole := true
	for _, column := range t.Key {
		size := keycodec.Decode(key, t.Columns[column].Type, false, &row[column])
		key = key[size:]

		// Nothing says where the parts after an unreadable one begin.
		if size == 0 {
			row[column] = value.Value{}
			key = nil
			whole = false
		}
	}
	return whole
}

func (ownCodec) fetch(t *Table, chosen []int, everyRow bool) []store.Column {
	// HBase seeks to each named column of a row that is still in its memory, which
	// costs twice as much as reading the row through.
	if len(chosen) > 1 && len(chosen) == len(t.Columns)-len(t.Key) {
		return []store.Column{{Family: Family, WholeFamily: true}}
	}

	// A deleted row has no cell but its version and its mark, so any other shows a live one.
	places := make([]store.Column, 0, 1+len(chosen))
	if everyRow {
		places = append(places, VersionColumn)
	}
	for _, column := range chosen {
		places = append(places, t.Columns[column].Place())
	}
	return places
}

func (ownCodec) existsByKey() bool { return false }

func (ownCodec) exists(stored store.Row) bool { return VersionOf(stored).Live }
