package cacheclient

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// An outcome for which no other client is known to wait lingers, to go with the next
// write's hold: for long only if the last two holds came that close together.
const (
	shortLinger = 2 * time.Millisecond
	longLinger  = 25 * time.Millisecond
)

// outbox holds the outcomes that a node has yet to hear.
type outbox struct {
	mu       sync.Mutex
	outcomes []sets.Patch
	// asked are the holds whose outcomes this process's readers wait for.
	asked []sets.Patch
	// due is when they are sent at the latest.
	due time.Time
	// lastHold is when a hold was last sent, and busy says that it closely followed another.
	lastHold time.Time
	busy     bool
	// filled wakes the sender, and urgent cuts its delay short.
	filled, urgent chan struct{}
}

func (o *outbox) add(outcomes []sets.Patch, urgent bool) {
	if len(outcomes) == 0 {
		return
	}

	o.mu.Lock()
	if len(o.outcomes)+len(o.asked) == 0 {
		linger := shortLinger
		if o.busy {
			linger = longLinger
		}
		o.due = time.Now().Add(linger)
	}
	o.outcomes = append(o.outcomes, outcomes...)
	o.mu.Unlock()

	if urgent {
		wait.Signal(o.urgent)
	}
	wait.Signal(o.filled)
}

func (o *outbox) ask(hold sets.Patch) {
	o.mu.Lock()
	defer o.mu.Unlock()

	o.asked = append(o.asked, hold)
	o.due = time.Now()
	wait.Signal(o.urgent)
	wait.Signal(o.filled)
}

// hurry has the outcomes so far sent at once.
func (o *outbox) hurry() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.outcomes) > 0 {
		wait.Signal(o.urgent)
	}
}

func (o *outbox) take(withHolds bool) noderpc.Patches {
	o.mu.Lock()
	defer o.mu.Unlock()

	if withHolds {
		now := time.Now()
		o.busy = now.Sub(o.lastHold) < longLinger
		o.lastHold = now
	}

	request := noderpc.Patches{Outcomes: o.outcomes, Asked: o.asked}
	o.outcomes, o.asked = nil, nil
	return request
}

// untilDue is zero if the outbox is empty.
func (o *outbox) untilDue() time.Duration {
	o.mu.Lock()
	defer o.mu.Unlock()

	if len(o.outcomes) == 0 {
		return 0
	}
	return time.Until(o.due)
}

// linger waits until outcomes are due that no hold has taken along, or there are none.
func (o *outbox) linger(ctx context.Context, timer *time.Timer) {
	for left := o.untilDue(); left > 0; left = o.untilDue() {
		timer.Reset(left)
		select {
		case <-timer.C:
		case <-o.urgent:
			runtime.Gosched() // statements that ended together share this call too
			return
		case <-ctx.Done():
			return
		}
	}
}

// sendOutcomes empties a node's outbox until the link ends, and once more then.
func (c *Client) sendOutcomes(l *link) {
	delay := time.NewTimer(0)
	defer delay.Stop()

	for wait.For(l.ctx, l.outbox.filled) == nil {
		l.outbox.linger(l.ctx, delay)
		c.patch(context.Background(), l, nil, callTimeout)
	}
	c.patch(context.Background(), l, nil, partingTimeout)
}
