package schema

import (
	"encoding/binary"
	"slices"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/value"
)

// EntryReader decodes chosen columns from batches of an index's entries, a column
// at a time. It belongs to one goroutine, and may be used for one index after another.
type EntryReader struct {
	table  *Table
	index  *Index
	places []int
	// keyParts and included count the columns of the row key, and of INCLUDE, up
	// to the last one chosen.
	keyParts, included int
	// rest is what is left to read of each entry's key or value.
	rest, rowKeys [][]byte
	used          int
	row           []value.Value
}

// Reset starts on an index. Column i, if the index covers it, will be put at
// places[i] of a decoded row, or left out if that is negative.
func (r *EntryReader) Reset(t *Table, ix *Index, places []int) {
	r.table = t
	r.index = ix
	r.places = places
	r.keyParts = r.lastChosen(t.Key)
	r.included = r.lastChosen(ix.Include)
}

func (r *EntryReader) lastChosen(columns []int) int {
	count := len(columns)
	for count > 0 && r.places[columns[count-1]] < 0 {
		count--
	}
	return count
}

// Release lets go of the entries' bytes.
func (r *EntryReader) Release() {
	clear(r.rest[:r.used])
	clear(r.rowKeys[:r.used])
	clear(r.row)
	r.table = nil
	r.index = nil
	r.used = 0
}

// Decode puts the chosen columns of entries that are not pending into rows that
// begin at out[0], out[stride] and so on. The values may share the entries' bytes.
// It reports false if an entry is damaged.
func (r *EntryReader) Decode(entries []Entry, out []value.Value, stride int) bool {
	r.used = max(r.used, len(entries))
	if r.used > cap(r.rest) {
		r.rest = make([][]byte, 2*r.used)
		r.rowKeys = make([][]byte, 2*r.used)
	}
	r.rest = r.rest[:len(entries)]
	r.rowKeys = r.rowKeys[:len(entries)]
	if len(entries) == 0 {
		return true
	}

	return r.decodeIndexed(entries, out, stride) && r.decodeRowKeys(out, stride) && r.decodeIncluded(entries, out, stride)
}

// RowKeys returns the key of the row of each entry just decoded.
func (r *EntryReader) RowKeys() [][]byte { return r.rowKeys }

// decodeIndexed cuts the indexed values off the entries' keys, which leaves the row keys.
func (r *EntryReader) decodeIndexed(entries []Entry, out []value.Value, stride int) bool {
	keys := r.rowKeys[:len(entries)]
	for i := range entries {
		if len(entries[i].Key) == 0 {
			return false
		}
		keys[i] = entries[i].Key[1:]
	}

	for _, c := range r.index.Columns {
		if !r.decodeColumn(keys, c, out, stride) {
			return false
		}
	}
	return !slices.ContainsFunc(keys, func(key []byte) bool { return len(key) == 0 })
}

func (r *EntryReader) decodeColumn(keys [][]byte, c IndexColumn, out []value.Value, stride int) bool {
	if place := r.places[c.Column]; place >= 0 {
		return keycodec.DecodeEach(keys, r.table.Columns[c.Column].Type, c.Descending, out[place:], stride)
	}
	return keycodec.SkipEach(keys, c.Descending)
}

func (r *EntryReader) decodeRowKeys(out []value.Value, stride int) bool {
	columns := r.table.Key[:r.keyParts]
	switch {
	case len(columns) == 0:
		return true
	case !r.table.Codec().CanonicalKeys():
		r.decodeEachKey(columns, out, stride)
		return true
	}

	copy(r.rest, r.rowKeys)
	for _, column := range columns {
		if !r.decodeColumn(r.rest, IndexColumn{Column: column}, out, stride) {
			return false
		}
	}
	return true
}

// decodeEachKey goes a key at a time, as only keycodec can cut one column off many.
func (r *EntryReader) decodeEachKey(columns []int, out []value.Value, stride int) {
	r.row = slices.Grow(r.row[:0], len(r.places))[:len(r.places)]
	for i, key := range r.rowKeys {
		r.table.DecodeKey(key, r.row)
		for _, column := range columns {
			if place := r.places[column]; place >= 0 {
				out[i*stride+place] = r.row[column]
			}
		}
	}
}

func (r *EntryReader) decodeIncluded(entries []Entry, out []value.Value, stride int) bool {
	if r.included == 0 {
		return true
	}

	rest := r.rest[:len(entries)]
	for i := range entries {
		switch data := entries[i].Value; {
		case len(data) > 0 && data[0] == entryVerified:
			rest[i] = data[1:]
		case len(data) > 8 && data[0] == entryExpiring:
			rest[i] = data[9:]
		default:
			return false
		}
	}

	for _, column := range r.index.Include[:r.included] {
		var into []value.Value
		if place := r.places[column]; place >= 0 {
			into = out[place:]
		}
		if !readIncluded(rest, r.table.Columns[column].Type, into, stride) {
			return false
		}
	}

	return true
}

// readIncluded cuts one INCLUDE column off each of rest, and drops it if out is nil.
func readIncluded(rest [][]byte, t value.Type, out []value.Value, stride int) bool {
	bytewise := t.Bytewise()
	for i, data := range rest {
		if len(data) == 0 {
			return false
		}

		// The length is one more than the size, since 0 stands for NULL.
		length := uint64(data[0])
		start := 1
		if length >= 0x80 {
			length, start = binary.Uvarint(data)
		}
		size := max(length, 1) - 1
		if start <= 0 || size > uint64(len(data)-start) {
			return false
		}

		end := start + int(size)
		rest[i] = data[end:]
		switch {
		case out == nil:
		case length == 0:
			out[i*stride] = value.Value{}
		case bytewise:
			out[i*stride] = value.Borrow(t, data[start:end])
		case keycodec.Decode(data[start:end], t, false, &out[i*stride]) == 0:
			return false
		}
	}

	return true
}
