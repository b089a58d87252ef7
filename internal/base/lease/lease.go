// Package lease holds the timing that leases and retries share.
package lease

import (
	"context"
	"math/rand/v2"
	"time"
)

// Holds reports whether now is before end by the monotonic and the wall clock
// both: the first stands still while a machine is suspended, and the second can
// be set back.
func Holds(now, end time.Time) bool {
	return now.Before(end) && now.UnixNano() < end.UnixNano()
}

// Outlast returns how long a grantor waits for a lease of length d to end,
// allowing for clocks that run at different rates.
func Outlast(d time.Duration) time.Duration { return d + d/50 }

// Sleep waits for d, or until ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return ctx.Err()
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Backoff returns the pause before a retry, counted from 0: it doubles from a
// millisecond up to most, with jitter so that rivals drift apart. The jitter is
// drawn from the clock, so that a simulation which owns the clock can be replayed.
func Backoff(attempt int, most time.Duration) time.Duration {
	pause := min(time.Millisecond<<min(attempt, 20), most)
	jitter := rand.NewPCG(uint64(time.Now().UnixNano()), uint64(attempt)).Uint64()
	return pause/2 + time.Duration(jitter%uint64(pause/2+1))
}

// Wait returns when done is closed, or ctx ends.
func Wait(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Signal wakes the goroutine that receives from a channel with room for one.
func Signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
