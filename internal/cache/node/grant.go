package node

import (
	"context"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// quietFor is how long after a write that revokes its leases a set cannot be leased.
const quietFor = 500 * time.Millisecond

// grant records the leases first and reads the sets after, so any write that the
// blocks lack has yet to be acknowledged, and will be in the holder's news.
func (s *incarnation) grant(ctx context.Context, report noderpc.Report) (noderpc.Granted, error) {
	s.mu.Lock()
	h := s.holders[report.Holder]
	if h == nil || h.dismissed || report.Sequence <= h.sequence {
		s.mu.Unlock()
		return noderpc.Granted{}, nil
	}

	h.sequence = report.Sequence
	for _, id := range report.Release {
		if st := s.find(id); st != nil {
			s.unhold(h, st)
		}
	}

	granted := noderpc.Granted{Blocks: make([]sets.Packed, len(report.Want)), First: h.told()}
	now := time.Now()
	var ids []string
	var places []int
	for i, id := range report.Want {
		st := s.find(id)
		if st == nil {
			continue
		}

		if st.leasable(h, now) && s.owns(id) {
			if !slices.Contains(st.holders, h) {
				st.holders = append(st.holders, h)
			}
			if st.block != nil {
				granted.Blocks[i] = st.block
				granted.Holds = st.appendHolds(granted.Holds)
			} else {
				ids = append(ids, id)
				places = append(places, i)
			}
		}
		s.forgetIfIdle(st)
	}

	applied := s.queue.tail()
	s.mu.Unlock()

	if len(ids) == 0 {
		return granted, nil
	}
	if err := s.awaitAll(ctx, applied, nil); err != nil {
		return noderpc.Granted{}, err
	}

	blocks, err := s.setStore.Get(ctx, ids)
	for i, block := range blocks {
		if block != nil && !block.Pending() && !block.Oversized() {
			granted.Blocks[places[i]] = block
		}
	}
	return granted, err
}

// leasable also brings a set that is in memory up to date.
func (st *set) leasable(h *holder, now time.Time) bool {
	switch {
	case st.oversized || now.UnixNano()-st.invalidated < int64(quietFor):
		return false
	case !h.patching && st.ledger != nil:
		return false // the next patch would revoke it
	case st.block != nil:
		return !st.current().Pending()
	}
	return st.stored && st.retries == 0
}

func (st *set) appendHolds(holds []sets.Patch) []sets.Patch {
	for _, h := range st.ledger.Holds {
		holds = append(holds, sets.Patch{Stage: sets.Held, ID: st.id, Ticket: h.Ticket, Version: h.Version, Key: h.Key})
	}
	return holds
}
