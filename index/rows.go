package index

import (
	"fmt"
	"math"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// cellOverhead is what HBase counts for a cell besides its key, name and value.
const cellOverhead = 64

// rowMutation returns the cells that turn old into row; either may be nil.
func rowMutation(t *schema.Table, key []byte, old, row []value.Value, timestamp int64) (store.Mutation, error) {
	m := store.Mutation{Table: t.Source, Key: key}
	if row != nil {
		m.Puts = make([]store.Cell, 0, len(t.Columns)-len(t.Key)+1)
	}

	for i := range t.Columns {
		var was, is value.Value
		if old != nil {
			was = old[i]
		}
		if row != nil {
			is = row[i]
		}

		c := &t.Columns[i]
		switch {
		case t.InKey(i):
		case is.IsNull() && row != nil && c.NotNull:
			return m, fault.Invalidf("column %q of %s cannot be NULL", c.Name, t.Name)
		case was == is:
		case is.IsNull():
			m.Deletes = append(m.Deletes, store.Tombstone{Column: store.Column{Family: c.Family, Qualifier: c.Qualifier}, Timestamp: timestamp})
		default:
			cell, err := c.Cell(is)
			if err != nil {
				return m, fault.Invalid(err)
			}
			if size := len(key) + len(c.Qualifier) + len(cell) + cellOverhead; size > store.MaxCellSize {
				return m, fault.Invalidf("value too large: %d bytes for column %q, and HBase's limit for a cell is %d", len(cell), c.Name, store.MaxCellSize)
			}
			m.Puts = append(m.Puts, store.Cell{Family: c.Family, Qualifier: c.Qualifier, Value: cell, Timestamp: timestamp})
		}
	}

	return m, nil
}

// FirstWrite returns the write of a row into a table that nobody else can see
// yet, which needs no steps and no condition.
func FirstWrite(t *schema.Table, key []byte, row []value.Value, version schema.Version) (store.Mutation, error) {
	m, err := rowMutation(t, key, nil, row, version.Number)
	m.Puts = append(m.Puts, version.Cell())
	return m, err
}

// CheckRow returns the error with which a new row would be refused.
func CheckRow(t *schema.Table, key []byte, row []value.Value) error {
	c := change{key: key, row: row}
	return c.plan(t)
}

// entryOf returns a row's verified entry, or none for a nil row.
func entryOf(ix *schema.Index, row []value.Value, key []byte, expires int64) schema.Entry {
	if row == nil {
		return schema.Entry{}
	}
	entry, _ := appendEntry(make([]byte, 0, 128), ix, row, key, expires)
	return entry
}

// appendEntry builds the entry at the end of buffer.
func appendEntry(buffer []byte, ix *schema.Index, row []value.Value, key []byte, expires int64) (schema.Entry, []byte) {
	start := len(buffer)
	buffer = ix.AppendEntryKey(buffer, row, key)
	middle := len(buffer)
	buffer = ix.AppendEntryValue(buffer, row, expires)
	return schema.Entry{Key: buffer[start:middle:middle], Value: buffer[middle:len(buffer):len(buffer)]}, buffer
}

func checkEntry(t *schema.Table, ix *schema.Index, e schema.Entry, row []value.Value) error {
	err := ix.CheckSize(e)
	if err == nil && e.Expires() != 0 && len(ix.RowKey(e.Key))+expiryPrefix > store.MaxKeySize {
		err = fmt.Errorf("key too long for a row with a TTL in index %s", ix.Name)
	}
	if err != nil {
		return fault.Invalidf("%w (the row with %s)", err, t.DescribeKey(row))
	}
	return nil
}

// deriver works out the entries that stored rows should have in one index.
type deriver struct {
	table    *schema.Table
	index    *schema.Index
	versions versioning
	needs    []bool
	reader   *schema.Reader
	row      []value.Value
	buffer   []byte
}

func newDeriver(t *schema.Table, ix *schema.Index) *deriver {
	needs := ix.Needs(t)
	return &deriver{table: t, index: ix, versions: versioningOf(t), needs: needs, reader: t.NewReader(needs), row: t.NewRow()}
}

// entry returns none for a row that does not exist, and with an error for one
// whose entry HBase would refuse.
func (d *deriver) entry(stored store.Row) (e schema.Entry, err error) {
	if !d.reader.Decode(stored, d.row) {
		return e, nil
	}

	// Entries share buffers, which grow with the batch.
	if cap(d.buffer)-len(d.buffer) < 256 {
		d.buffer = make([]byte, 0, min(max(2*cap(d.buffer), 512), 64<<10))
	}

	e, d.buffer = appendEntry(d.buffer, d.index, d.row, stored.Key, d.expiry(stored))
	if err := checkEntry(d.table, d.index, e, d.row); err != nil {
		return schema.Entry{}, err
	}
	return e, nil
}

// holdsNeededCell reports whether a row has a cell that its entry is made from.
func (d *deriver) holdsNeededCell(stored store.Row) bool {
	for i := range d.table.Columns {
		if c := &d.table.Columns[i]; d.needs[i] && len(c.Family) > 0 && stored.Find(c.Family, c.Qualifier) != nil {
			return true
		}
	}
	return false
}

// expiry returns when a TTL first changes the row's entry, or 0 for never: when a
// cell that the entry is made from goes, or the row's last cell does.
func (d *deriver) expiry(stored store.Row) int64 {
	if d.table.Attached == nil {
		return 0 // HiBase gives its own tables no TTL
	}

	last := int64(0)
	for i := range stored.Cells {
		last = max(last, d.cellExpiry(&stored.Cells[i]))
	}

	first := int64(math.MaxInt64)
	for i := range d.table.Columns {
		if c := &d.table.Columns[i]; d.needs[i] && len(c.Family) > 0 {
			if cell := stored.Find(c.Family, c.Qualifier); cell != nil {
				first = min(first, d.cellExpiry(cell))
			}
		}
	}

	if first = min(first, last); first == math.MaxInt64 {
		return 0
	}
	return first
}

func (d *deriver) cellExpiry(cell *store.Cell) int64 {
	expires := int64(math.MaxInt64)
	for _, ttl := range []time.Duration{cell.TTL, d.table.Attached.TTL[string(cell.Family)]} {
		if end := cell.Timestamp + ttl.Milliseconds(); ttl > 0 && end > 0 {
			expires = min(expires, end)
		}
	}
	return expires
}
