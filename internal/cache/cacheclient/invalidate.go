package cacheclient

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
)

const (
	// invalidateFor outlasts a dead node's session and a restart of ZooKeeper.
	invalidateFor = time.Minute
	// attemptTimeout outlasts a frozen reader's lease.
	attemptTimeout = 2500 * time.Millisecond
)

// Invalidate returns nil once no cache anywhere can serve the sets as they were
// before the call. If an owner is unreachable, it waits for the ring to change.
func (c *Client) Invalidate(ctx context.Context, ids []string) error {
	giveUp := time.Now().Add(invalidateFor)
	// An owner checks for itself that it is one, so an old view is safe to try.
	// An empty one is not: a node may have joined.
	view := c.Registry.Last()
	for attempt := 0; len(ids) > 0; attempt++ {
		var err error
		if attempt > 0 || len(view.Members) == 0 {
			var latest *membership.View
			if latest, err = c.readView(ctx); err == nil && len(latest.Members) == 0 {
				return nil
			}
			view = c.Registry.Last()
		}

		if r := c.route(view); len(r.links) > 0 {
			if ids, err = r.invalidate(ctx, ids); err == nil {
				return nil
			}
		}
		if errors.Is(err, noderpc.ErrToken) || time.Now().After(giveUp) {
			return fmt.Errorf("the cache could not be told of the write: %w", err)
		}

		select {
		case <-view.Replaced:
		case <-time.After(wait.Backoff(attempt, 100*time.Millisecond)):
		case <-ctx.Done():
			return errors.Join(ctx.Err(), err)
		}
	}

	return nil
}

func (c *Client) readView(ctx context.Context) (*membership.View, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	return c.Registry.Read(ctx)
}

// invalidate tries each owner once, and returns the sets that remain.
func (r *routing) invalidate(ctx context.Context, ids []string) (remaining []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()

	// A frozen owner would hold the call long after it has left the ring.
	watch := time.AfterFunc(50*time.Millisecond, func() {
		_ = wait.For(ctx, r.view.Replaced)
		cancel()
	})
	defer watch.Stop()

	portions := r.split(ids, func(int) bool { return true })
	failures := make([]error, len(portions))
	together(len(portions), func(i int) {
		request := &invalidation{ids: portions[i].ids}
		if failures[i] = portions[i].link.invalidations.Do(ctx, request, len(request.ids)); failures[i] == nil {
			failures[i] = request.err
		}
	})
	for i, s := range portions {
		if failures[i] != nil {
			remaining = append(remaining, s.ids...)
		}
	}
	return remaining, errors.Join(failures...)
}

// invalidation is one write's part of a call to a node.
type invalidation struct {
	ids []string
	err error
}

// invalidate has a node drop the sets of several writes at once.
func (l *link) invalidate(ctx context.Context, requests []*invalidation) {
	var ids []string
	for _, request := range requests {
		ids = append(ids, request.ids...)
	}
	if len(requests) > 1 {
		slices.Sort(ids)
		ids = slices.Compact(ids)
	}

	// Only a deadline of the call's own shows a connection to be dead.
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout-attemptTimeout/10)
	defer cancel()

	err := l.Node.Invalidate(ctx, ids)
	for _, request := range requests {
		request.err = err
	}
}
