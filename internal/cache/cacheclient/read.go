package cacheclient

import (
	"context"
	"errors"
	"time"

	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
)

// fetchTimeout leaves a query under two seconds even if the owners of its value
// table and of its sets are both frozen.
const fetchTimeout = 900 * time.Millisecond

// Tally says where a Read found its sets.
type Tally struct {
	// Hits counts sets found at any level, and Local those in this process.
	Hits, Local int
	// Rows counts what nodes read from the store.
	Rows int64
	// Waited says that a write was busy with a local set.
	Waited bool
}

// Read sets blocks[i] to the set ids[i], or to nil if the caller must read that
// one from the store. If all the sets were local and no write was waited for, they
// were current together.
func (c *Client) Read(ctx context.Context, ids []string, blocks []sets.Packed) Tally {
	return c.ReadRanges(ctx, ids, nil, blocks)
}

// ReadRanges is Read for a caller who looks only at the entries in some ranges, and
// so need not wait for writes to the others.
func (c *Client) ReadRanges(ctx context.Context, ids []string, ranges []store.Range, blocks []sets.Packed) Tally {
	clear(blocks)
	r := reading{ranges: ranges}
	if c.local.policy != nil {
		c.local.read(&r, ids, blocks)
		if r.awaitWrites(ctx) {
			c.local.read(&r, ids, blocks)
		}
	}

	tally := Tally{Hits: r.found, Local: r.found, Waited: r.again}
	if r.found < len(ids) {
		c.readRemote(ctx, ids, blocks, &tally)
	}
	return tally
}

// ReadRows is Read for rows of a table, by their keys.
func (c *Client) ReadRows(ctx context.Context, table, generation uint64, keys [][]byte, blocks []sets.Packed) Tally {
	clear(blocks)
	var r reading
	if c.local.policy != nil {
		c.local.readRows(&r, table, generation, keys, blocks)
		if r.awaitWrites(ctx) {
			c.local.readRows(&r, table, generation, keys, blocks)
		}
	}

	tally := Tally{Hits: r.found, Local: r.found, Waited: r.again}
	if r.found == len(keys) {
		return tally
	}

	ids := make([]string, len(keys))
	for i, key := range keys {
		if blocks[i] == nil {
			ids[i] = sets.RowID(table, generation, key)
		}
	}
	c.readRemote(ctx, ids, blocks, &tally)
	return tally
}

// PeekRow returns a row's set if it is in this process and no write is busy with it.
func (c *Client) PeekRow(table, generation uint64, key []byte) sets.Packed {
	return c.local.peek(sets.AppendRowID(make([]byte, 0, 128), table, generation, key))
}

// StoredRow returns a row's set if its owner's Redis has it, and never troubles the node.
func (c *Client) StoredRow(ctx context.Context, table, generation uint64, key []byte) sets.Packed {
	r := c.route(c.Registry.Last())
	if len(r.links) == 0 {
		return nil
	}

	stored := &lookup{ids: []string{sets.RowID(table, generation, key)}}
	owner := r.links[r.view.Ring().Owner(stored.ids[0])]
	if owner.avoided() || owner.gets.Do(ctx, stored, 1) != nil || stored.blocks == nil {
		return nil
	}
	return stored.blocks[0]
}

// awaitWrites reports whether there was any to wait for. Those that are sent while it
// waits began after the read, which may therefore come before them.
func (r *reading) awaitWrites(ctx context.Context) bool {
	if r.again = r.writes.Any(); r.again {
		r.inVain = !r.writes.Wait(ctx)
	}
	return r.again
}

func (c *Client) readRemote(ctx context.Context, ids []string, blocks []sets.Packed, total *Tally) {
	r := c.route(c.Registry.Last())
	if len(r.links) == 0 {
		return
	}

	portions := r.split(ids, func(place int) bool { return blocks[place] == nil })
	lookups := make([]*lookup, len(portions))
	together(len(portions), func(i int) { lookups[i] = c.readPortion(ctx, portions[i]) })
	for i, found := range lookups {
		if found == nil {
			continue
		}

		for n, block := range found.blocks {
			if block != nil && !block.Oversized() {
				blocks[portions[i].places[n]] = block
			}
		}
		total.Hits += found.hits
		total.Rows += found.rows
	}
}

// lookup is one statement's part of a call to a node, or to its Redis.
type lookup struct {
	ids    []string
	blocks []sets.Packed
	hits   int
	rows   int64
}

// readPortion returns nil if the owner gave nothing.
func (c *Client) readPortion(ctx context.Context, s portion) *lookup {
	if s.link.avoided() {
		return nil
	}

	stored := &lookup{ids: s.ids}
	if s.link.gets.Do(ctx, stored, len(s.ids)) != nil || stored.blocks == nil {
		return nil
	}

	missed := &lookup{}
	var places []int
	for i, block := range stored.blocks {
		switch {
		case block == nil:
			missed.ids = append(missed.ids, s.ids[i])
			places = append(places, i)
		case !block.Oversized():
			stored.hits++
		}
	}
	if len(missed.ids) == 0 || s.link.fetches.Do(ctx, missed, len(missed.ids)) != nil {
		return stored
	}

	for i, block := range missed.blocks {
		stored.blocks[places[i]] = block
	}
	stored.hits += missed.hits
	stored.rows = missed.rows
	return stored
}

func joinIDs(lookups []*lookup) (ids []string) {
	if len(lookups) == 1 {
		return lookups[0].ids
	}
	for _, l := range lookups {
		ids = append(ids, l.ids...)
	}
	return ids
}

// get asks a node's Redis for the sets of several statements at once.
func (c *Client) get(ctx context.Context, l *link, lookups []*lookup) {
	ids := joinIDs(lookups)
	blocks, err := l.SetStore.Get(ctx, ids)
	if err != nil {
		l.failed(ctx, err)
		return
	}

	c.local.noteStoreHits(l, ids, blocks)
	for _, one := range lookups {
		one.blocks, blocks = blocks[:len(one.ids):len(one.ids)], blocks[len(one.ids):]
	}
}

// fetch asks a node for the sets of several statements at once.
func (c *Client) fetch(ctx context.Context, l *link, lookups []*lookup) {
	hurried, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()

	// The node would have these reads wait for this process's own last writes.
	l.outbox.hurry()

	ids := joinIDs(lookups)
	fetched, err := l.Node.Fetch(hurried, ids)
	if err != nil || len(fetched.Blocks) != len(ids) {
		l.failed(ctx, err)
		return
	}

	// A node of the first release gives only sums, and so gets no shared calls.
	if len(fetched.RowsEach) != len(ids) {
		fetched.RowsEach = make([]int, len(ids))
		lookups[0].hits, lookups[0].rows = fetched.Hits, fetched.Rows
	}

	at := 0
	for _, one := range lookups {
		one.blocks = make([]sets.Packed, len(one.ids))
		for i, id := range one.ids {
			block := fetched.Blocks[at]
			rows := fetched.RowsEach[at]
			at++
			one.rows += int64(max(rows, 0))
			if !block.Valid(id) {
				continue
			}

			one.blocks[i] = block
			if rows == noderpc.Hit && !block.Oversized() {
				one.hits++
				c.local.noteNodeHit(l, id, len(block))
			}
		}
	}
}

// failed avoids a node for a while, unless it said no at once or the query was
// cancelled.
func (l *link) failed(ctx context.Context, err error) {
	if ctx.Err() == nil && !errors.Is(err, setstore.ErrNoLease) && !errors.Is(err, noderpc.ErrNotOwner) {
		l.avoid()
	}
}
