package node

import (
	"context"
	"slices"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

const (
	// readsPerWrite is how much more a set must be read than written for a
	// refill after each write to pay.
	readsPerWrite = 3
	// refillDelay, and refillDelayEach for every set of a batch, let a write finish
	// before its sets are read again.
	refillDelay     = 3 * time.Millisecond
	refillDelayEach = 300 * time.Microsecond
	// reportLag is how long a busy client may take to report a hit.
	reportLag = 100 * time.Millisecond
	// oversizedFor is how long writes leave the mark on an oversized set.
	oversizedFor = 10 * time.Second
)

// set is what the node knows of a set that is resident, leased or being read.
// All of it is guarded by the stay's mu.
type set struct {
	// fill is the read of the set that may land, if one is under way.
	fill *fill
	// holders have leases on the set; revoked ones may not know yet that they do not.
	holders []*holder
	revoked []revocation

	size int64
	// written and filled are the last invalidation and fill, in Unix nanoseconds.
	written, filled int64
	// reads and writes count recent traffic; both halve now and then.
	reads, writes int32
	// retries counts the fills in a row that found pending entries.
	retries uint8
	// stored says that the shelf has the set, once the queue has been applied.
	stored, oversized, pinned bool
	// unread says that no query has asked for the set since its last write.
	unread bool
}

// cost is what a block takes from the budget, in the node and on the shelf: the
// allocators round up, and the collector wants as much again as the node holds.
func cost(id string, block sets.Packed) int64 {
	const bookkeeping = 2*(hotcache.Overhead+160) + 80
	return int64(len(block) + len(block)/16 + 3*len(id) + bookkeeping)
}

func (s *incarnation) track(id string) *set {
	st := s.sets[id]
	if st == nil {
		st = &set{}
		s.sets[id] = st
	}
	return st
}

func (s *incarnation) forgetIfIdle(id string, st *set) {
	st.revoked = slices.DeleteFunc(st.revoked, revocation.over)
	if st.fill == nil && len(st.holders) == 0 && len(st.revoked) == 0 && !s.policy.Contains(id) && s.sets[id] == st {
		delete(s.sets, id)
	}
}

func (st *set) note(reads, writes int) {
	const memory = 256
	st.unread = writes > 0
	st.reads = st.reads + int32(min(reads, memory))
	st.writes += int32(writes)
	if st.reads+st.writes > memory {
		st.reads = st.reads / 2
		st.writes = st.writes / 2
	}
}

// discard takes the set off the shelf, cancels its fill and revokes its leases. It
// returns every revocation still open, since an earlier write may be waiting for
// the very holder that this one must wait for.
func (s *incarnation) discard(id string, st *set) []revocation {
	st.fill = nil
	s.unstore(id, st)
	for _, h := range st.holders {
		st.revoked = append(st.revoked, h.revoke(id))
	}
	st.holders = nil
	st.revoked = slices.DeleteFunc(st.revoked, revocation.over)
	return st.revoked
}

func (s *incarnation) unstore(id string, st *set) {
	if st.stored {
		st.stored = false
		s.enqueue(id, nil)
	}
}

// evicted is the policy's callback.
func (s *incarnation) evicted(id string) {
	s.node.count(func(c *noderpc.Counters) { c.Evictions++ })
	delete(s.due, id)
	st := s.sets[id]
	if st == nil {
		return
	}
	if s.node.Disk != nil && st.stored && !st.oversized && st.retries == 0 {
		s.queue.spill(id)
	}
	s.unstore(id, st)
	s.forgetIfIdle(id, st)
}

func (s *incarnation) invalidate(ctx context.Context, ids []string) error {
	s.mu.Lock()
	if !s.owns(ids...) {
		s.mu.Unlock()
		return noderpc.ErrNotOwner
	}

	now := time.Now()
	finished := now.Add(min(refillDelay+time.Duration(len(ids)-1)*refillDelayEach, time.Second))
	var revoked []revocation
	for _, id := range ids {
		revoked = append(revoked, s.written(id, now, finished)...)
	}

	// Even with nothing to add: an earlier delete of these sets may be in the queue.
	applied := s.queue.tail()
	s.mu.Unlock()
	s.node.count(func(c *noderpc.Counters) { c.Invalidations += int64(len(ids)) })
	return s.awaitAll(ctx, applied, revoked)
}

func (s *incarnation) written(id string, now, finished time.Time) []revocation {
	if s.node.Disk != nil {
		s.queue.cancelSpill(id)
		s.node.Disk.Remove(id)
	}

	st := s.sets[id]
	if st == nil || (st.oversized && st.fill == nil && len(st.holders)+len(st.revoked) == 0 && now.UnixNano()-st.filled < int64(oversizedFor)) {
		return nil // the mark on an oversized set holds no entry to go stale
	}

	revoked := s.discard(id, st)
	// Refills would only slow a burst of writes that nobody reads.
	burst := st.unread && now.UnixNano()-st.written > int64(reportLag)
	st.written = now.UnixNano()
	st.retries = 0
	st.note(0, 1)
	delete(s.due, id)
	if s.policy.Contains(id) && st.reads >= readsPerWrite*st.writes && !burst {
		s.schedule(id, finished)
	}

	revoked = slices.Clone(revoked)
	s.forgetIfIdle(id, st)
	return revoked
}

// awaitAll waits for the shelf to catch up, and for holders to let go.
func (s *incarnation) awaitAll(ctx context.Context, applied *batch, revoked []revocation) error {
	if applied != nil {
		select {
		case <-applied.done:
		case <-s.ctx.Done():
			return noderpc.ErrNotOwner
		case <-ctx.Done():
			return ctx.Err()
		}
	}

	for _, r := range revoked {
		if err := s.await(ctx, r); err != nil {
			return err
		}
	}
	return nil
}

// heat records a client's hits.
func (s *incarnation) heat(visits []noderpc.Visits) {
	var storeHits, localHits int64
	s.mu.Lock()
	for _, v := range visits {
		count := max(v.Shelf, 0) + max(v.Local, 0)
		storeHits += int64(v.Shelf)
		localHits += int64(v.Local)
		st := s.sets[v.ID]
		if st == nil || count <= 0 {
			continue
		}

		st.note(count, 0)
		s.sizer.Visit(v.ID, st.size, count)

		// A set that lives on in clients' memory competes for its place again.
		if !s.policy.Hit(v.ID, count) && len(st.holders) > 0 && s.policy.Miss(v.ID, st.size, st.pinned) {
			s.policy.Hit(v.ID, count-1)
			s.schedule(v.ID, time.Now())
		}
	}
	s.mu.Unlock()

	s.node.count(func(c *noderpc.Counters) {
		c.Hits += storeHits
		c.LocalHits += localHits
	})
}

func (s *incarnation) schedule(id string, when time.Time) {
	s.due[id] = when
	wait.Signal(s.wakeRefill)
}
