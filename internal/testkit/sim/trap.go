package sim

import (
	"context"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
)

// Mishap is what a Trap does to a call.
type Mishap int

const (
	// StallBefore stops the caller before it sends, until Release.
	StallBefore Mishap = iota
	// StallAfter stops the caller once it has the reply, until Release.
	StallAfter
	// Refuse fails the call, which has no effect.
	Refuse
	// LoseReply applies the call and reports a timeout.
	LoseReply
	// LandLate reports a timeout, and applies the call on Release.
	LandLate
)

// Trap catches one call.
type Trap struct {
	mishap           Mishap
	matches          func(Call) bool
	caught, released chan struct{}
}

// Trap catches the next call that matches.
func (w *World) Trap(mishap Mishap, matches func(Call) bool) *Trap {
	t := &Trap{mishap, matches, make(chan struct{}), make(chan struct{})}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.traps = append(w.traps, t)
	return t
}

// Record returns a function that lists the matching calls sent since.
func (w *World) Record(matches func(Call) bool) (calls func() []Call) {
	w.mu.Lock()
	defer w.mu.Unlock()

	var recorded []Call
	w.recorders = append(w.recorders, func(c Call) {
		if matches(c) {
			recorded = append(recorded, c)
		}
	})
	return func() []Call {
		w.mu.Lock()
		defer w.mu.Unlock()
		return slices.Clone(recorded)
	}
}

func (w *World) catch(c Call) *Trap {
	w.mu.Lock()
	defer w.mu.Unlock()

	for _, record := range w.recorders {
		record(c)
	}

	i := slices.IndexFunc(w.traps, func(t *Trap) bool { return t.matches(c) })
	if i < 0 {
		return nil
	}

	t := w.traps[i]
	w.traps = slices.Delete(w.traps, i, i+1)
	if t.mishap == Refuse || t.mishap == LoseReply {
		close(t.caught)
	}
	return t
}

func (t *Trap) is(mishap Mishap) bool { return t != nil && t.mishap == mishap }

func (t *Trap) hold(ctx context.Context) {
	close(t.caught)
	_ = wait.For(ctx, t.released)
}

// Caught waits up to a minute for the call, and reports whether it came.
func (t *Trap) Caught() bool {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	return wait.For(ctx, t.caught) == nil
}

// Release lets the call go on.
func (t *Trap) Release() { close(t.released) }

// Calling matches the process's calls of a method of a service.
func (p *Process) Calling(service, method string) func(Call) bool {
	return func(c Call) bool { return c.From == p && c.To == service && c.Method == method }
}
