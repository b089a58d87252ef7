// Package admission shares one budget of memory among a process's statements.
//
// The budget has three pools. Every statement takes a small share of the first. One
// that turns out to move much data also takes a share of the second, and one that holds
// much to sort or group, of the third. A statement waits only for a later pool than any
// that it holds, so waiting statements cannot block each other for ever, and small
// queries pass while large ones queue. Each pool serves in the order of arrival.
package admission

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// ErrFull is in the error of a statement that waited for memory in vain.
var ErrFull = errors.New("the server is busy")

// DefaultPatience is how long a statement waits, unless told otherwise.
const DefaultPatience = 30 * time.Second

const (
	// Small is what a statement may read, hold or send on its first share alone.
	Small = 128 << 10
	// streamShare holds a batch from the store and the next, or one and smallSort.
	streamShare = 4 << 20
	smallSort   = 2 << 20
	// textFactor is about what a byte of SQL becomes, parsed and bound.
	textFactor = 16
	// mostWaiting bounds the queue, since a connection that waits costs memory too.
	mostWaiting = 1024
)

// Config describes a budget.
type Config struct {
	// Total is the budget, and Sort the most that one statement holds to sort or
	// group, which must be no more than half of it.
	Total, Sort int64
	// Patience is the longest that one statement waits, in all.
	Patience time.Duration
}

// Budget is safe for concurrent use.
type Budget struct {
	config                  Config
	entries, streams, sorts pool
	waiting, refused        atomic.Int64
}

type pool struct {
	free *semaphore.Weighted
	size int64
	used atomic.Int64
}

func (p *pool) setSize(size int64) {
	p.free = semaphore.NewWeighted(size)
	p.size = size
}

func (p *pool) release(bytes int64) {
	if bytes > 0 {
		p.used.Add(-bytes)
		p.free.Release(bytes)
	}
}

// NewBudget returns a budget of which nothing is taken.
func NewBudget(config Config) *Budget {
	b := &Budget{config: config}
	b.entries.setSize(config.Total / 8)
	b.streams.setSize(config.Total / 8 * 3)
	b.sorts.setSize(config.Total / 2)
	return b
}

// Usage is a budget's state at one moment.
type Usage struct {
	// Total and Reserved are bytes.
	Total, Reserved int64
	// Waiting counts the statements in the queue, and Refused all that ever left it in vain.
	Waiting, Refused int64
}

// Usage reports how much is taken.
func (b *Budget) Usage() Usage {
	return Usage{
		Total: b.config.Total, Reserved: b.entries.used.Load() + b.streams.used.Load() + b.sorts.used.Load(),
		Waiting: b.waiting.Load(), Refused: b.refused.Load(),
	}
}

// Enter admits a statement of so many bytes of text, waiting for room if it must.
func (b *Budget) Enter(ctx context.Context, textBytes int64) (*Ticket, error) {
	t := &Ticket{budget: b, patience: b.config.Patience}
	parsed := textBytes * textFactor
	large := parsed > streamShare/4

	// A large text in the first pool would hold up the small queries behind it.
	first := int64(Small)
	if !large {
		first += parsed
	}
	if err := t.take(ctx, &b.entries, &t.entry, first, "start"); err != nil {
		return nil, err
	}

	if large {
		if err := t.take(ctx, &b.streams, &t.stream, streamShare+parsed, "read so long a statement"); err != nil {
			t.Release()
			return nil, err
		}
	}
	return t, nil
}
