package schema

import (
	"encoding/binary"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/value"
)

// A packed row is how the cache holds one: a byte for the size of its version, the
// version, then every column outside the key in the form of an INCLUDE column.

// RowEntry returns the one entry of a cached row's set. It has no key, and its value
// is an entry's state, then the packed row.
func (t *Table) RowEntry(row []value.Value, version Version, expires int64) Entry {
	size := 1 + 8 + 1 + len(version.Stored)
	for i := range row {
		size += len(row[i].Text()) + 4
	}

	packed := appendState(make([]byte, 0, size), expires)
	packed = append(append(packed, byte(len(version.Stored))), version.Stored...)
	for i := range t.Columns {
		if !t.InKey(i) {
			packed = appendIncluded(packed, row[i])
		}
	}
	return Entry{Value: packed}
}

// PackedRow returns the row in an entry of RowEntry's, which must not be pending.
func (e Entry) PackedRow() []byte {
	if e.Plain() {
		return e.Value[1:]
	}
	return e.Value[9:]
}

// PackedVersion returns the version of a packed row of a created table.
func PackedVersion(packed []byte) Version {
	if len(packed) <= VersionSize || packed[0] != VersionSize {
		return Version{}
	}
	return parseVersion(packed[1 : 1+VersionSize])
}

// PackedColumns returns a packed row without its version.
func PackedColumns(packed []byte) []byte {
	if len(packed) == 0 {
		return nil
	}
	return packed[min(1+int(packed[0]), len(packed)):]
}

// DecodePacked is Decode for a packed row, which exists. It reports false if the
// bytes are damaged.
func (r *Reader) DecodePacked(key, packed []byte, row []value.Value) bool {
	t := r.table
	if len(packed) == 0 || int(packed[0]) >= len(packed) {
		return false
	}
	if !t.DecodeKey(key, row) {
		r.Unreadable++
	}

	rest := packed[1+packed[0]:]
	chosen := r.columns
	for i := 0; len(chosen) > 0; i++ {
		if chosen[0] != i && t.InKey(i) {
			continue
		}

		length, start := binary.Uvarint(rest)
		size := max(length, 1) - 1
		if start <= 0 || size > uint64(len(rest)-start) {
			return false
		}
		cell := rest[start : start+int(size)]
		rest = rest[start+int(size):]
		if chosen[0] != i {
			continue
		}

		chosen = chosen[1:]
		switch typ := t.Columns[i].Type; {
		case length == 0:
			row[i] = value.Value{}
		case typ.Bytewise():
			row[i] = value.Borrow(typ, cell)
		case keycodec.Decode(cell, typ, false, &row[i]) == 0:
			return false
		}
	}
	return true
}
