package hbase

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	firstPause   = 5 * time.Millisecond
	longestPause = 500 * time.Millisecond
	// disabledGrace outlasts the moment for which a table that is being dropped
	// is only disabled.
	disabledGrace = 5 * time.Second
)

// backoff paces the attempts at one piece of work.
type backoff struct {
	client        *Client
	started       time.Time
	attempts      int
	last          error
	disabledSince time.Time
}

func (c *Client) backoff() backoff { return backoff{client: c, started: time.Now()} }

// wait returns nil when it is time to try again after err, or else the error
// to give up with.
func (b *backoff) wait(ctx context.Context, err error) error {
	switch {
	case b.client.life.Err() != nil:
		return ErrClosed
	case ctx.Err() != nil:
		return b.interrupted(ctx, err)
	case faultOf(err)&retryable == 0, b.staysDisabled(err):
		return err
	case b.exhausted(ctx):
		return fmt.Errorf("gave up after %v: %w", b.client.retryFor, err)
	}
	store.ReportWait(ctx, err)

	// The first retry goes at once: a region that moved is usually open already.
	var pause time.Duration
	if b.attempts > 0 {
		pause = wait.Backoff(b.attempts+1, longestPause)
	}

	b.last = err
	b.attempts++

	select {
	case <-time.After(pause):
		return nil
	case <-b.client.life.Done():
		return ErrClosed
	case <-ctx.Done():
		return b.interrupted(ctx, err)
	}
}

func (b *backoff) exhausted(ctx context.Context) bool {
	if _, bounded := ctx.Deadline(); bounded && b.client.retryToDeadline {
		return false
	}
	return time.Since(b.started) >= b.client.retryFor
}

// end takes back the cause that wait has reported.
func (b *backoff) end(ctx context.Context) {
	if b.attempts > 0 {
		store.ReportWait(ctx, nil)
	}
}

func (b *backoff) staysDisabled(err error) bool {
	if !errors.Is(err, errDisabled) {
		return false
	}
	if b.disabledSince.IsZero() {
		b.disabledSince = time.Now()
	}
	return time.Since(b.disabledSince) > disabledGrace
}

// interrupted keeps the cause of the delay, which says more than a deadline.
func (b *backoff) interrupted(ctx context.Context, err error) error {
	if errors.Is(err, ctx.Err()) {
		if b.last == nil {
			return err
		}
		err = b.last
	}
	return fmt.Errorf("%w (%w)", err, ctx.Err())
}

// retry repeats work that is safe to repeat.
func (c *Client) retry(ctx context.Context, attempt func() error) error {
	b := c.backoff()
	defer b.end(ctx)

	for {
		err := attempt()
		if err == nil {
			return nil
		}
		if err := b.wait(ctx, err); err != nil {
			return err
		}
	}
}

// pollUntil calls done, ever less often, until it says so or limit has passed.
func (c *Client) pollUntil(ctx context.Context, what string, limit time.Duration, done func() (bool, error)) error {
	for started := time.Now(); ; {
		if ok, err := done(); ok || err != nil {
			return err
		}

		waited := time.Since(started)
		if waited > limit {
			return fmt.Errorf("%s has not finished after %v", what, limit)
		}

		select {
		case <-time.After(min(max(waited/8, firstPause), longestPause)):
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", what, ctx.Err())
		}
	}
}
