package cacheclient

import (
	"context"
	"errors"
	"time"

	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/sets"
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
}

// Read sets blocks[i] to the set ids[i], or to nil if the caller must read that
// one from the store. If all the sets were local, they were current together.
func (c *Client) Read(ctx context.Context, ids []string, blocks []sets.Packed) Tally {
	clear(blocks)
	found := c.local.read(ids, blocks)
	if found == len(ids) {
		return Tally{Hits: found, Local: found}
	}
	return c.readRemote(ctx, ids, blocks, found)
}

func (c *Client) readRemote(ctx context.Context, ids []string, blocks []sets.Packed, local int) Tally {
	total := Tally{Hits: local, Local: local}
	r := c.route(c.Registry.Last())
	if len(r.links) == 0 {
		return total
	}

	shares := r.split(ids, func(place int) bool { return blocks[place] == nil })
	tallies := make([]Tally, len(shares))
	together(len(shares), func(i int) { tallies[i] = c.readShare(ctx, shares[i], blocks) })
	for _, t := range tallies {
		total.Hits += t.Hits
		total.Rows += t.Rows
	}
	return total
}

func (c *Client) readShare(ctx context.Context, s share, blocks []sets.Packed) (tally Tally) {
	if s.link.avoided() {
		return tally
	}

	stored, err := s.link.SetStore.Get(ctx, s.ids)
	if err != nil {
		s.link.failed(ctx, err)
		return tally
	}

	missed := share{link: s.link}
	for i, block := range stored {
		switch {
		case block == nil:
			missed.ids = append(missed.ids, s.ids[i])
			missed.places = append(missed.places, s.places[i])
		case !block.Oversized():
			blocks[s.places[i]] = block
			tally.Hits++
		}
	}

	c.local.noteStoreHits(s.link, s.ids, stored)
	if len(missed.ids) == 0 {
		return tally
	}

	hurried, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()

	fetched, err := s.link.Node.Fetch(hurried, missed.ids)
	if err != nil || len(fetched.Blocks) != len(missed.ids) {
		s.link.failed(ctx, err)
		return tally
	}

	for i, block := range fetched.Blocks {
		if block.Valid(missed.ids[i]) && !block.Oversized() {
			blocks[missed.places[i]] = block
		}
	}
	return Tally{Hits: tally.Hits + fetched.Hits, Rows: fetched.Rows}
}

// failed avoids a node for a while, unless it said no at once or the query was
// cancelled.
func (l *link) failed(ctx context.Context, err error) {
	if ctx.Err() == nil && !errors.Is(err, setstore.ErrNoLease) && !errors.Is(err, noderpc.ErrNotOwner) {
		l.avoid()
	}
}
