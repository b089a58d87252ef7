package query

import (
	"context"
	"slices"
	"sync"

	"github.com/hibase-db/hibase/internal/base/seen"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// mostBatchValues bounds a batch of wide rows, and what a pooled reader keeps.
const mostBatchValues = 64 * batchRows

// reader is the first stage: it carries out a plan's reads in turn, and yields
// the plan's inputs for each matching row, once.
type reader struct {
	ctx   context.Context
	plan  *Plan
	stats *Stats
	// waiting are the reads not yet begun.
	waiting []*access
	current readState
	// least is the fewest keys to read at a time. It doubles while rows are
	// rejected, or a small LIMIT would cost a round trip for each of them.
	least int
	// now is the store's clock, once an entry has needed it.
	now int64
	// wantsKeys has the rows' keys gathered in matched.
	wantsKeys bool
	matched   [][]byte
	met       seen.Set
	buffers
}

// readState belongs to one read.
type readState struct {
	*access
	dedupe bool
	// rows decodes the table's rows; it is made on first use.
	rows *schema.Reader

	scanner store.Scanner
	scanned []store.Row
	// unread are the ranges, each of one key, that remain to be got.
	unread []store.Range

	entries Entries
	// precheck is the part of the filter that an entry can answer.
	precheck *cond
	started  bool
}

// buffers outlive a query, in a pool, and hold on to nothing of it.
type buffers struct {
	// row has the table's columns, then the inputs' constants; take lists the
	// slot of each input.
	row   []value.Value
	take  []int
	out   []value.Value
	batch []schema.Entry
	keys  [][]byte
	fates []fate
	key   []byte
	// decoder yields rows of the inputs, then of the columns listed in tested,
	// which are those that precheck reads. places is where each column goes.
	decoder        schema.EntryReader
	places, tested []int
	// usedOut and usedBatch say how much of out and batch must be cleared.
	usedOut, usedBatch int
}

var readers = sync.Pool{New: func() any {
	return &reader{buffers: buffers{batch: make([]schema.Entry, batchRows)}}
}}

func newReader(ctx context.Context, p *Plan, stats *Stats) *reader {
	r := readers.Get().(*reader)
	r.ctx = ctx
	r.plan = p
	r.stats = stats
	r.waiting = p.reads
	r.row = slices.Grow(r.row, len(p.table.Columns))[:len(p.table.Columns)]
	for i := range p.inputs {
		slot := p.inputs[i].column
		if slot < 0 {
			slot = len(r.row)
			r.row = append(r.row, p.inputs[i].value)
		}
		r.take = append(r.take, slot)
	}

	return r
}

func (r *reader) release() {
	r.endRead()
	r.met.Reset()
	r.decoder.Release()
	clear(r.row)
	clear(r.out[:max(r.usedOut, len(r.out))])
	clear(r.batch[:r.usedBatch])
	r.row = r.row[:0]
	r.take = r.take[:0]
	r.out = r.out[:0]
	r.usedOut = 0
	r.usedBatch = 0
	r.ctx = nil
	r.plan = nil
	r.stats = nil
	r.waiting = nil
	r.matched = nil
	r.least = 0
	r.now = 0
	r.wantsKeys = false
	r.tested = r.tested[:0]
	readers.Put(r)
}

func (r *reader) next(want int) ([]value.Value, error) {
	r.usedOut = max(r.usedOut, len(r.out))
	r.out = r.out[:0]
	for {
		if r.current.access == nil {
			if len(r.waiting) == 0 {
				return nil, nil
			}
			r.beginRead(r.waiting[0])
			r.waiting = r.waiting[1:]
		}

		most := min(max(want, r.least), batchRows)
		if width := len(r.take) + len(r.tested); most*width > mostBatchValues {
			most = max(1, mostBatchValues/width)
		}

		count, err := r.step(most)
		if err != nil {
			return nil, err
		}
		if count == 0 {
			r.endRead()
			continue
		}
		if len(r.out) < count*len(r.take) {
			r.least = 2 * count
		}

		if len(r.out) > 0 {
			if r.plan.endsOnly {
				r.endRead()
			}
			return r.out, nil
		}
		if err := r.ctx.Err(); err != nil {
			return nil, err
		}
	}
}

func (r *reader) beginRead(a *access) {
	c := &r.current
	c.access = a
	c.dedupe = len(r.plan.reads) > 1 || a.rowsCanMove()
	switch {
	case a.index != nil:
		r.beginIndexRead()
	case a.unique:
		c.unread = a.ranges
	default:
		scan := store.Scan{Columns: r.rowReader().Fetch, Reverse: a.reverse, FirstBatch: r.plan.expected(a)}
		scan.Bulk = !a.narrow() && scan.FirstBatch == 0
		if a.narrow() {
			scan.Ranges = a.ranges
		}
		c.scanner = r.plan.src.Scan(r.ctx, a.table, scan, r.stats)
	}
}

func (r *reader) endRead() {
	switch c := &r.current; {
	case c.access == nil:
		return
	case c.entries != nil:
		c.entries.Close()
	case c.scanner != nil:
		c.scanner.Close()
	}
	r.current = readState{}
}

// step looks at up to most keys of the current read and returns how many; zero
// is its end.
func (r *reader) step(most int) (int, error) {
	switch {
	case r.current.entries != nil:
		return r.stepIndex(most)
	case r.current.scanner != nil:
		return r.stepScan(most)
	}
	return r.stepKeys(most)
}

func (r *reader) rowReader() *schema.Reader {
	c := &r.current
	if c.rows == nil {
		wanted := slices.Clone(r.plan.needed)
		c.where.markSlots(wanted)
		if c.index != nil {
			for _, part := range c.index.Columns {
				wanted[part.Column] = true
			}
		}
		c.rows = c.table.NewReader(wanted)
	}

	return c.rows
}

func (r *reader) stepScan(most int) (int, error) {
	c := &r.current
	if len(c.scanned) == 0 {
		var err error
		if c.scanned, err = c.scanner.Next(); err != nil {
			return 0, err
		}
	}

	rows := c.scanned[:min(most, len(c.scanned))]
	c.scanned = c.scanned[len(rows):]
	return len(rows), r.offerRows(rows)
}

func (r *reader) stepKeys(most int) (int, error) {
	c := &r.current
	count := min(most, len(c.unread))
	for range count {
		var key []byte
		last := len(c.unread) - 1
		if c.reverse {
			key = c.unread[last].Start
			c.unread = c.unread[:last]
		} else {
			key = c.unread[0].Start
			c.unread = c.unread[1:]
		}

		if len(key) > 0 && len(key) <= store.MaxKeySize {
			r.keys = append(r.keys, key)
		}
	}

	rows, err := r.fetch()
	if err != nil {
		return 0, err
	}
	return count, r.offerRows(rows)
}

// fetch gets the rows of r.keys, and empties it.
func (r *reader) fetch() ([]store.Row, error) {
	keys := r.keys
	r.keys = keys[:0]
	if len(keys) == 0 {
		return nil, nil
	}
	defer clear(keys)
	return r.plan.src.Get(r.ctx, r.plan.table, keys, r.rowReader().Fetch, r.stats)
}

func (r *reader) offerRows(rows []store.Row) error {
	c := &r.current
	for _, stored := range rows {
		if c.rows.Decode(stored, r.row) && c.filter.holds(r.row) {
			if err := r.emit(stored.Key); err != nil {
				return err
			}
		}
	}
	return nil
}

// emit yields r.row, unless it has been yielded before.
func (r *reader) emit(rowKey []byte) error {
	fresh, err := r.admit(rowKey)
	for i := 0; fresh && i < len(r.take); i++ {
		r.out = append(r.out, r.row[r.take[i]])
	}
	return err
}

// admit reports whether a matching row is to be yielded, which it is only once.
func (r *reader) admit(rowKey []byte) (bool, error) {
	if r.current.dedupe {
		if fresh, err := r.met.Add(rowKey); !fresh || err != nil {
			return false, err
		}
	}
	if r.wantsKeys {
		r.matched = append(r.matched, rowKey)
	}
	return true, nil
}
