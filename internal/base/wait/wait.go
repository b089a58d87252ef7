// Package wait pauses a goroutine in ways that its context can cut short.
package wait

import (
	"context"
	"math/rand/v2"
	"time"
)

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

// For returns when done is closed, or ctx ends.
func For(ctx context.Context, done <-chan struct{}) error {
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
