package cacheclient

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// hold is one write's patches. Their tickets count up from the hold's own.
type hold struct {
	client  *Client
	ticket  uint64
	patches []sets.Patch
	claims  []*claim
	asking  sync.WaitGroup
	// sent says that the write may be on its way to the store.
	sent atomic.Bool
}

// claim is the part of a hold that one node owns.
type claim struct {
	portion
	holds []sets.Patch
	// answer is set once the node has taken the holds.
	answer atomic.Pointer[claimed]
	// lapsed says that the holds cannot be relied on, and the sets were invalidated.
	lapsed bool
}

type claimed struct {
	// until is how long the holds are sure to last.
	until time.Time
	// shared says that another client waits for the outcomes.
	shared bool
}

func firstTicket(ticket uint64) uint64 { return ticket - ticket%sets.MostPatches }

// Hold begins to tell the owners of a write's patches, at most sets.MostPatches, while
// the caller stores its pending marks. The hold must be ended.
func (c *Client) Hold(ctx context.Context, patches []sets.Patch) sets.Hold {
	h := &hold{client: c, ticket: firstTicket(c.tickets.Add(sets.MostPatches)), patches: patches}
	r := c.route(c.Registry.Last())
	if len(r.links) == 0 {
		return h
	}

	ids := make([]string, len(patches))
	for i := range patches {
		ids[i] = patches[i].ID
	}

	c.local.begin(h)
	for _, s := range r.split(ids, func(int) bool { return true }) {
		part := &claim{portion: s}
		h.claims = append(h.claims, part)
		if s.link.member.Protocol == 0 {
			continue
		}

		for _, place := range s.places {
			p := &patches[place]
			part.holds = append(part.holds, sets.Patch{Stage: sets.Held, ID: p.ID, Ticket: h.ticket + uint64(place), Version: p.Version, Key: p.Key})
		}
		h.asking.Go(func() { _ = s.link.holds.Do(ctx, part, len(part.holds)) }) // a failure leaves no answer
	}
	return h
}

// Secure implements sets.Hold. A hold is never asked for twice. Where one has failed,
// or may have ended before the marks were stored, the sets are invalidated instead.
func (h *hold) Secure(ctx context.Context, marked time.Time) error {
	h.asking.Wait()

	var ids []string
	for _, part := range h.claims {
		if answer := part.answer.Load(); answer == nil || !lease.Holds(marked, answer.until) {
			part.lapsed = true
			ids = append(ids, part.ids...)
		}
	}

	// The ring was empty, which counts only if it still is after the marks.
	if len(h.claims) == 0 {
		for _, p := range h.patches {
			ids = append(ids, p.ID)
		}
	}

	if len(ids) > 0 {
		slices.Sort(ids)
		if err := h.client.Invalidate(ctx, slices.Compact(ids)); err != nil {
			return err
		}
	}
	h.sent.Store(true)
	return nil
}

// End implements sets.Hold.
func (h *hold) End(outcome func(patch int) sets.Stage) {
	if len(h.claims) == 0 {
		return
	}

	// An outcome must not overtake its hold, or readers would wait in vain.
	h.asking.Wait()

	outcomes := make([]sets.Patch, 0, len(h.patches))
	for _, part := range h.claims {
		for _, place := range part.places[:len(part.holds)] {
			p := sets.Patch{Stage: outcome(place), ID: h.patches[place].ID, Ticket: h.ticket + uint64(place)}
			switch {
			case p.Stage == sets.Applied && part.lapsed:
				p.Stage = sets.Unknown // the hold may have come after later writes
			case p.Stage == sets.Applied:
				p.Value = h.patches[place].Value
			}
			outcomes = append(outcomes, p)
		}
	}
	h.client.local.end(h, outcomes)

	for _, part := range h.claims {
		answer := part.answer.Load()
		part.link.outbox.add(outcomes[:len(part.holds)], answer != nil && answer.shared)
		outcomes = outcomes[len(part.holds):]
	}
}

// patch sends a node the holds of several writes at once, and the outcomes that wait.
// If an outcome is lost, the node leaves its entry pending.
func (c *Client) patch(ctx context.Context, l *link, claims []*claim, timeout time.Duration) {
	request := l.outbox.take(len(claims) > 0)
	for _, part := range claims {
		request.Holds = append(request.Holds, part.holds...)
	}
	if len(request.Outcomes)+len(request.Holds)+len(request.Asked) == 0 {
		return
	}

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	// A frozen owner would hold the call long after it has left the ring, or a Close.
	watch := time.AfterFunc(50*time.Millisecond, func() {
		c.awaitDeparture(ctx, l)
		cancel()
	})
	defer watch.Stop()

	request.Holder, request.Dropped = c.local.standing(l)
	asked := time.Now()
	reply, err := l.Node.Patch(ctx, request)
	if err != nil {
		// Other writes' outcomes must not share the fate of a caller who gives up.
		if len(claims) > 0 {
			l.outbox.add(request.Outcomes, true)
		}
		return
	}

	// The node did not wait for this process's own copies to learn of the holds.
	c.local.patched(l, request.Holder, reply.News)
	answer := &claimed{until: asked.Add(reply.Term), shared: reply.Shared}
	for _, part := range claims {
		part.answer.Store(answer)
	}
}

// awaitDeparture returns when a node has left the ring, or the client has closed.
func (c *Client) awaitDeparture(ctx context.Context, l *link) {
	for {
		view := c.Registry.Last()
		c.route(view)
		select {
		case <-view.Replaced:
		case <-l.ctx.Done():
			return
		case <-ctx.Done():
			return
		}
	}
}
