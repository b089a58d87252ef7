package schema

import (
	"bytes"
	"encoding/binary"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// Family is the one column family of every table that HiBase creates.
var Family = []byte("d")

// VersionColumn holds a row's version. No column has an empty name, so the
// empty qualifier is free.
var VersionColumn = store.Column{Family: Family}

// Reader decodes chosen columns from a table's rows.
type Reader struct {
	table   *Table
	codec   Codec
	columns []int
	// anyCell says that Fetch has only columns, each of which shows that a row exists.
	anyCell bool
	// Fetch is what to ask the store for: the chosen columns, and whatever
	// else it takes to tell whether the row exists.
	Fetch []store.Column
	// Unreadable counts the cells and keys that were read as NULL because their
	// encoding could not read them.
	Unreadable int64
}

// NewReader returns a reader, for one goroutine, of the key and those columns
// for which wanted is true. A nil wanted means all.
func (t *Table) NewReader(wanted []bool) *Reader { return t.newReader(wanted, true) }

// NewSparseReader is NewReader for a caller who has no use for a row in which all the
// wanted columns outside the key are NULL; there must be some. It may fetch less.
func (t *Table) NewSparseReader(wanted []bool) *Reader { return t.newReader(wanted, false) }

func (t *Table) newReader(wanted []bool, everyRow bool) *Reader {
	r := &Reader{table: t, codec: t.Codec(), columns: make([]int, 0, len(t.Columns))}
	for i := range t.Columns {
		if !t.InKey(i) && (wanted == nil || wanted[i]) {
			r.columns = append(r.columns, i)
		}
	}

	r.Fetch = r.codec.fetch(t, r.columns, everyRow)
	r.anyCell = !everyRow && !store.Selects(r.Fetch, Family, nil)
	return r
}

// KeysOnly reports whether any one of the cells in Fetch will do, even without its value.
func (r *Reader) KeysOnly() bool { return len(r.columns) == 0 && r.codec.existsByKey() }

// Decode sets the key and the chosen columns of row, which may share stored's
// bytes, and reports whether the row exists.
func (r *Reader) Decode(stored store.Row, row []value.Value) bool {
	t := r.table
	if len(stored.Cells) == 0 || (!r.anyCell && !r.codec.exists(stored)) {
		return false
	}
	if !r.codec.decodeKey(t, stored.Key, row) {
		r.Unreadable++
	}

	for _, i := range r.columns {
		c := &t.Columns[i]
		row[i] = value.Value{}
		if cell := stored.Find(c.Family, c.Qualifier); cell != nil {
			var ok bool
			if row[i], ok = c.ReadCell(cell.Value); !ok {
				r.Unreadable++
			}
		}
	}

	return true
}

// Version is what a row's version cell says. The zero Version is no cell.
type Version struct {
	// Number is the timestamp of every other cell written with the version.
	Number int64
	// Timestamp is the cell's own: the number, unless the version is Rounded.
	Timestamp int64
	// Live is false for a deleted row, which keeps its version cell: a condition
	// cannot tell a deleted cell from one that never was.
	Live bool
	// Writer tells apart two writers who chose the same number.
	Writer uint32
	// Stored is the cell's value, for conditions.
	Stored []byte
}

// VersionSize is the length of a stored version.
const VersionSize = 11

// NewVersion returns a version with its stored form: a byte that is 1 for a live
// row, 6 bytes of number and 4 of writer.
func NewVersion(number int64, live bool, writer uint32) Version {
	stored := make([]byte, VersionSize)
	if live {
		stored[0] = 1
	}
	for i := range 6 {
		stored[6-i] = byte(number >> (8 * i))
	}
	for i := range 4 {
		stored[10-i] = byte(writer >> (8 * i))
	}
	return Version{Number: number, Timestamp: number, Live: live, Writer: writer, Stored: stored}
}

// VersionOf reads a row's version cell.
func VersionOf(row store.Row) Version {
	if len(row.Cells) == 0 {
		return Version{}
	}

	cell := &row.Cells[0] // the empty qualifier sorts first
	if len(cell.Qualifier) != 0 || !bytes.Equal(cell.Family, Family) {
		return Version{}
	}

	v := Version{Stored: cell.Value}
	if len(cell.Value) >= VersionSize {
		v = parseVersion(cell.Value)
	}
	if v.Rounded().Timestamp != cell.Timestamp {
		v.Number = cell.Timestamp
	}
	v.Timestamp = cell.Timestamp
	return v
}

func parseVersion(stored []byte) Version {
	number := int64(binary.BigEndian.Uint64(stored) >> 8 & (1<<48 - 1))
	return Version{Number: number, Timestamp: number, Live: stored[0] == 1, Writer: binary.BigEndian.Uint32(stored[7:]), Stored: stored}
}

// Rounded returns the version with a timestamp that it shares with those of the same few
// minutes, which needs format 2. To read past a column with an empty qualifier, HBase
// seeks once for each timestamp that the column has in its memory, so a row that is
// written often would be ever slower to read. Every write of a version is conditional on
// the one before, so of two with one timestamp the later is the right one.
func (v Version) Rounded() Version {
	const step = 1 << 18
	v.Timestamp = (v.Number + step - 1) &^ (step - 1)
	return v
}

// Replacing returns the version with a timestamp at which the old one does not hide it.
func (v Version) Replacing(old Version) Version {
	v.Timestamp = max(v.Timestamp, old.Timestamp)
	return v
}

// Cell returns the version as a cell to put.
func (v Version) Cell() store.Cell {
	return store.Cell{Family: Family, Value: v.Stored, Timestamp: v.Timestamp}
}

// Unchanged returns the condition that a row still has this version.
func (v Version) Unchanged() *store.Condition {
	return &store.Condition{Family: Family, Value: v.Stored}
}

// NewRow returns a row of NULLs.
func (t *Table) NewRow() []value.Value { return make([]value.Value, len(t.Columns)) }
