package node

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/ledger"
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
	id  string
	set *set
	// visit says that a query missed the set, and not that the node wants it.
	visit bool
	// onDisk says where a set that is being withdrawn lies.
	onDisk bool
	// patched says that a reader joined while the set had a ledger, so that what was
	// read is not enough for it.
	patched bool
	block   sets.Packed
	// rows counts what was read from the store, or is noderpc.Hit.
	rows int
	done chan struct{}
}

func (s *incarnation) begin(st *set, visit bool) *fill {
	st.fill = &fill{id: st.id, set: st, visit: visit, done: make(chan struct{})}
	return st.fill
}

func (s *incarnation) fetch(ctx context.Context, ids []string) (noderpc.Fetched, error) {
	if slices.ContainsFunc(ids, func(id string) bool { return ownerOf(id) == 0 }) {
		return noderpc.Fetched{}, errMalformed
	}

	s.mu.Lock()
	if !s.owns(ids...) {
		s.mu.Unlock()
		return noderpc.Fetched{}, noderpc.ErrNotOwner
	}

	// A set that is in memory needs no fill, only the outcomes of the writes so far.
	reply := noderpc.Fetched{Blocks: make([]sets.Packed, len(ids)), RowsEach: make([]int, len(ids))}
	fills := make([]*fill, len(ids))
	began := make([]bool, len(ids))
	var own []*fill
	var writes ledger.Awaited
	for i, id := range ids {
		st := s.track(id)
		if st.ledger != nil {
			for _, h := range st.ledger.Holds {
				writes.Add(h, ledger.Patience)
			}
		}
		if st.block != nil {
			s.visitInMemory(st)
			continue
		}

		st.note(1, 0)
		if began[i] = st.fill == nil; began[i] {
			own = append(own, s.begin(st, true))
		}
		fills[i] = st.fill
		st.fill.patched = st.fill.patched || st.ledger != nil
	}
	if writes.Any() {
		s.readerWaited = time.Now()
	}
	s.mu.Unlock()

	s.read(own)
	for _, f := range fills {
		if f != nil && wait.For(ctx, f.done) != nil {
			return noderpc.Fetched{}, ctx.Err()
		}
	}
	writes.Wait(ctx)

	stored := len(own) > 0
	s.mu.Lock()
	for i, f := range fills {
		reply.RowsEach[i] = noderpc.Hit
		if f != nil {
			reply.Blocks[i] = f.block
			reply.RowsEach[i] = f.rows
			if !began[i] {
				reply.RowsEach[i] = min(f.rows, 0)
			}
		}
		if st := s.sets[ids[i]]; st != nil && st.block != nil && s.owns(st.id) {
			reply.Blocks[i] = st.ledger.Mark(st.id, st.current())
			stored = s.putBackForReaders(st) || stored
		}
	}
	applied := s.queue.tail()
	s.mu.Unlock()
	s.countFetched(ids, fills, &reply)

	if !stored {
		return reply, nil
	}

	// The reader's next query should find what this one brought in.
	return reply, s.awaitAll(ctx, applied, nil)
}

// putBackForReaders spares the next readers the node, if they outnumber the writers. A
// set whose size has changed is left to keepLedgers, which tells the indexes.
func (s *incarnation) putBackForReaders(st *set) bool {
	change := cost(st.id, st.block) - st.size
	if len(st.ledger.Holds) > 0 || st.fill != nil || st.reads < st.writes || max(change, -change) > st.size/16 || st.block.Len() == 0 {
		return false
	}
	s.putBack(st, time.Now())
	return true
}

func (s *incarnation) visitInMemory(st *set) {
	st.note(1, 0)
	s.sizer.Visit(st.id, st.size, 1)
	if !s.policy.Hit(st.id, 1) {
		s.offer(st)
	}
}

func (s *incarnation) countFetched(ids []string, fills []*fill, reply *noderpc.Fetched) {
	s.node.count(func(c *noderpc.Counters) {
		for i, rows := range reply.RowsEach {
			hit := rows == noderpc.Hit
			switch {
			case !hit:
				c.Misses++
				reply.Rows += int64(rows)
			case fills[i] != nil && fills[i].onDisk:
				c.DiskHits++
			default:
				c.Hits++
			}

			if hit && len(reply.Blocks[i]) > 0 {
				reply.Hits++
			}
			if hit && sets.IsRow(ids[i]) {
				c.RowHits++
			} else if sets.IsRow(ids[i]) {
				c.RowMisses++
			}
		}
	})
}

// read completes fills from the disk or the store. One that fails has no block.
func (s *incarnation) read(fills []*fill) {
	slices.SortFunc(fills, func(a, b *fill) int {
		return cmp.Or(cmp.Compare(ownerOf(a.id), ownerOf(b.id)), sets.Compare(a.id, b.id))
	})

	// One table on a dead region server must not hold up the fills of another.
	for len(fills) > 0 {
		owner := ownerOf(fills[0].id)
		end := slices.IndexFunc(fills, func(f *fill) bool { return ownerOf(f.id) != owner })
		if end < 0 {
			s.readTogether(fills)
			return
		}
		go s.readTogether(fills[:end])
		fills = fills[end:]
	}
}

// readTogether completes the fills of one index, or of one table's rows.
func (s *incarnation) readTogether(fills []*fill) {
	ctx, cancel := context.WithTimeout(s.ctx, fillTimeout)
	defer cancel()

	var missing []*fill
	var ids []string
	for _, f := range fills {
		if f.block = s.fromDisk(f.id); f.block != nil {
			f.onDisk = true
			f.rows = noderpc.Hit
		} else {
			missing = append(missing, f)
			ids = append(ids, f.id)
		}
	}

	pinned := false
	if index := sets.Index(fills[0].id); index != 0 {
		_, pinned, _ = s.node.Indexes.Locate(ctx, index) // load meets the error too
	}
	if len(ids) > 0 {
		s.readStore(ctx, ids, missing)
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	for _, f := range fills {
		f.set.pinned = pinned
		s.land(f)
	}
}

func (s *incarnation) readStore(ctx context.Context, ids []string, fills []*fill) {
	stored, err := s.load(ctx, ids, sets.Limits{Set: int(min(largestSet, s.node.Policy.Capacity/4)), Total: largestFetch})
	if err != nil && s.ctx.Err() == nil {
		s.node.Logger.Warn("sets not read", "id", ownerOf(ids[0]), "cause", err)
	}

	// What no block accounts for was read of sets that turned out too large.
	uncounted := int(stored.rows)
	for i, block := range stored.blocks {
		fills[i].block = block
		if block == nil {
			continue
		}

		fills[i].rows = min(block.Len(), uncounted)
		uncounted -= fills[i].rows
		if !sets.IsRow(ids[i]) {
			s.node.Indexes.Filled(ids[i], block)
		}
	}
	fills[0].rows += uncounted
	s.node.count(func(c *noderpc.Counters) { c.Fills += int64(len(stored.blocks)) })
}

// loaded is sets as the store has them.
type loaded struct {
	// table is that of an index.
	table  string
	blocks []sets.Packed
	rows   int64
}

// load reads sets of one index, sorted by sets.Compare, or rows of one table.
func (s *incarnation) load(ctx context.Context, ids []string, limits sets.Limits) (l loaded, err error) {
	if !sets.IsRow(ids[0]) {
		if l.table, _, err = s.node.Indexes.Locate(ctx, sets.Index(ids[0])); err == nil {
			l.blocks, l.rows, err = sets.Load(ctx, s.node.Store, l.table, ids, limits)
		}
		return l, err
	}

	if s.node.Rows == nil {
		return l, errors.New("this node caches no rows")
	}
	l.blocks, err = s.node.Rows.LoadRows(ctx, ids)
	for _, block := range l.blocks {
		if block != nil && (block.Len() > 0 || block.Oversized()) {
			l.rows++
		}
	}
	return l, err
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

// land hands what a fill read to its readers, and offers it to the policy.
func (s *incarnation) land(f *fill) {
	defer close(f.done)

	st := f.set
	if st.fill != f || s.ctx.Err() != nil {
		if f.patched {
			f.block = nil // the writes that it lacks were dropped with it
		}
		return
	}
	defer func() {
		st.fill = nil
		s.forgetIfIdle(st)
	}()

	now := time.Now()
	if f.block == nil {
		if st.retries > 0 {
			s.retryPending(st, now)
		}
		return
	}

	block := f.block
	if st.ledger != nil {
		block = st.ledger.Apply(f.id, block)
		f.block = st.ledger.Mark(f.id, block)
	}

	// A set that is only being withdrawn keeps its cost, so that its growth is noticed.
	if f.visit || f.onDisk || f.rows != noderpc.Hit {
		st.size = cost(f.id, block)
		st.filled = now.UnixNano()
	}
	st.touched = now.UnixNano()
	st.oversized = block.Oversized()
	if f.visit {
		s.sizer.Visit(f.id, st.size, 1)
		s.offer(st)
	} else {
		s.policy.Resize(f.id, st.size)
	}

	delete(s.due, f.id)
	if st.ledger == nil || st.oversized || (len(st.ledger.Holds) == 0 && st.block == nil && f.rows != noderpc.Hit) {
		st.block = nil
		s.keep(st, block, now)
		return
	}

	st.block = block
	s.removeFromDisk(f.id)
	s.unstore(st)
	s.followPending(st, block, now)
}

// keep puts a set that no write holds where its heat has earned it a place.
func (s *incarnation) keep(st *set, block sets.Packed, now time.Time) {
	if s.policy.Contains(st.id) {
		s.store(st, block)
		s.followPending(st, block, now)
		return
	}

	s.unstore(st)
	if s.node.Disk != nil && block.Plain() {
		s.node.Disk.Put(st.id, block)
	}
}

// followPending has a set read again if need be: until its entries are decided, every
// hit on it reads the store.
func (s *incarnation) followPending(st *set, block sets.Packed, now time.Time) {
	if block.Pending() {
		s.retryPending(st, now)
		return
	}
	st.retries = 0
	delete(s.due, st.id)
}

func (s *incarnation) retryPending(st *set, now time.Time) {
	if _, due := s.due[st.id]; !due && s.policy.Contains(st.id) {
		st.retries = min(st.retries+1, maxRetries)
		s.schedule(st.id, now.Add(refillDelay<<st.retries))
	}
}
