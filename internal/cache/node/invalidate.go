package node

import (
	"context"
	"slices"
	"time"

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

func (s *incarnation) invalidate(ctx context.Context, ids []string) error {
	s.mu.Lock()
	if !s.owns(ids...) {
		s.mu.Unlock()
		return noderpc.ErrNotOwner
	}

	now := time.Now()
	finished := now.Add(min(refillDelay+time.Duration(len(ids)-1)*refillDelayEach, time.Second))
	var revoked []delivery
	for _, id := range ids {
		revoked = append(revoked, s.written(id, now, finished)...)
	}

	// Even with nothing to add: an earlier delete of these sets may be in the queue.
	applied := s.queue.tail()
	s.mu.Unlock()
	s.node.count(func(c *noderpc.Counters) { c.Invalidations += int64(len(ids)) })
	return s.awaitAll(ctx, applied, revoked)
}

// written drops a set, and has it read again when the write has finished if it is hot.
func (s *incarnation) written(id string, now, finished time.Time) []delivery {
	s.removeFromDisk(id)
	st := s.find(id)
	if st == nil || (st.staysOversized(now) && st.ledger == nil) {
		return nil
	}

	revoked := s.discard(st)

	// Refills would only slow a burst of writes that nobody reads.
	burst := st.unread && now.UnixNano()-st.invalidated > int64(reportLag)
	st.invalidated = now.UnixNano()
	st.touched = st.invalidated
	st.retries = 0
	st.note(0, 1)
	delete(s.due, id)
	switch {
	case sets.IsRow(id):
		s.remove(id) // the next reader's get costs no more than a refill
	case s.policy.Contains(id) && st.reads >= readsPerWrite*st.writes && !burst:
		s.schedule(id, finished)
	}

	revoked = slices.Clone(revoked)
	s.forgetIfIdle(st)
	return revoked
}

// staysOversized reports that all there is of a set is the mark that it is too large,
// which holds no entry to go stale.
func (st *set) staysOversized(now time.Time) bool {
	return st.oversized && st.fill == nil && len(st.holders)+len(st.revoked) == 0 && now.UnixNano()-st.filled < int64(oversizedFor)
}

func (s *incarnation) removeFromDisk(id string) {
	if s.node.Disk != nil {
		s.queue.cancelSpill(id)
		s.node.Disk.Remove(id)
	}
}

// discard drops a set from the set store and from memory, cancels its fill and revokes
// its leases. It returns every revocation still open, since an earlier write may be
// waiting for the very holder that this one must wait for.
func (s *incarnation) discard(st *set) []delivery {
	st.fill = nil
	st.block = nil
	if st.ledger != nil {
		st.ledger.Invalidate()
	}
	s.unstore(st)
	st.revoke(func(*holder) bool { return true })
	return st.revoked
}

// revoke ends the leases of the chosen holders.
func (st *set) revoke(chosen func(*holder) bool) {
	st.holders = slices.DeleteFunc(st.holders, func(h *holder) bool {
		if chosen(h) {
			st.revoked = append(st.revoked, h.tell(sets.Patch{Stage: sets.Revoked, ID: st.id}))
		}
		return chosen(h)
	})
	st.revoked = slices.DeleteFunc(st.revoked, delivery.over)
}

// awaitAll waits for the set store to catch up, and for holders to act on their news.
func (s *incarnation) awaitAll(ctx context.Context, applied *batch, told []delivery) error {
	if applied != nil {
		select {
		case <-applied.done:
		case <-s.ctx.Done():
			return noderpc.ErrNotOwner
		case <-ctx.Done():
			return ctx.Err()
		}
	}

	for _, d := range told {
		if err := s.await(ctx, d); err != nil {
			return err
		}
	}
	return nil
}
