package index

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// verifyAfter gathers the step 5 of many writes into one call.
	verifyAfter = 10 * time.Millisecond
	// clearAfter lets the winners of a row pass the version of those who lost it.
	clearAfter = 25 * time.Millisecond
	// laterFor bounds work that nobody waits for. What it leaves is pending, and true.
	laterFor = 10 * time.Second
	// mostLater bounds the bytes of that work.
	mostLater = 16 << 20
)

// later is the work that follows acknowledgements, in the background.
type later struct {
	mu        sync.Mutex
	verified  []store.Mutation
	leftovers []leftover
	size      int
	// jobs holds the ends of the rounds that are waiting or under way.
	jobs   []chan struct{}
	closed bool
	// ctx ends at Close, and hurry when somebody waits for the work so far.
	ctx   context.Context
	stop  context.CancelFunc
	hurry chan struct{}
}

// leftover is what an attempt that did not land may have left pending.
type leftover struct {
	table   uint64
	key     []byte
	version int64
	moves   []move
}

// start runs a job after a delay. The caller holds mu.
func (l *later) start(delay time.Duration, job func(context.Context)) {
	done := make(chan struct{})
	l.jobs = append(l.jobs, done)
	hurry := l.hurry
	go func() {
		ctx, cancel := context.WithTimeout(l.ctx, laterFor)
		defer cancel()

		select {
		case <-time.After(delay):
		case <-hurry:
		}
		job(ctx)

		l.mu.Lock()
		defer l.mu.Unlock()
		l.jobs = slices.DeleteFunc(l.jobs, func(other chan struct{}) bool { return other == done })
		close(done)
	}()
}

// Drain waits for what follows the writes that have been acknowledged so far.
func (w *Writer) Drain(ctx context.Context) {
	l := &w.later
	l.mu.Lock()
	jobs := slices.Clone(l.jobs)
	close(l.hurry)
	l.hurry = make(chan struct{})
	l.mu.Unlock()

	for _, done := range jobs {
		_ = wait.For(ctx, done)
	}
}

func (w *Writer) closeLater(ctx context.Context) {
	w.later.mu.Lock()
	w.later.closed = true
	w.later.mu.Unlock()

	w.Drain(ctx)
	w.later.stop()
}

// markVerifiedLater is markVerified without the wait, unless the store is falling behind.
func (w *Writer) markVerifiedLater(ctx context.Context, at *stamp, writes []rowWrite, outcomes []store.Outcome) {
	mutations := w.stepFive(at, writes, outcomes)
	if len(mutations) == 0 {
		return
	}

	l := &w.later
	l.mu.Lock()
	if l.closed || l.size > mostLater {
		l.mu.Unlock()
		_, _ = w.Store.Mutate(ctx, mutations) // the rows are written either way
		return
	}
	defer l.mu.Unlock()

	if l.verified == nil {
		l.start(verifyAfter, func(ctx context.Context) { w.sendVerified(ctx, at.expires) })
	}
	l.verified = append(l.verified, mutations...)
	l.size += mutationsSize(mutations)
}

func (w *Writer) sendVerified(ctx context.Context, expires time.Time) {
	l := &w.later
	l.mu.Lock()
	mutations := l.verified
	l.verified = nil
	l.mu.Unlock()

	if lease.Holds(time.Now(), expires) {
		_, _ = w.Store.Mutate(ctx, mutations) // the rows are written either way
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	l.size -= mutationsSize(mutations)
}

func mutationsSize(mutations []store.Mutation) (size int) {
	for _, m := range mutations {
		size += len(m.Key) + cellOverhead
		for _, cell := range m.Puts {
			size += len(cell.Value)
		}
	}
	return size
}

// leaveBehind has the pending entries and marks of the changes that did not land cleared,
// so that a loser need not win the row in order to tidy up. No outcomes means none did.
func (w *Writer) leaveBehind(t *schema.Table, at *stamp, changes []change, outcomes []store.Outcome) {
	const mostLeftovers = 1 << 16
	var left []leftover
	for i, c := range changes {
		// The winner's version has made a loser's mark void, unless that was for a new row.
		lostCleanly := outcomes != nil && outcomes[i] == store.Rejected && len(c.moves) == 0 && c.version.Stored != nil
		if !lostCleanly && (outcomes == nil || outcomes[i] != store.Applied) {
			left = append(left, leftover{t.ID, bytes.Clone(c.key), at.number, keysOnly(c.moves)})
		}
	}
	if len(left) == 0 {
		return
	}

	l := &w.later
	l.mu.Lock()
	defer l.mu.Unlock()

	if l.closed || len(l.leftovers) > mostLeftovers {
		return
	}
	if l.leftovers == nil {
		l.start(clearAfter, w.clearLeftovers)
	}
	l.leftovers = append(l.leftovers, left...)
}

func keysOnly(moves []move) (bare []move) {
	for _, m := range moves {
		keys := slices.Clone(m.keys())
		keys[len(keys)-1] = bytes.Clone(keys[len(keys)-1]) // the new entry's shares its value's bytes
		bare = append(bare, move{index: m.index, others: keys})
	}
	return bare
}
