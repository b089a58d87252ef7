package admission

import (
	"context"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/size"
)

// Ticket is what one statement has reserved. It is safe for concurrent use. A nil Ticket,
// which a statement outside any budget has, grants everything.
type Ticket struct {
	budget *Budget

	mu sync.Mutex
	// entry, stream and sort are the bytes taken from each pool.
	entry, stream, sort int64
	// patience is what remains of the time that the statement may wait.
	patience time.Duration
	released bool
}

type ticketKey struct{}

// With returns a context that carries a statement's ticket.
func With(ctx context.Context, t *Ticket) context.Context {
	return context.WithValue(ctx, ticketKey{}, t)
}

// From returns the context's ticket, or nil.
func From(ctx context.Context) *Ticket {
	t, _ := ctx.Value(ticketKey{}).(*Ticket)
	return t
}

// Stream reserves the buffers of a statement that reads or sends more than Small.
func (t *Ticket) Stream(ctx context.Context) error {
	if t == nil {
		return nil
	}
	return t.take(ctx, &t.budget.streams, &t.stream, streamShare, "stream its rows")
}

// Hold reserves room for a sort or a grouping that has grown to so many bytes. It
// returns the size up to which it need not be called again.
func (t *Ticket) Hold(ctx context.Context, bytes int64) (granted int64, err error) {
	switch {
	case t == nil:
		return math.MaxInt64, nil
	case bytes <= Small:
		return Small, nil
	}

	if err := t.Stream(ctx); err != nil || bytes <= smallSort {
		return smallSort, err
	}

	// It takes all that it may need: sorts that each held a part could never finish.
	return math.MaxInt64, t.take(ctx, &t.budget.sorts, &t.sort, t.budget.config.Sort, "sort or group")
}

// Shrink gives back what Hold reserved beyond so many bytes, once they can grow no more.
func (t *Ticket) Shrink(bytes int64) {
	if t == nil {
		return
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	spare := max(t.sort-bytes, 0)
	t.sort -= spare
	t.budget.sorts.release(spare)
}

// Release gives back everything. It may be called more than once.
func (t *Ticket) Release() {
	t.mu.Lock()
	defer t.mu.Unlock()

	t.budget.sorts.release(t.sort)
	t.budget.streams.release(t.stream)
	t.budget.entries.release(t.entry)
	t.sort = 0
	t.stream = 0
	t.entry = 0
	t.released = true
}

// take gets the ticket's one share of a pool, unless it has it.
func (t *Ticket) take(ctx context.Context, from *pool, share *int64, bytes int64, purpose string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if *share > 0 || t.released {
		return nil
	}

	bytes = min(bytes, from.size) // such a statement has the pool to itself
	if !from.free.TryAcquire(bytes) {
		if err := t.queue(ctx, from, bytes, purpose); err != nil {
			return err
		}
	}
	from.used.Add(bytes)
	*share = bytes
	return nil
}

func (t *Ticket) queue(ctx context.Context, from *pool, bytes int64, purpose string) error {
	b := t.budget
	patience := t.patience
	if b.waiting.Add(1) > mostWaiting {
		patience = 0
	}
	defer b.waiting.Add(-1)

	start := time.Now()
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := from.free.Acquire(waiting, bytes)
	t.patience -= time.Since(start)

	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("waiting for memory to %s: %w", purpose, ctx.Err())
	}
	b.refused.Add(1)
	return fmt.Errorf("%w: other statements left this one no memory to %s; try again later, or raise --statement-memory from %s",
		ErrFull, purpose, size.Bytes(b.config.Total))
}
