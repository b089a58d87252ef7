// Package sets names and packs the unit of caching: the rows of one key range
// of an index's table.
package sets

import (
	"encoding/binary"
	"strings"
	"unsafe"

	"github.com/hibase-db/hibase/internal/store"
)

// AppendID appends the name of a set. The name says all that a node needs to
// read the set. Born is the generation of the layout that first drew the range:
// nobody invalidates a range while it is out of use, so one that comes back
// must come back under a new name.
func AppendID(dst []byte, index, born uint64, r store.Range) []byte {
	dst = binary.AppendUvarint(dst, index)
	dst = binary.AppendUvarint(dst, born)
	dst = binary.AppendUvarint(dst, uint64(len(r.Start)))
	return append(append(dst, r.Start...), r.Stop...)
}

// ID returns the name of a set.
func ID(index, born uint64, r store.Range) string {
	return string(AppendID(make([]byte, 0, 64), index, born, r))
}

// AppendRowID appends the name of the set that holds one row of a table. Where an
// index's set has the size of its first key, a row's has 0.
func AppendRowID(dst []byte, table, generation uint64, key []byte) []byte {
	dst = binary.AppendUvarint(dst, table)
	dst = binary.AppendUvarint(dst, generation)
	return append(append(dst, 0), key...)
}

// RowID returns the name of the set that holds one row of a table.
func RowID(table, generation uint64, key []byte) string {
	return string(AppendRowID(make([]byte, 0, 64), table, generation, key))
}

// ParseRow takes a row's name apart; the key shares its bytes. Any other name has
// table 0, which no table has.
func ParseRow(id string) (table, generation uint64, key []byte) {
	rest := bytesOf(id)
	table, size := binary.Uvarint(rest)
	if size <= 0 {
		return 0, 0, nil
	}

	rest = rest[size:]
	generation, size = binary.Uvarint(rest)
	if size <= 0 || len(rest) < size+2 || rest[size] != 0 {
		return 0, 0, nil
	}
	return table, generation, rest[size+1:]
}

// IsRow reports whether a set is a table's row.
func IsRow(id string) bool {
	table, _, _ := ParseRow(id)
	return table != 0
}

// Parse takes the name of an index's set apart; the range shares its bytes. Any other
// name has index 0, which no index has.
func Parse(id string) (index, born uint64, r store.Range) {
	rest := bytesOf(id)
	var numbers [3]uint64
	for i := range numbers {
		n, size := binary.Uvarint(rest)
		if size <= 0 {
			return 0, 0, store.Range{}
		}
		numbers[i] = n
		rest = rest[size:]
	}

	split := numbers[2]
	if split == 0 || split >= uint64(len(rest)) {
		return 0, 0, store.Range{}
	}
	return numbers[0], numbers[1], store.Range{Start: rest[:split:split], Stop: rest[split:]}
}

// Range returns the keys of a set.
func Range(id string) store.Range {
	_, _, r := Parse(id)
	return r
}

// Index returns the ID of a set's index.
func Index(id string) uint64 {
	index, _, _ := Parse(id)
	return index
}

// Compare orders sets by index, then by first key.
func Compare(a, b string) int {
	indexA, _, rangeA := Parse(a)
	indexB, _, rangeB := Parse(b)
	switch {
	case indexA < indexB:
		return -1
	case indexA > indexB:
		return 1
	case string(rangeA.Start) < string(rangeB.Start):
		return -1
	case string(rangeA.Start) > string(rangeB.Start):
		return 1
	}

	return strings.Compare(a, b)
}

func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
