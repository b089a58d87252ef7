package packed

import (
	"bytes"
	"slices"

	"github.com/hibase-db/hibase/internal/store"
)

// maxBatchBytes ends a batch, however few rows it has.
const maxBatchBytes = 1 << 20

// Cursor is a scanner's place between batches, and the batch being filled.
type Cursor struct {
	scan   store.Scan // its Ranges are what is left to read
	passed int        // rows in earlier batches
	rows   []store.Row
	cells  []store.Cell
	room   int
	size   int    // of the rows examined for this batch
	last   []byte // the key of the last of them
	mark   place
}

// place is how far a scan has come.
type place struct {
	ranges []store.Range
	passed int
	// cut is the one of ranges that a batch has shortened since, and whole what it was.
	cut   *store.Range
	whole store.Range
}

// NewCursor copies what it needs of scan.
func NewCursor(scan store.Scan) *Cursor {
	scan.KeysOnly = scan.KeysOnly && len(scan.Filter) == 0
	scan.Filter = scan.UsableFilter()
	scan.Ranges = slices.Clone(scan.Ranges)
	scan.Columns = slices.Clone(scan.Columns)
	for i, r := range scan.Ranges {
		scan.Ranges[i] = store.Range{Start: bytes.Clone(r.Start), Stop: bytes.Clone(r.Stop)}
	}

	for i := range scan.Columns {
		c := &scan.Columns[i]
		c.Family = bytes.Clone(c.Family)
		c.Qualifier = bytes.Clone(c.Qualifier)
	}
	if len(scan.Ranges) == 0 {
		scan.Ranges = []store.Range{{}}
	}
	if scan.Reverse {
		slices.Reverse(scan.Ranges)
	}

	return &Cursor{scan: scan}
}

// Walk calls visit for the rows of a range, in the scan's direction, until it
// returns false. The keys that it passes must never change, nor the rows that
// the batch takes.
type Walk func(r store.Range, visit func(key, row []byte) bool) error

// Done reports whether the scan has ended.
func (c *Cursor) Done() bool { return len(c.scan.Ranges) == 0 }

// Close ends the scan.
func (c *Cursor) Close() { c.scan.Ranges = nil }

// Len counts the rows in the batch so far.
func (c *Cursor) Len() int { return len(c.rows) }

// Mark remembers the cursor's place before a batch.
func (c *Cursor) Mark() { c.mark = place{ranges: c.scan.Ranges, passed: c.passed} }

// Rewind takes back the batch that was read since Mark, if any.
func (c *Cursor) Rewind() {
	c.scan.Ranges = c.mark.ranges
	c.passed = c.mark.passed
	if c.mark.cut != nil {
		*c.mark.cut = c.mark.whole
	}
}

// Next reads a batch of at most maxRows rows. It examines a bounded number of
// bytes, so under a filter a batch may be empty before the scan is Done.
func (c *Cursor) Next(t *Table, maxRows int, now int64, walk Walk) ([]store.Row, error) {
	err := t.CheckColumns(c.scan.Columns)
	c.rows = c.rows[:0]
	c.cells = c.cells[:0]
	c.size = 0
	c.room = maxRows
	if c.scan.Limit > 0 {
		c.room = min(maxRows, c.scan.Limit-c.passed)
	}

	visit := func(key, row []byte) bool {
		err = c.add(t, key, row, now)
		return err == nil && !c.full()
	}

	for err == nil && !c.Done() && !c.full() {
		if r := c.scan.Ranges[0]; !r.Empty() {
			if err := walk(r, visit); err != nil {
				return nil, err
			}
		}
		c.advance()
	}

	if err != nil {
		return nil, err
	}

	c.passed += len(c.rows)
	if c.scan.Limit > 0 && c.passed == c.scan.Limit {
		c.Close()
	}
	return c.rows, nil
}

func (c *Cursor) full() bool { return len(c.rows) >= c.room || c.size >= maxBatchBytes }

func (c *Cursor) add(t *Table, key, row []byte, now int64) (err error) {
	first := len(c.cells)
	c.cells, err = t.AppendCells(c.cells, row, c.scan.Columns, now)
	if len(c.cells) == first {
		return err
	}

	c.size += len(key) + len(row)
	c.last = key
	if !c.passes(store.Row{Cells: c.cells[first:]}) {
		c.cells = c.cells[:first]
		if c.scan.Filtered != nil {
			*c.scan.Filtered++
		}
		return err
	}

	// HBase sends no more than this, and no caller may come to rely on more.
	if c.scan.KeysOnly {
		c.cells = c.cells[:first+1]
		c.cells[first].Value = nil
	}
	c.rows = append(c.rows, store.Row{Key: key, Cells: slices.Clip(c.cells[first:])})
	return err
}

func (c *Cursor) passes(row store.Row) bool {
	for _, tests := range c.scan.Filter {
		if !tests.Holds(row) {
			return false
		}
	}
	return true
}

// advance cuts what has been read off the current range.
func (c *Cursor) advance() {
	if !c.full() {
		c.scan.Ranges = c.scan.Ranges[1:]
		return
	}

	current := &c.scan.Ranges[0]
	c.mark.cut = current
	c.mark.whole = *current
	if c.scan.Reverse {
		current.Stop = c.last
	} else {
		current.Start = store.After(c.last)
	}
}
