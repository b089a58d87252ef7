package hbase

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sort"
	"sync/atomic"

	"github.com/hibase-db/hibase/internal/store"
)

// region is a region's place at the time of a lookup.
type region struct {
	store.Range
	name []byte
	id   uint64
	// info is the encoded RegionInfo.
	info []byte
	// server is nil while the region has none.
	server *pool
	// open is false during a move, when the last server may still answer.
	open     bool
	disabled bool
	priority uint32

	moved atomic.Bool
	// failures is the server's count when the location was last trusted.
	failures atomic.Uint64
	// noEndpoint says that the region has refused MutateRows.
	noEndpoint atomic.Bool
}

func (r *region) trusted() bool {
	return r != nil && r.server != nil && !r.disabled && !r.moved.Load() && r.failures.Load() == r.server.failures.Load()
}

func (r *region) trust() {
	r.moved.Store(false)
	r.failures.Store(r.server.failures.Load())
}

// note takes what a failure says about the location, and returns it.
func (r *region) note(err error) error {
	if err != nil && faultOf(err)&moved != 0 {
		r.moved.Store(true)
	}
	return err
}

// layout is a table's regions in key order. They never overlap, but while
// hbase:meta is changing they may leave gaps.
type layout []*region

// find returns the region that holds key or, with below, the keys just under
// it; an empty key is then the end of the table. It returns nil for a gap.
func (l layout) find(key []byte, below bool) *region {
	i := sort.Search(len(l), func(i int) bool {
		stop := l[i].Stop
		if below {
			return len(stop) == 0 || (len(key) > 0 && bytes.Compare(stop, key) >= 0)
		}
		return len(stop) == 0 || bytes.Compare(stop, key) > 0
	})
	if i == len(l) {
		return nil
	}
	if order := bytes.Compare(l[i].Start, key); (below && len(key) > 0 && order >= 0) || (!below && order > 0) {
		return nil
	}

	return l[i]
}

// add appends a region that starts no lower than the last. Of two that
// overlap, the newer has replaced the older.
func (l layout) add(r *region) layout {
	if last := len(l) - 1; last >= 0 && l[last].Contains(r.Start) {
		if l[last].id > r.id {
			return l
		}
		l = l[:last]
	}
	return append(l, r)
}

// router finds regions for one attempt at a call, with at most one lookup.
type router struct {
	client   *Client
	table    string
	layout   layout
	lookedUp bool
	err      error
}

func (c *Client) router(table string) router {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return router{client: c, table: table, layout: c.layouts[table]}
}

func (t *router) find(ctx context.Context, key []byte, below bool) (*region, error) {
	r := t.layout.find(key, below)
	if r.trusted() {
		return r, nil
	}

	if !t.lookedUp {
		t.lookedUp = true
		var fresh layout
		if fresh, t.err = t.client.lookUp(ctx, t.table); t.err == nil {
			t.layout = fresh
			r = fresh.find(key, below)
		}
	}

	located := r != nil && r.server != nil && !r.disabled
	switch {
	case t.err != nil && located && faultOf(t.err)&retryable != 0:
		r.trust() // A doubtful location is better than none.
	case t.err != nil:
		return nil, t.err
	case r != nil && r.disabled:
		return nil, &passingError{fmt.Errorf("%s: %w", t.table, errDisabled)}
	case !located:
		return nil, &passingError{fmt.Errorf("no server holds key %.64q of table %s", key, t.table)}
	}

	return r, nil
}

// lookUp renews a table's cached layout. Concurrent callers share the work.
func (c *Client) lookUp(ctx context.Context, table string) (layout, error) {
	for joinedBefore := false; ; joinedBefore = true {
		if err := ctx.Err(); err != nil {
			return nil, err
		}

		select {
		case result := <-c.lookups.DoChan(table, func() (any, error) { return c.reload(c.life, table) }):
			// A shared lookup may have begun before the table was created.
			if result.Shared && !joinedBefore && errors.Is(result.Err, store.ErrNoTable) {
				continue
			}
			return result.Val.(layout), result.Err
		case <-ctx.Done():
			return nil, fmt.Errorf("looking up the regions of %s: %w", table, ctx.Err())
		}
	}
}

func (c *Client) reload(ctx context.Context, table string) (layout, error) {
	regions, err := c.readLayout(ctx, table)
	switch {
	case err == nil:
		c.mu.Lock()
		c.layouts[table] = regions
		c.mu.Unlock()
	case errors.Is(err, store.ErrNoTable):
		c.forget(table)
	case faultOf(err)&retryable != 0:
		// Whatever became of the lookup, the call behind it was not sent.
		err = &passingError{fmt.Errorf("looking up the regions of %s: %w", table, err)}
	}

	return regions, err
}

func (c *Client) forget(table string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.layouts, table)
}

// complete reports whether the regions cover every key.
func (l layout) complete() bool {
	var next []byte
	for _, r := range l {
		if !bytes.Equal(r.Start, next) {
			return false
		}
		next = r.Stop
	}
	return len(l) > 0 && len(next) == 0
}

// currentLayout reads a table's regions, waiting out any gap between them.
func (c *Client) currentLayout(ctx context.Context, table string) (regions layout, err error) {
	err = c.retry(ctx, func() error {
		if regions, err = c.reload(ctx, table); err == nil && !regions.complete() {
			return &passingError{fmt.Errorf("the regions of %s leave a gap", table)}
		}
		return err
	})
	return regions, err
}
