package ledger

import (
	"context"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
)

// stagger is the most by which a wait in vain outlasts its deadline.
const stagger = 20 * time.Microsecond

// Awaited is holds whose outcomes somebody waits for. Add needs the ledger's lock, and
// Wait must not have it.
type Awaited struct {
	ends     []<-chan struct{}
	deadline time.Time
}

// Add waits for an open hold too, up to some time after it began.
func (a *Awaited) Add(h *Hold, patience time.Duration) {
	a.ends = append(a.ends, h.Done())
	if deadline := h.Since.Add(patience); deadline.After(a.deadline) {
		a.deadline = deadline
	}
}

// Any reports whether there is a hold to wait for.
func (a *Awaited) Any() bool { return len(a.ends) > 0 }

// Wait reports whether all the holds ended in time.
func (a *Awaited) Wait(ctx context.Context) bool {
	if !a.Any() {
		return true
	}

	// Those who wait for one hold give up in an order that the clock decides, and not the
	// scheduler, so that a simulation can be replayed.
	timeout := time.NewTimer(time.Until(a.deadline) + wait.Backoff(0, stagger))
	defer timeout.Stop()

	for _, end := range a.ends {
		select {
		case <-end:
		case <-timeout.C:
			return false
		case <-ctx.Done():
			return false
		}
	}
	return true
}
