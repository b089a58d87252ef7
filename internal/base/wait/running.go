package wait

import (
	"context"
	"slices"
	"sync"
)

// Running lets a goroutine wait for the operations that are under way, without
// holding up those that begin later. Its zero value is ready.
type Running struct {
	mu sync.Mutex
	// open is the cohort that new operations join, and closed those still awaited.
	open   *cohort
	closed []*cohort
}

type cohort struct {
	count int
	done  chan struct{}
}

// Begin notes an operation, and returns what ends it.
func (r *Running) Begin() (end func()) {
	r.mu.Lock()
	defer r.mu.Unlock()

	if r.open == nil {
		r.open = &cohort{done: make(chan struct{})}
	}
	joined := r.open
	joined.count++
	return func() { r.end(joined) }
}

func (r *Running) end(c *cohort) {
	r.mu.Lock()
	defer r.mu.Unlock()

	c.count--
	if c.count == 0 && c != r.open {
		r.closed = slices.DeleteFunc(r.closed, func(other *cohort) bool { return other == c })
		close(c.done)
	}
}

// Await returns once every operation that began before the call has ended.
func (r *Running) Await(ctx context.Context) error {
	r.mu.Lock()
	if r.open != nil && r.open.count > 0 {
		r.closed = append(r.closed, r.open)
		r.open = nil
	}
	awaited := slices.Clone(r.closed)
	r.mu.Unlock()

	for _, c := range awaited {
		if err := For(ctx, c.done); err != nil {
			return err
		}
	}
	return nil
}
