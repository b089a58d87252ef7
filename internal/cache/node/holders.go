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
	// renewalHold is how long a renewal waits for news.
	renewalHold = 300 * time.Millisecond
	// absentFor is how long a holder whose lease has ended may still come back, and
	// mostNews how much is kept for it.
	absentFor = 10 * time.Second
	mostNews  = 1024
)

// holder is a client with sets in its own memory. It is guarded by the incarnation's mu.
type holder struct {
	// patching says that the client applies patches; if not, all its news is revocations.
	patching bool
	// bit is the holder's in the notes of rows at rest, if it has one.
	bit uint16
	// expires is the latest that the client can think its lease ends.
	expires time.Time
	// news is what the client has yet to confirm, after the confirmed part that it has.
	// Up to urgent, somebody waits for it.
	news              []sets.Patch
	confirmed, urgent uint64
	sequence          uint64
	// owed says that the news has outcomes that nobody has asked for yet.
	owed bool
	// dismissed holders are told to drop everything.
	dismissed bool
	// changed, if anybody waits, is closed when any of the above changes.
	changed chan struct{}
}

func (h *holder) nextChange() <-chan struct{} {
	if h.changed == nil {
		h.changed = make(chan struct{})
	}
	return h.changed
}

func (h *holder) announce() {
	if h.changed != nil {
		close(h.changed)
		h.changed = nil
	}
}

// delivery is over when the holder has confirmed that much news, or at the deadline:
// every later renewal carries the news with it.
type delivery struct {
	holder   *holder
	news     uint64
	deadline time.Time
}

func (d delivery) over() bool {
	return d.holder.confirmed >= d.news || !time.Now().Before(d.deadline)
}

// addDelivery keeps one delivery for each holder: the last.
func addDelivery(all []delivery, d delivery) []delivery {
	at := slices.IndexFunc(all, func(other delivery) bool { return other.holder == d.holder })
	if at < 0 {
		return append(all, d)
	}
	if d.news > all[at].news {
		all[at] = d
	}
	return all
}

// record adds news that the holder will find in the answer to its own call.
func (h *holder) record(p sets.Patch) { h.news = append(h.news, p) }

// tell adds news, and sends it at once.
func (h *holder) tell(p sets.Patch) delivery {
	h.record(p)
	h.hurry()
	return delivery{h, h.urgent, h.expires}
}

// hurry sends all the news so far.
func (h *holder) hurry() {
	h.urgent = h.told()
	h.owed = false
	h.announce()
}

// told counts all the holder's news so far.
func (h *holder) told() uint64 { return h.confirmed + uint64(len(h.news)) }

func (h *holder) unconfirmed() noderpc.News {
	return noderpc.News{First: h.confirmed, Patches: slices.Clone(h.news)}
}

func (h *holder) confirm(count uint64) {
	if count > h.confirmed && count <= h.told() {
		h.news = slices.Delete(h.news, 0, int(count-h.confirmed))
		h.confirmed = count
		h.announce()
	}
}

func (s *incarnation) await(ctx context.Context, d delivery) error {
	timeout := time.NewTimer(time.Until(d.deadline))
	defer timeout.Stop()

	for {
		s.mu.Lock()
		over := d.over()
		changed := d.holder.nextChange()
		s.mu.Unlock()

		if over {
			return nil
		}

		select {
		case <-changed:
		case <-timeout.C:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// dismissHolders ends all leases. The caller holds mu.
func (s *incarnation) dismissHolders() (all []delivery) {
	for _, h := range s.holders {
		h.dismissed = true
		h.announce()
		all = append(all, delivery{h, math.MaxUint64, h.expires})
	}
	return all
}

// dismissDeafHolders bounds the news for clients that are frozen or dead.
func (s *incarnation) dismissDeafHolders(now time.Time) {
	for id, h := range s.holders {
		if len(h.news) > mostNews && now.After(h.expires) {
			s.forgetHolder(id, h)
		}
	}
}

func (s *incarnation) forgetAbsentHolders() {
	for id, h := range s.holders {
		if time.Since(h.expires) > absentFor {
			s.forgetHolder(id, h)
		}
	}

	for _, st := range s.sets {
		if len(st.revoked) > 0 {
			s.forgetIfIdle(st)
		}
	}
}

func (s *incarnation) addHolder(patching bool) (uint64, *holder) {
	id := rand.Uint64() | 1
	h := &holder{patching: patching}
	s.holders[id] = h
	if free := slices.Index(s.noted[:], nil); free >= 0 && patching {
		s.noted[free] = h
		h.bit = 1 << free
	}
	return id, h
}

func (s *incarnation) forgetHolder(id uint64, h *holder) {
	delete(s.holders, id)
	h.confirmed = math.MaxUint64
	h.news = nil
	h.dismissed = true
	h.announce()

	for _, st := range s.sets {
		if slices.Contains(st.holders, h) {
			s.unhold(h, st)
		}
	}
	if at := slices.Index(s.noted[:], h); at >= 0 {
		s.policy.ClearNotes(h.bit)
		s.noted[at] = nil
	}
}

func (s *incarnation) unhold(h *holder, st *set) {
	st.holders = slices.DeleteFunc(st.holders, func(other *holder) bool { return other == h })
	s.forgetIfIdle(st)
}

func (s *incarnation) renew(ctx context.Context, renewal noderpc.Renewal) noderpc.Renewed {
	received := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()

	id := renewal.Holder
	h := s.holders[renewal.Holder]
	switch {
	case id == 0 && !renewal.Goodbye && s.owns():
		id, h = s.addHolder(renewal.Patching)
	case h == nil:
		return noderpc.Renewed{}
	case renewal.Goodbye:
		s.forgetHolder(id, h)
		return noderpc.Renewed{}
	default:
		h.confirm(renewal.Dropped)
		s.holdRenewal(ctx, h)
	}

	// Revocations have no numbers, so a renewal that was overtaken could not tell which are new.
	if h.dismissed || (!h.patching && h.confirmed != renewal.Dropped) {
		return noderpc.Renewed{}
	}

	// The lease never outlasts the node's own, and counts only after all the news so far.
	renewed := noderpc.Renewed{Holder: id, Term: min(readerTerm, s.leaseEnd.Sub(received))}
	if expires := received.Add(lease.Outlast(renewed.Term)); expires.After(h.expires) {
		h.expires = expires
	}

	if h.patching {
		renewed.News = h.unconfirmed()
		return renewed
	}
	for _, p := range h.news {
		renewed.Revoked = append(renewed.Revoked, p.ID)
	}
	return renewed
}

// holdRenewal waits, without mu, until there is urgent news for the holder.
func (s *incarnation) holdRenewal(ctx context.Context, h *holder) {
	timeout := time.NewTimer(renewalHold)
	defer timeout.Stop()

	for waiting := true; waiting && h.urgent <= h.confirmed && !h.dismissed; {
		changed := h.nextChange()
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
