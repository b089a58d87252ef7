package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

const (
	// largestSet is the most that is worth caching as one value.
	largestSet = 4 << 20
	// largestFetch bounds what one request reads.
	largestFetch = 32 << 20
	// fillTimeout gives up on a store that is recovering; readers left long before.
	fillTimeout = 10 * time.Second
)

// fill is one read of a set, which concurrent misses share. It may land only
// while its set still points at it.
type fill struct {
	id string
	// visit says that a query missed the set, and not that the node wants it.
	visit bool
	block sets.Packed
	done  chan struct{}
}

func (s *incarnation) begin(id string, visit bool) *fill {
	f := &fill{id: id, visit: visit, done: make(chan struct{})}
	s.track(id).fill = f
	return f
}

func (s *incarnation) fetch(ctx context.Context, ids []string) (noderpc.Fetched, error) {
	if slices.ContainsFunc(ids, func(id string) bool { return sets.Index(id) == 0 }) {
		return noderpc.Fetched{}, errors.New("malformed set name")
	}

	s.mu.Lock()
	if !s.owns(ids...) {
		s.mu.Unlock()
		return noderpc.Fetched{}, noderpc.ErrNotOwner
	}

	fills := make([]*fill, len(ids))
	var own []*fill
	for i, id := range ids {
		st := s.track(id)
		st.note(1, 0)
		if st.fill == nil {
			own = append(own, s.begin(id, true))
		}
		fills[i] = st.fill
	}
	s.mu.Unlock()

	reply := s.read(own)
	s.node.count(func(c *noderpc.Counters) {
		c.DiskHits += int64(reply.Hits)
		c.Misses = c.Misses + int64(len(ids)-reply.Hits)
	})

	for _, f := range fills {
		if err := wait.For(ctx, f.done); err != nil {
			return noderpc.Fetched{}, err
		}
		reply.Blocks = append(reply.Blocks, f.block)
	}

	// The reader's next query should find what this one brought in.
	s.mu.Lock()
	applied := s.queue.tail()
	s.mu.Unlock()
	return reply, s.awaitAll(ctx, applied, nil)
}

// read completes fills from the disk or the store. One that fails has no block.
func (s *incarnation) read(fills []*fill) (tally noderpc.Fetched) {
	slices.SortFunc(fills, func(a, b *fill) int { return sets.Compare(a.id, b.id) })
	for len(fills) > 0 {
		index := sets.Index(fills[0].id)
		end := 1
		for end < len(fills) && sets.Index(fills[end].id) == index {
			end++
		}
		s.readIndex(index, fills[:end], &tally)
		fills = fills[end:]
	}

	return tally
}

func (s *incarnation) readIndex(index uint64, fills []*fill, tally *noderpc.Fetched) {
	ctx, cancel := context.WithTimeout(s.ctx, fillTimeout)
	defer cancel()

	table, pinned, err := s.node.Indexes.Locate(ctx, index)
	var missing []*fill
	var ids []string
	for _, f := range fills {
		if f.block = s.fromDisk(f.id); f.block != nil {
			tally.Hits++
		} else {
			missing = append(missing, f)
			ids = append(ids, f.id)
		}
	}

	if err == nil && len(ids) > 0 {
		limits := sets.Limits{Set: int(min(largestSet, s.node.Policy.Capacity/4)), Total: largestFetch}
		var blocks []sets.Packed
		var rows int64
		blocks, rows, err = sets.Load(ctx, s.node.Store, table, ids, limits)
		tally.Rows += rows
		for i, block := range blocks {
			missing[i].block = block
			if block != nil {
				s.node.Indexes.Filled(ids[i], block)
			}
		}
		s.node.count(func(c *noderpc.Counters) { c.Fills += int64(len(blocks)) })
	}

	if err != nil && s.ctx.Err() == nil {
		s.node.Logger.Warn("sets not read", "index", index, "cause", err)
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	for _, f := range fills {
		s.land(f, pinned)
		close(f.done)
	}
}

func (s *incarnation) fromDisk(id string) sets.Packed {
	if s.node.Disk == nil {
		return nil
	}
	if block, found := s.node.Disk.Get(id); found && sets.Packed(block).Valid(id) {
		return block
	}
	return nil
}

// land offers what a fill read to the policy, and shelves it if it is kept.
func (s *incarnation) land(f *fill, pinned bool) {
	st := s.sets[f.id]
	if st == nil || st.fill != f {
		return
	}
	defer func() {
		st.fill = nil
		s.forgetIfIdle(f.id, st)
	}()

	if f.block == nil || s.ctx.Err() != nil {
		return
	}

	now := time.Now()
	st.size = cost(f.id, f.block)
	st.filled = now.UnixNano()
	st.oversized = f.block.Oversized()
	st.pinned = pinned
	if f.visit {
		s.sizer.Visit(f.id, st.size, 1)
		s.policy.Miss(f.id, st.size, pinned)
	} else {
		s.policy.Resize(f.id, st.size)
	}

	delete(s.due, f.id)
	if !s.policy.Contains(f.id) {
		s.unstore(f.id, st)
		if s.node.Disk != nil && f.block.Plain() {
			s.node.Disk.Put(f.id, f.block)
		}
		return
	}

	st.stored = true
	s.enqueue(f.id, f.block)
	if !f.block.Pending() {
		st.retries = 0
		return
	}

	// Until its entries settle, every hit on this block reads the store.
	st.retries = min(st.retries+1, maxRetries)
	s.schedule(f.id, now.Add(refillDelay<<st.retries))
}
