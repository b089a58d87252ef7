package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/ledger"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
)

const (
	// holdTerm is how long a writer has to store its pending marks, beside its hold. A
	// change of the ring waits that long for a write that does not end.
	holdTerm = 250 * time.Millisecond
	// holdLife is when a hold without an outcome leaves its entry pending.
	holdLife = time.Second
	// storeAfter keeps a set that is written often from going in and out of Redis.
	storeAfter = 50 * time.Millisecond
	// outcomeLife outlasts step 5, so that a fill that comes before it is not pending.
	outcomeLife = 200 * time.Millisecond
	// awaitedFor is how long writers hurry their outcomes once a reader has waited for one.
	awaitedFor = time.Second
	// askedFor is how long a set's outcomes are sent unasked once a holder has asked.
	askedFor = 100 * time.Millisecond
	// writesPerRead is how much more a set may be written than read, and stay cached.
	writesPerRead = 16
)

var errMalformed = errors.New("malformed set name")

func (s *incarnation) patch(ctx context.Context, request noderpc.Patches) (reply noderpc.Patched, err error) {
	now := time.Now()
	s.mu.Lock()
	writer := s.holders[request.Holder]
	if writer != nil {
		writer.confirm(request.Dropped)
	}

	// Outcomes count between epochs too: the next one waits for them.
	for _, outcome := range request.Outcomes {
		s.endHold(outcome, writer, now)
	}

	for _, hold := range request.Asked {
		s.ask(hold, now)
	}

	var told []delivery
	var applied *batch
	if err = s.mayHold(request.Holds); err == nil && len(request.Holds) > 0 {
		for _, hold := range request.Holds {
			told = s.hold(hold, writer, now, told)
		}
		reply.Term = min(holdTerm, s.leaseEnd.Sub(now))
		reply.Shared = len(told) > 0 || now.Sub(s.readerWaited) < awaitedFor
		applied = s.queue.tail()
	}
	if writer != nil {
		reply.News = writer.unconfirmed()
	}
	s.mu.Unlock()

	if err != nil {
		return noderpc.Patched{}, err
	}
	s.node.count(func(c *noderpc.Counters) { c.Patches += int64(len(request.Holds)) })
	return reply, s.awaitAll(ctx, applied, told)
}

func (s *incarnation) mayHold(holds []sets.Patch) error {
	ids := make([]string, len(holds))
	for i, hold := range holds {
		ids[i] = hold.ID
		if ownerOf(hold.ID) == 0 {
			return errMalformed
		}
	}
	if len(ids) > 0 && !s.owns(ids...) {
		return noderpc.ErrNotOwner
	}
	return nil
}

// hold opens a hold, and adds to told what other clients must have heard before its
// write may land.
func (s *incarnation) hold(p sets.Patch, writer *holder, now time.Time, told []delivery) []delivery {
	st := s.track(p.ID)
	if st.ledger == nil {
		st.ledger = &ledger.Ledger{}
		s.patched = append(s.patched, st)
		wait.Signal(s.wakeLedgers)
	}

	p.Stage = sets.Held
	p.Value = nil
	st.ledger.Open(p, now)
	st.touched = now.UnixNano()
	st.note(0, 1)
	s.withdraw(st, now)

	// A client of the first release knows no patches.
	st.revoke(func(h *holder) bool { return !h.patching })
	for _, h := range st.holders {
		if h == writer {
			h.record(p)
		} else {
			told = addDelivery(told, h.tell(p))
		}
	}

	// The writer reads its own revocations in the answer.
	for _, d := range st.revoked {
		if d.holder != writer {
			told = addDelivery(told, d)
		}
	}
	return told
}

// withdraw takes a set out of the set store and off the disk, where readers would not
// see its holds, and keeps it in memory if that is worth the trouble.
func (s *incarnation) withdraw(st *set, now time.Time) {
	onDisk := s.node.Disk != nil && s.node.Disk.Has(st.id)
	switch {
	case st.staysOversized(now):
		return
	case st.neglected():
		st.block = nil
	case st.oversized || st.block != nil || st.fill != nil || (!st.stored && !onDisk):
	case sets.IsRow(st.id):
		// The outcome will bring the whole row.
		st.block = sets.RowBlock(st.id, schema.PendingValue)
	case s.queue.filling != nil && s.queue.filling.latest[st.id] != nil:
		st.block = s.queue.filling.latest[st.id]
	default:
		f := s.begin(st, false)
		f.onDisk = !st.stored
		s.queue.open().takes = append(s.queue.open().takes, f)
		wait.Signal(s.wakeQueue)
		if f.onDisk {
			return
		}
	}

	s.removeFromDisk(st.id)
	s.unstore(st)
}

// neglected reports that a set is written so much more than it is read that keeping it
// would be wasted work.
func (st *set) neglected() bool {
	return len(st.holders) == 0 && st.writes > writesPerRead*(st.reads+1)
}

// endHold ends a hold, unless it has been given up, and passes its outcome on.
func (s *incarnation) endHold(p sets.Patch, writer *holder, now time.Time) {
	st := s.sets[p.ID]
	if st == nil || st.ledger == nil {
		return
	}

	hold := st.ledger.Find(p.Ticket)
	if hold == nil {
		return
	}

	p, _ = st.ledger.Close(p, now)
	st.touched = now.UnixNano()
	if p.Stage == sets.Unknown {
		// Only a fill can tell when the entry has been decided, and holders hear of none.
		st.revoke(func(*holder) bool { return true })
		s.retryPending(st, now)
		return
	}

	// Most outcomes can go with a holder's next news, as it reads other sets meanwhile.
	// Not a late one, or readers would be past their patience.
	late := now.Sub(hold.Since) > (ledger.Patience-storeAfter)/2
	awaited := late || hold.Asked || now.UnixNano()-st.asked < int64(askedFor)
	for _, h := range st.holders {
		h.record(p)
		switch {
		case h == writer:
		case awaited:
			h.hurry()
		default:
			h.owed = true
		}
	}
}

// ask notes that a holder waits for an outcome. One that is known is in its news.
func (s *incarnation) ask(p sets.Patch, now time.Time) {
	if st := s.sets[p.ID]; st != nil && st.ledger != nil {
		st.asked = now.UnixNano()
		if hold := st.ledger.Find(p.Ticket); hold != nil {
			hold.Asked = true
		}
	}
}

// current returns a set that is in memory, with every outcome so far.
func (st *set) current() sets.Packed {
	st.block = st.ledger.Apply(st.id, st.block)
	return st.block
}

// openHolds returns the holds on the chosen sets, to be waited for until their terms end.
func (s *incarnation) openHolds(chosen func(id string) bool) (open ledger.Awaited) {
	for _, st := range s.patched {
		if chosen(st.id) {
			for _, h := range st.ledger.Holds {
				open.Add(h, lease.Outlast(holdTerm))
			}
		}
	}
	return open
}

// keepLedgers gives up on dead writes, stores the sets that writes have left alone,
// and drops the ledgers that have nothing more to say.
func (s *incarnation) keepLedgers() {
	for wait.For(s.ctx, s.wakeLedgers) == nil && wait.Sleep(s.ctx, storeAfter) == nil {
		s.mu.Lock()
		now := time.Now()
		var resized []setstore.Change
		s.patched = slices.DeleteFunc(s.patched, func(st *set) bool {
			if block := s.tend(st, now); block != nil {
				resized = append(resized, setstore.Change{ID: st.id, Block: block})
			}
			return st.ledger == nil
		})
		if len(s.patched) > 0 {
			wait.Signal(s.wakeLedgers)
		}
		s.dismissDeafHolders(now)
		for _, h := range s.holders {
			if h.owed {
				h.hurry()
			}
		}
		s.mu.Unlock()

		for _, c := range resized {
			s.node.Indexes.Filled(c.ID, c.Block)
		}
	}
}

// tend does what is due for a set that has a ledger. It returns the set if it has grown
// or shrunk, and so may want other boundaries.
func (s *incarnation) tend(st *set, now time.Time) (resized sets.Packed) {
	for len(st.ledger.Holds) > 0 && now.Sub(st.ledger.Holds[0].Since) > holdLife {
		s.endHold(sets.Patch{Stage: sets.Unknown, ID: st.id, Ticket: st.ledger.Holds[0].Ticket}, nil, now)
	}

	quiet := len(st.ledger.Holds) == 0 && now.UnixNano()-st.touched >= int64(storeAfter)
	if st.block != nil && (quiet || st.ledger.Older(now.Add(-outcomeLife))) {
		resized = s.weigh(st)
	}
	if quiet {
		s.putBack(st, now)
	}

	// A fill that is under way may have missed any outcome since it began.
	if st.fill == nil {
		st.ledger.Forget(now.Add(-outcomeLife))
	}
	if st.ledger.Empty() && st.block == nil && st.fill == nil {
		st.ledger = nil
		s.forgetIfIdle(st)
	}
	return resized
}

// putBack ends a set's time in memory. It must have no holds, and have been weighed.
func (s *incarnation) putBack(st *set, now time.Time) {
	if block := st.block; block != nil {
		st.block = nil
		st.touched = now.UnixNano()
		s.keep(st, block, now)
	}
}

// weigh brings a set in memory, and its cost, up to date. It returns an index's set if
// the cost has changed by a sixteenth.
func (s *incarnation) weigh(st *set) (resized sets.Packed) {
	block := st.current()
	if len(block) > largestSet {
		s.discard(st)
		return block
	}

	size := cost(st.id, block)
	if change := max(size-st.size, st.size-size); change <= st.size/16 && (block.Len() > 0 || change == 0) {
		return nil
	}

	st.size = size
	s.policy.Resize(st.id, size)
	if sets.IsRow(st.id) {
		return nil
	}
	return block
}
