package membership

import (
	"context"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/share"
	"github.com/hibase-db/hibase/internal/base/wait"
)

const (
	// LongestLease bounds whatever a member does on the strength of one Prove. A ring
	// that replaces another waits it out, so it is part of the format.
	LongestLease = 2 * time.Second
	// VacancyLease is how long a proof that the ring is empty holds. The first member
	// waits it out, so it is part of the format too.
	VacancyLease = 250 * time.Millisecond
)

// Tracker is a Registry over an Ensemble, but for Close.
//
// Two things that ZooKeeper says cannot be taken at its word:
//
// A deposed leader answers reads, and syncs, from the past. An old list of members
// is harmless, since each owner checks for itself that it is one. An empty list is
// not, so it is proved by a write. To spare ZooKeeper's disk the proof is a lease.
//
// Once its data is cleared, ZooKeeper knows nothing of members whose leases still
// run. So a ring that is not known to be older than any lease is not trusted: nobody
// joins it, acknowledges it or takes it for empty.
type Tracker struct {
	latest   Latest
	ensemble Ensemble
	// refreshes makes one listing at a time, so that they come in order.
	refreshes share.Queue[*refresh]

	mu sync.Mutex
	// trustedFrom is when the latest ring can be trusted, and marked says that the
	// ensemble tells others so.
	trustedFrom time.Time
	marked      bool
	// vacantUntil ends the time in which no member can serve.
	vacantUntil time.Time
}

// refresh is one caller's request for a listing.
type refresh struct {
	// proveVacancy asks that an empty listing be proved.
	proveVacancy bool

	view *View
	// vacant says that no member served at some moment of the call.
	vacant bool
	err    error
}

// Track begins with a listing that has just been made.
func Track(ensemble Ensemble, first Listing) *Tracker {
	t := &Tracker{ensemble: ensemble}
	t.refreshes.Send = t.refreshAll
	t.adopt(first)
	if !first.Mature {
		t.distrust()
	}
	return t
}

// Last implements Registry.
func (t *Tracker) Last() *View { return t.latest.Last() }

// Read implements Registry.
func (t *Tracker) Read(ctx context.Context) (*View, error) {
	for {
		r := &refresh{proveVacancy: true}
		if err := t.await(ctx, r); err != nil {
			return nil, err
		}

		switch {
		case len(r.view.Members) > 0:
			return r.view, nil
		case r.vacant:
			return r.view, t.awaitTrust(ctx)
		}
		// The last member has left since the listing, and that is not proved yet.
	}
}

// Refresh brings Last up to date, and writes only if the ring seems to be another.
func (t *Tracker) Refresh(ctx context.Context) error { return t.await(ctx, &refresh{}) }

func (t *Tracker) await(ctx context.Context, r *refresh) error {
	if err := t.refreshes.Do(ctx, r, 1); err != nil {
		return err
	}
	return r.err
}

func (t *Tracker) refreshAll(ctx context.Context, requests []*refresh) {
	var shared refresh
	for _, r := range requests {
		shared.proveVacancy = shared.proveVacancy || r.proveVacancy
	}

	shared.vacant, shared.err = t.list(ctx, shared.proveVacancy)
	shared.view = t.Last()
	for _, r := range requests {
		*r = shared
	}
}

func (t *Tracker) list(ctx context.Context, proveVacancy bool) (vacant bool, err error) {
	known := t.Last()
	t.mu.Lock()
	leased := lease.Holds(time.Now(), t.vacantUntil)
	t.mu.Unlock()

	// A read is made even under the lease, for the nodes of the first release, which
	// do not wait it out. It is left out when a proof is sure to follow.
	needsProof := func(members []Member) bool { return proveVacancy && !leased && len(members) == 0 }
	if !needsProof(known.Members) {
		listing, err := t.ensemble.List(ctx, false)
		if err != nil {
			return false, err
		}
		if listing.continues(known) && !needsProof(listing.Members) {
			t.Hear(listing)
			return leased && len(listing.Members) == 0, nil
		}
	}

	asked := time.Now()
	listing, err := t.ensemble.List(ctx, true)
	if err != nil {
		return false, err
	}

	t.mu.Lock()
	defer t.mu.Unlock()

	// This listing is later than the known view. If it does not look it, ZooKeeper
	// has been cleared, or restored from a backup.
	if !listing.continues(known) {
		t.distrust()
		t.adopt(listing)
	} else if listing.advances(t.Last()) {
		t.adopt(listing)
	}

	vacant = len(listing.Members) == 0
	if vacant {
		t.vacantUntil = asked.Add(VacancyLease)
	}
	return vacant, nil
}

func (l Listing) continues(v *View) bool { return l.Ring == v.ringID && l.Zxid >= v.zxid }

func (l Listing) advances(v *View) bool { return l.Ring == v.ringID && l.Zxid > v.zxid }

// Hear takes a listing that may be old. It reports false for one of another ring,
// which only Refresh can put in order.
func (t *Tracker) Hear(listing Listing) (placed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()

	last := t.Last()
	if listing.advances(last) {
		t.adopt(listing)
	}
	return listing.Ring == last.ringID
}

// adopt makes a listing the latest view. Its epoch is its zxid, as in every other
// process, unless that would be a step back. The caller holds mu.
func (t *Tracker) adopt(listing Listing) {
	epoch := listing.Zxid
	if last := t.Last(); last != nil {
		epoch = max(epoch, last.Epoch+1)
	}

	t.marked = listing.Mature
	t.latest.offer(&View{Epoch: epoch, Members: listing.Members, ringID: listing.Ring, zxid: listing.Zxid})
}

// distrust starts the wait for the leases of an earlier ring, all of which were
// proved before now. The caller holds mu.
func (t *Tracker) distrust() { t.trustedFrom = time.Now().Add(lease.Outlast(LongestLease)) }

// awaitTrust returns once no lease of an earlier ring can hold.
func (t *Tracker) awaitTrust(ctx context.Context) error {
	t.mu.Lock()
	trustedFrom, marked := t.trustedFrom, t.marked
	ring := t.Last().ringID
	t.mu.Unlock()

	if err := wait.Sleep(ctx, time.Until(trustedFrom)); err != nil || marked {
		return err
	}

	// The mark only spares later processes the wait, so one try will do.
	t.mu.Lock()
	t.marked = t.marked || t.Last().ringID == ring
	t.mu.Unlock()
	_ = t.ensemble.MarkMature(ctx, ring)
	return nil
}
