package ledger

import (
	"context"
	"time"
)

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

	timeout := time.NewTimer(time.Until(a.deadline))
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
