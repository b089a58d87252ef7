package query

import (
	"context"
	"errors"
	"fmt"

	"github.com/hibase-db/hibase/internal/base/admission"
	"github.com/hibase-db/hibase/internal/data/value"
)

// batchRows is the most rows that are read, fetched or returned at a time.
const batchRows = 256

// ErrRefused matches, by errors.Is, a query that ran into a limit while it ran,
// such as Options.SortMemory or the range of SUM. Running it again will not help.
var ErrRefused = errors.New("query refused")

var errClosed = errors.New("the query is closed")

type refusal string

func (r refusal) Error() string { return string(r) }

func (refusal) Is(target error) bool { return target == ErrRefused }

// stage is one step of a running query.
type stage interface {
	// next returns a flat batch of whole rows, which the following call reuses,
	// or none at the end. The caller needs at most want more, but may get more.
	next(want int) ([]value.Value, error)
}

// Cursor yields a query's rows. It must be closed.
type Cursor struct {
	ctx    context.Context
	reader *reader
	last   stage
	stats  Stats
	// skip and left are what remains of OFFSET and LIMIT.
	width, skip, left int
	err               error
}

// Run starts the query, but reads nothing until the cursor's first Next.
func (p *Plan) Run(ctx context.Context) *Cursor {
	c := &Cursor{ctx: ctx, width: len(p.names), skip: p.offset, left: p.limit, stats: Stats{Index: p.index}}
	c.reader = newReader(ctx, p, &c.stats)
	c.last = c.reader
	sorts := !p.ordered && len(p.order) > 0
	if p.grouping == nil && !p.distinct && !sorts && len(p.outputs) == c.width {
		return c
	}

	memory := &budget{ctx: ctx, limit: p.sortMemory}
	if p.grouping != nil {
		c.last = newGrouper(ctx, p, c.last, memory)
	}
	if p.distinct {
		c.last = &distincter{ctx: ctx, from: c.last, width: c.width, adjacent: p.grouped && p.grouping == nil, memory: memory}
	}

	if sorts {
		c.last = &sorter{ctx: ctx, plan: p, from: c.last, memory: memory}
	} else if len(p.outputs) > c.width {
		c.last = &trimmer{from: c.last, width: len(p.outputs), keep: c.width}
	}
	return c
}

// Next returns the next rows, one after another in a flat batch, or none at the
// end. The following call, or Close, reuses the batch; a value that is kept for
// long should be cloned, as it may share a large buffer.
func (c *Cursor) Next() ([]value.Value, error) {
	if c.err == nil && c.left > 0 {
		var batch []value.Value
		if batch, c.err = c.advance(); len(batch) > 0 {
			return batch, nil
		}
	}

	c.left = 0
	if c.reader != nil {
		c.reader.endRead()
	}
	return nil, c.err
}

// advance returns the next rows that lie between OFFSET and LIMIT, or none at the end.
func (c *Cursor) advance() (_ []value.Value, err error) {
	defer catchInterruption(&err)

	for {
		poll(c.ctx)
		batch, err := c.last.next(c.skip + c.left)
		if err != nil || len(batch) == 0 {
			return nil, err
		}

		rows := len(batch) / c.width
		skipped := min(c.skip, rows)
		taken := min(c.left, rows-skipped)
		c.skip -= skipped
		c.left -= taken
		if taken > 0 {
			return batch[skipped*c.width : (skipped+taken)*c.width], nil
		}
	}
}

// Stats says how the query has been answered so far.
func (c *Cursor) Stats() Stats { return c.stats }

// Close ends the query. It may be called more than once.
func (c *Cursor) Close() {
	if c.reader != nil {
		c.reader.release()
		c.reader, c.last = nil, nil
	}
	if c.err == nil && c.left > 0 {
		c.err = errClosed
	}
}

// trimmer drops the trailing columns that only ORDER BY asked for.
type trimmer struct {
	from        stage
	width, keep int
}

func (t *trimmer) next(want int) ([]value.Value, error) {
	batch, err := t.from.next(want)
	kept := batch[:0]
	for ; len(batch) > 0; batch = batch[t.width:] {
		kept = append(kept, batch[:t.keep]...)
	}
	return kept, err
}

// budget counts the bytes that a query holds on to.
type budget struct {
	ctx context.Context
	// granted is how much the process's own budget, if it has one, has set aside.
	used, granted, limit int64
}

const (
	valueSize = 32
	// mapEntrySize is about what a map spends on an entry with a string key.
	mapEntrySize = 64
)

func (b *budget) spend(bytes int, on string) (err error) {
	b.used += int64(bytes)
	if b.used <= b.limit {
		if b.used > b.granted {
			b.granted, err = admission.From(b.ctx).Hold(b.ctx, b.used)
		}
		return err
	}

	limit := fmt.Sprintf("%d bytes", b.limit)
	if b.limit%(1<<20) == 0 {
		limit = fmt.Sprintf("%d MiB", b.limit>>20)
	} else if b.limit%(1<<10) == 0 {
		limit = fmt.Sprintf("%d KiB", b.limit>>10)
	}
	return refusal(fmt.Sprintf("%s needs more than the memory limit of %s; "+
		"narrow the query, create an index in that order, or raise --sort-memory", on, limit))
}

func (b *budget) refund(bytes int) { b.used -= int64(bytes) }

// complete says that the query will hold no more than it does now.
func (b *budget) complete() { admission.From(b.ctx).Shrink(b.used) }
