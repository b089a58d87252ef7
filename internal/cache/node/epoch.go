package node

import (
	"context"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/membership"
)

// followRing moves the node from each epoch to the next.
func (s *incarnation) followRing() {
	for s.ctx.Err() == nil {
		view := s.node.Registry.Last()
		if self := slices.Index(view.Members, s.member); self >= 0 && s.enter(view, self) {
			s.node.Logger.Info("serving", "epoch", view.Epoch, "members", len(view.Members))
			s.adoptHeat(view, self)
		}
		if wait.For(s.ctx, view.Replaced) == nil && s.ctx.Err() == nil {
			s.saveHeat() // for whoever takes over some of these sets
		}
	}
}

// enter lets go of the sets that are others' in this view, says so, and serves
// the view once every member has said the same.
func (s *incarnation) enter(view *membership.View, self int) bool {
	ring := view.Ring()
	lost := func(id string) bool { return ring.Owner(id) != self }

	// A set's new owner would not tell this node's Redis, or its holders, of a write.
	s.mu.Lock()
	s.view = nil
	writes := s.openHolds(lost)
	revoked := s.release(lost)
	applied := s.queue.tail()
	s.mu.Unlock()

	if s.awaitAll(s.ctx, applied, revoked) != nil {
		return false
	}

	// Nor does it know of the holds, so it must not fill before their marks are stored.
	writes.Wait(s.ctx)
	if s.ctx.Err() != nil {
		return false
	}

	// Only when every member has come this far is no set served twice.
	acked := false
	for attempt := 0; ; attempt++ {
		agreed := false
		ctx, cancel := context.WithTimeout(s.ctx, callTimeout)

		// An earlier acknowledgement that timed out may have landed on top of ours.
		if !acked || attempt%20 == 0 {
			acked = s.session.Ack(ctx, view.Epoch) == nil
		}
		if acked {
			agreed, _ = s.session.Agreed(ctx, view)
		}

		cancel()
		if agreed {
			break
		}

		select {
		case <-view.Replaced:
			return false
		case <-s.ctx.Done():
			return false
		case <-time.After(wait.Backoff(attempt, 50*time.Millisecond)):
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	s.view, s.self = view, self
	wait.Signal(s.wakeRefill)
	return true
}

// release drops the chosen sets from every level. The caller holds mu.
func (s *incarnation) release(chosen func(id string) bool) (revoked []delivery) {
	ids := s.known(chosen)
	slices.Sort(ids) // what the policy remembers depends on the order
	for _, id := range ids {
		st := s.track(id)
		revoked = append(revoked, s.discard(st)...)
		s.remove(id)
		s.forgetIfIdle(st)
	}

	if s.node.Disk != nil {
		s.node.Disk.RemoveIf(chosen)
	}
	return revoked
}
