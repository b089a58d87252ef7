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
	// instead, if set, replaces the one range of a plan that a template lent.
	instead [1]store.Range
	// least is the fewest keys to read at a time. It doubles while rows are
	// rejected, or a small LIMIT would cost a round trip for each of them.
	least int
	// now is the store's clock, once an entry has needed it.
	now int64
	// wantsKeys has the rows' keys gathered in matched.
	wantsKeys bool
	matched   [][]byte
	keyArena  []byte
	met       seen.Set
	buffers
}

// readState belongs to one read.
type readState struct {
	*access
	// unread are the read's ranges. A read by row key takes them off as it goes.
	unread []store.Range
	dedupe bool
	// rows decodes the table's rows, once hasRows is set.
	rows    schema.Reader
	hasRows bool

	scanner store.Scanner
	scanned []store.Row

	entries Entries
	// held are the entries that have been read and not yet looked at.
	held []schema.Entry
	// precheck is the part of the filter that an entry can answer.
	precheck         *cond
	started, drained bool
}

// buffers outlive a query, in a pool, and hold on to nothing of it.
type buffers struct {
	// row has the table's columns, then the inputs' constants; take lists the
	// slot of each input.
	row     []value.Value
	take    []int
	out     []value.Value
	batch   []schema.Entry
	key     []byte
	lookups lookupQueue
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
	r.tested = r.tested[:0]
	r.lookups.rowSize = 0
	r.lookups.cachedRows = 0

	r.ctx = nil
	r.plan = nil
	r.stats = nil
	r.waiting = nil
	r.instead[0] = store.Range{}
	r.matched = nil
	r.keyArena = nil
	r.least = 0
	r.now = 0
	r.wantsKeys = false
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

		poll(r.ctx)
		count, err := r.step(max(want, r.least))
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
	}
}

func (r *reader) beginRead(a *access) {
	c := &r.current
	c.access = a
	c.dedupe = len(r.plan.reads) > 1 || a.rowsCanMove()
	c.unread = a.ranges
	if r.instead[0].Start != nil {
		c.unread = r.instead[:]
	}

	switch {
	case a.index != nil:
		r.beginIndexRead()
	case a.scans():
		r.beginScan()
	}
}

func (r *reader) endRead() {
	c := &r.current
	if c.access == nil {
		return
	}

	r.lookups.abandon(r.stats)
	switch {
	case c.entries != nil:
		c.entries.Close()
	case c.scanner != nil:
		c.scanner.Close()
	}
	r.current = readState{}
}

// step looks at the next keys of the current read, and returns how many; zero is its
// end. The query wants so many more.
func (r *reader) step(want int) (int, error) {
	most := min(want, batchRows)
	if width := len(r.take) + len(r.tested); most*width > mostBatchValues {
		most = max(1, mostBatchValues/width)
	}

	switch {
	case r.current.scanner != nil:
		return r.stepScan(most)
	case r.current.covered:
		return r.stepCovered(most)
	}
	return r.stepLookups(want, most)
}

// rowReader returns c.rows, which it makes on first use: a covered read seldom needs it.
func (r *reader) rowReader() *schema.Reader {
	c := &r.current
	if !c.hasRows {
		c.rows = *r.plan.rowReader(c.access)
		c.hasRows = true
	}
	return &c.rows
}

// emit yields r.row, unless it has been yielded before.
func (r *reader) emit(rowKey []byte) error {
	fresh, err := r.admit(rowKey)
	if !fresh {
		return err
	}

	start := len(r.out)
	r.out = slices.Grow(r.out, len(r.take))[:start+len(r.take)]
	out := r.out[start:]
	for i, slot := range r.take {
		out[i] = r.row[slot]
	}
	return nil
}

// admit reports whether a matching row is to be yielded, which it is only once.
func (r *reader) admit(rowKey []byte) (bool, error) {
	if r.current.dedupe {
		if fresh, err := r.met.Add(rowKey); !fresh || err != nil {
			return false, err
		}
	}
	if r.wantsKeys {
		r.matched = append(r.matched, r.copyKey(rowKey))
	}
	return true, nil
}

// copyKey parts a key from the buffer that it came in, which may hold megabytes of rows.
func (r *reader) copyKey(key []byte) []byte {
	const keysPerArena = 32
	if cap(r.keyArena)-len(r.keyArena) < len(key) {
		r.keyArena = make([]byte, 0, keysPerArena*len(key))
	}

	start := len(r.keyArena)
	r.keyArena = append(r.keyArena, key...)
	return slices.Clip(r.keyArena[start:])
}
