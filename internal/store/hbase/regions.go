package hbase

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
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
	jointDebt  atomic.Int32
	// rowSize is what recent gets have returned for a row, or zero before the first.
	rowSize atomic.Int64
}

// unknownRowSize keeps a first call small, in case the rows are large.
const unknownRowSize = 16 << 10

func (r *region) expectedRowSize() int {
	return int(cmp.Or(r.rowSize.Load(), unknownRowSize))
}

// noteRowSize rises at once and falls slowly, so that a call which finds no rows
// does not make the next one huge.
func (r *region) noteRowSize(size int) {
	before := r.rowSize.Load()
	r.rowSize.Store(max(int64(size), before-before/4, 1))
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

// layout is regions of a table in key order. They never overlap, and leave gaps
// where none has been looked up, or while hbase:meta is changing.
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

// with returns a copy in which fresh has replaced every region that it overlaps.
func (l layout) with(fresh *region) layout {
	first := sort.Search(len(l), func(i int) bool { return len(l[i].Stop) == 0 || bytes.Compare(l[i].Stop, fresh.Start) > 0 })
	end := sort.Search(len(l), func(i int) bool { return len(fresh.Stop) > 0 && bytes.Compare(l[i].Start, fresh.Stop) >= 0 })
	return slices.Concat(l[:first], layout{fresh}, l[max(first, end):])
}

// router finds regions for one attempt at a call, with at most one lookup for each.
type router struct {
	client *Client
	table  string
	layout layout
	// unusable has the regions that a lookup has just found without a server.
	unusable []*region
	// gaveUp says that a lookup has failed, with err, or has found a gap.
	gaveUp bool
	err    error
}

func (c *Client) router(table string) router {
	return router{client: c, table: table, layout: c.cachedLayout(table)}
}

func (c *Client) cachedLayout(table string) layout {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.layouts[table]
}

func (t *router) find(ctx context.Context, key []byte, below bool) (*region, error) {
	r := t.layout.find(key, below)
	if r.trusted() {
		return r, nil
	}

	if !t.gaveUp && !slices.Contains(t.unusable, r) {
		if t.err = t.client.lookUp(ctx, t.table, key, below); t.err == nil {
			t.layout = t.client.cachedLayout(t.table)
			r = t.layout.find(key, below)
		}

		t.gaveUp = t.err != nil || r == nil
		if !t.gaveUp && !r.trusted() {
			t.unusable = append(t.unusable, r)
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

// lookUp renews the cached location of the region that layout.find would return.
func (c *Client) lookUp(ctx context.Context, table string, key []byte, below bool) error {
	// Callers that miss at the same time mostly miss one region, so any lookup of
	// the table is worth waiting for.
	own, err := c.shareLookup(ctx, table, table, key, below)
	switch {
	case own:
		return err
	case errors.Is(err, store.ErrNoTable): // it may have begun before the table was created
	case err != nil || c.cachedLayout(table).find(key, below).trusted():
		return err
	}

	_, err = c.shareLookup(ctx, fmt.Sprintf("%s,%t,%s", table, below, key), table, key, below)
	return err
}

// shareLookup waits for the lookup of that name, and reports whether it began it.
func (c *Client) shareLookup(ctx context.Context, name, table string, key []byte, below bool) (own bool, err error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}

	// The lookup goes on for the others if this caller leaves.
	key = bytes.Clone(key)
	began := new(bool)
	done := c.lookups.DoChan(name, func() (any, error) {
		*began = true
		_, err := c.reload(c.life, table, around(key, below))
		return nil, err
	})

	select {
	case result := <-done:
		return *began, result.Err
	case <-ctx.Done():
		return false, fmt.Errorf("looking up the regions of %s: %w", table, ctx.Err())
	}
}

// reload reads regions from hbase:meta into the cache, and returns them.
func (c *Client) reload(ctx context.Context, table string, which metaQuery) (layout, error) {
	regions, err := c.readLayout(ctx, table, which)
	switch {
	case err == nil:
		c.remember(table, regions)
	case errors.Is(err, store.ErrNoTable):
		c.forget(table)
	case faultOf(err)&retryable != 0:
		// Whatever became of the lookup, the call behind it was not sent.
		err = &passingError{fmt.Errorf("looking up the regions of %s: %w", table, err)}
	}

	return regions, err
}

func (c *Client) remember(table string, regions layout) {
	c.mu.Lock()
	defer c.mu.Unlock()

	if regions.complete() {
		c.layouts[table] = regions
		return
	}
	for _, r := range regions {
		c.layouts[table] = c.layouts[table].with(r)
	}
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
		if regions, err = c.reload(ctx, table, allRegions); err == nil && !regions.complete() {
			return &passingError{fmt.Errorf("the regions of %s leave a gap", table)}
		}
		return err
	})
	return regions, err
}
