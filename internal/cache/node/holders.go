package node

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

const (
	// readerTerm is a reader's lease, and so what a frozen one costs a write.
	readerTerm = 1200 * time.Millisecond
	// renewalHold is how long a renewal waits for something to revoke.
	renewalHold = 300 * time.Millisecond
	// quietFor is how long after a write a set cannot be leased.
	quietFor = 500 * time.Millisecond
	// absentFor is how long a holder whose lease has ended may still come back.
	absentFor = 10 * time.Second
)

// holder is a client with sets in its own memory. It is guarded by the stay's mu.
type holder struct {
	sets map[string]struct{}
	// expires is the latest that the client can think its lease ends.
	expires time.Time
	// revoked lists the sets that the client has yet to confirm dropping, after
	// the dropped ones that it has.
	revoked  []string
	dropped  uint64
	sequence uint64
	// dismissed holders are told to drop everything.
	dismissed bool
	// changed is closed, and replaced, when any of the above changes.
	changed chan struct{}
}

func (h *holder) announce() {
	close(h.changed)
	h.changed = make(chan struct{})
}

// revocation is over when the holder has dropped that many sets, or at the
// deadline: every later renewal carries the revocation with it.
type revocation struct {
	holder   *holder
	dropped  uint64
	deadline time.Time
}

func (r revocation) over() bool {
	return r.holder.dropped >= r.dropped || !time.Now().Before(r.deadline)
}

func (h *holder) revoke(id string) revocation {
	delete(h.sets, id)
	h.revoked = append(h.revoked, id)
	h.announce()
	return revocation{h, h.dropped + uint64(len(h.revoked)), h.expires}
}

func (s *incarnation) await(ctx context.Context, r revocation) error {
	for {
		s.mu.Lock()
		over := r.over()
		changed := r.holder.changed
		s.mu.Unlock()

		if over {
			return nil
		}

		select {
		case <-changed:
		case <-time.After(time.Until(r.deadline)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// dismissHolders ends all leases. The caller holds mu.
func (s *incarnation) dismissHolders() (all []revocation) {
	for _, h := range s.holders {
		h.dismissed = true
		h.announce()
		all = append(all, revocation{h, math.MaxUint64, h.expires})
	}
	return all
}

func (s *incarnation) forgetAbsentHolders() {
	for id, h := range s.holders {
		if time.Since(h.expires) > absentFor {
			s.forgetHolder(id, h)
		}
	}

	for id, st := range s.sets {
		if len(st.revoked) > 0 {
			s.forgetIfIdle(id, st)
		}
	}
}

func (s *incarnation) forgetHolder(id uint64, h *holder) {
	delete(s.holders, id)
	for set := range h.sets {
		s.unhold(h, set)
	}
	h.dropped = math.MaxUint64
	h.revoked = nil
	h.dismissed = true
	h.announce()
}

func (s *incarnation) unhold(h *holder, id string) {
	delete(h.sets, id)
	if st := s.sets[id]; st != nil {
		st.holders = slices.DeleteFunc(st.holders, func(other *holder) bool { return other == h })
		s.forgetIfIdle(id, st)
	}
}

func (s *incarnation) renew(ctx context.Context, renewal noderpc.Renewal) noderpc.Renewed {
	received := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()

	id := renewal.Holder
	h := s.holders[renewal.Holder]
	switch {
	case id == 0 && !renewal.Goodbye && s.owns():
		id = rand.Uint64() | 1
		h = &holder{sets: map[string]struct{}{}, changed: make(chan struct{})}
		s.holders[id] = h
	case h == nil:
		return noderpc.Renewed{}
	case renewal.Goodbye:
		s.forgetHolder(id, h)
		return noderpc.Renewed{}
	default:
		if renewal.Dropped > h.dropped && renewal.Dropped-h.dropped <= uint64(len(h.revoked)) {
			h.revoked = h.revoked[renewal.Dropped-h.dropped:]
			h.dropped = renewal.Dropped
			h.announce()
		}
		s.holdRenewal(ctx, h)
	}

	// A renewal that was overtaken could not tell which revocations are new.
	if h.dismissed || h.dropped != renewal.Dropped {
		return noderpc.Renewed{}
	}

	term := min(readerTerm, s.leaseEnd.Sub(received))
	if expires := received.Add(lease.Outlast(term)); expires.After(h.expires) {
		h.expires = expires
	}
	return noderpc.Renewed{Holder: id, Revoked: slices.Clone(h.revoked), Term: term}
}

// holdRenewal waits, without mu, until there is news for the holder.
func (s *incarnation) holdRenewal(ctx context.Context, h *holder) {
	timeout := time.NewTimer(renewalHold)
	defer timeout.Stop()

	for waiting := true; waiting && len(h.revoked) == 0 && !h.dismissed; {
		changed := h.changed
		s.mu.Unlock()

		select {
		case <-changed:
		case <-timeout.C:
			waiting = false
		case <-ctx.Done():
			waiting = false
		}
		s.mu.Lock()
	}
}

// grant records the leases first and reads the sets after, so any write that the
// blocks lack has yet to be acknowledged, and will revoke them.
func (s *incarnation) grant(ctx context.Context, report noderpc.Report) (noderpc.Granted, error) {
	s.mu.Lock()
	h := s.holders[report.Holder]
	if h == nil || h.dismissed || report.Sequence <= h.sequence {
		s.mu.Unlock()
		return noderpc.Granted{}, nil
	}

	h.sequence = report.Sequence
	for _, id := range report.Release {
		s.unhold(h, id)
	}

	var ids []string
	var places []int
	for i, id := range report.Want {
		if st := s.sets[id]; st != nil && st.leasable() && s.owns(id) {
			if _, held := h.sets[id]; !held {
				h.sets[id] = struct{}{}
				st.holders = append(st.holders, h)
			}
			ids = append(ids, id)
			places = append(places, i)
		}
	}

	applied := s.queue.tail()
	s.mu.Unlock()

	if len(ids) == 0 {
		return noderpc.Granted{}, nil
	}
	if err := s.awaitAll(ctx, applied, nil); err != nil {
		return noderpc.Granted{}, err
	}

	blocks, err := s.setStore.Get(ctx, ids)
	granted := noderpc.Granted{Blocks: make([]sets.Packed, len(report.Want))}
	for i, block := range blocks {
		if block != nil && !block.Pending() && !block.Oversized() {
			granted.Blocks[places[i]] = block
		}
	}
	return granted, err
}

func (st *set) leasable() bool {
	return st.stored && !st.oversized && st.retries == 0 && time.Now().UnixNano()-st.written >= int64(quietFor)
}
