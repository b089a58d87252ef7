package node

import (
	"slices"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/ledger"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// set is what the node knows of a set that is resident, leased, held or being read.
// All of it is guarded by the incarnation's mu.
//
// A row is small, so one that is stored and left alone is at rest: it has no such
// record, only its place in the policy, whose note says who holds it.
type set struct {
	id string
	// fill is the read of the set that may land, if one is under way.
	fill *fill
	// holders have leases on the set; revoked ones may not know yet that they do not.
	holders []*holder
	revoked []delivery
	// ledger is set while writes patch the set, and block while that keeps the set out
	// of the set store.
	ledger *ledger.Ledger
	block  sets.Packed

	size int64
	// These are the last invalidation, the last fill, and the last of those or of any
	// patch, in Unix nanoseconds.
	invalidated, filled, touched int64
	// asked is when a holder last asked for an outcome, likewise.
	asked int64
	// reads and writes count recent traffic; both halve now and then.
	reads, writes int16
	// audits counts those that are looking at the set.
	audits int16
	// retries counts the fills in a row that found pending entries.
	retries uint8
	// stored says that the set store has the set, once the queue has been applied.
	stored, oversized, pinned bool
	// unread says that no query has asked for the set since its last write.
	unread bool
}

// noteBits holders can have rows that are at rest.
const noteBits = 16

// cost is what a block takes from the budget, in the node and in the set store: the
// allocators round up, and the collector wants as much again as the node holds.
func cost(id string, block sets.Packed) int64 {
	const redisKey = 80
	bookkeeping := 2*(hotcache.Overhead+176) + redisKey
	if sets.IsRow(id) {
		const atRest = 160 // an entry of the policy, and its share of the policy's tables
		bookkeeping = 2*atRest + redisKey
	}
	return int64(len(block) + len(block)/16 + 3*len(id) + bookkeeping)
}

// ownerOf returns the ID of a set's index, or of a row's table.
func ownerOf(id string) uint64 {
	if table, _, _ := sets.ParseRow(id); table != 0 {
		return table
	}
	return sets.Index(id)
}

// find returns a set's record, waking a row that is at rest, or nil.
func (s *incarnation) find(id string) *set {
	if st := s.sets[id]; st != nil {
		return st
	}
	if resident, note, found := s.policy.Lookup(id); found {
		return s.wake(resident, note)
	}
	return nil
}

func (s *incarnation) wake(row hotcache.Set, note uint16) *set {
	st := &set{id: row.Key, size: row.Size, stored: true}
	for bit, h := range s.noted {
		if note&(1<<bit) != 0 {
			st.holders = append(st.holders, h)
		}
	}
	s.sets[st.id] = st
	return st
}

// track is find, but makes a record that is missing.
func (s *incarnation) track(id string) *set {
	st := s.find(id)
	if st == nil {
		st = &set{id: id}
		s.sets[id] = st
	}
	return st
}

// known returns the chosen ones of all the sets that have a record or are at rest.
func (s *incarnation) known(chosen func(id string) bool) (ids []string) {
	for id := range s.sets {
		if chosen(id) {
			ids = append(ids, id)
		}
	}
	for id := range s.policy.Keys() {
		if sets.IsRow(id) && s.sets[id] == nil && chosen(id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// forgetIfIdle drops the record of a set that is gone, or of a row that can rest.
func (s *incarnation) forgetIfIdle(st *set) {
	st.revoked = slices.DeleteFunc(st.revoked, delivery.over)
	if st.fill != nil || st.ledger != nil || len(st.revoked) > 0 || st.audits > 0 || s.sets[st.id] != st {
		return
	}

	if !s.policy.Contains(st.id) {
		if len(st.holders) == 0 {
			delete(s.sets, st.id)
		}
		return
	}
	if !sets.IsRow(st.id) || !st.stored || st.oversized || st.retries > 0 {
		return
	}

	note := uint16(0)
	for _, h := range st.holders {
		if h.bit == 0 {
			return
		}
		note |= h.bit
	}
	s.policy.SetNote(st.id, note)
	delete(s.sets, st.id)
}

func (st *set) note(reads, writes int) {
	const memory = 256
	st.unread = writes > 0
	st.reads += int16(min(reads, memory))
	st.writes += int16(writes)
	if st.reads+st.writes > memory {
		st.reads /= 2
		st.writes /= 2
	}
}

// offer counts a visit to a set that missed, and reports whether it is now resident.
func (s *incarnation) offer(st *set) bool {
	was := s.policy.Contains(st.id)
	is := s.policy.Miss(st.id, st.size, st.pinned)
	switch {
	case is && !was:
		s.countResident(st.id, 1)
	case was && !is:
		s.countResident(st.id, -1)
	}
	return is
}

// remove gives up a set's place in the policy, which remembers its heat.
func (s *incarnation) remove(id string) {
	if s.policy.Contains(id) {
		s.countResident(id, -1)
		s.policy.Remove(id)
	}
	delete(s.due, id)
}

func (s *incarnation) countResident(id string, change int) {
	if sets.IsRow(id) {
		s.residentRows += change
	}
}

func (s *incarnation) store(st *set, block sets.Packed) {
	st.stored = true
	s.enqueue(st.id, block)
}

func (s *incarnation) unstore(st *set) {
	if st.stored {
		st.stored = false
		s.enqueue(st.id, nil)
	}
}

// evicted is the policy's callback, so it must not call the policy.
func (s *incarnation) evicted(gone hotcache.Set, note uint16) {
	s.node.count(func(c *noderpc.Counters) { c.Evictions++ })
	s.countResident(gone.Key, -1)
	delete(s.due, gone.Key)
	st := s.sets[gone.Key]
	if st == nil {
		st = s.wake(gone, note)
	}

	if s.node.Disk != nil && st.stored && !st.oversized && st.retries == 0 {
		s.queue.spill(st.id)
	}
	s.unstore(st)
	if st.fill == nil && st.ledger == nil && len(st.holders)+len(st.revoked) == 0 && st.audits == 0 {
		delete(s.sets, st.id)
	}
}

// heat records a client's hits.
func (s *incarnation) heat(visits []noderpc.Visits) {
	var storeHits, localHits, rowHits int64
	for _, v := range visits {
		storeHits += int64(v.Shelf)
		localHits += int64(v.Local)
		if sets.IsRow(v.ID) {
			rowHits += int64(v.Shelf + v.Local)
		}
	}
	s.node.count(func(c *noderpc.Counters) {
		c.Hits += storeHits
		c.LocalHits += localHits
		c.RowHits += rowHits
	})

	// A long report lets writes pass between its parts.
	const part = 512
	for some := range slices.Chunk(visits, part) {
		s.mu.Lock()
		for _, v := range some {
			s.visit(v.ID, max(v.Shelf, 0)+max(v.Local, 0))
		}
		s.mu.Unlock()
	}
}

func (s *incarnation) visit(id string, count int) {
	if count <= 0 {
		return
	}

	st := s.sets[id]
	if st == nil {
		if row, _, resident := s.policy.Lookup(id); resident {
			s.sizer.Visit(id, row.Size, count)
			s.policy.Hit(id, count)
		}
		return
	}

	st.note(count, 0)
	s.sizer.Visit(id, st.size, count)

	// A set that lives on in clients' memory competes for its place again.
	if !s.policy.Hit(id, count) && len(st.holders) > 0 && s.offer(st) {
		s.policy.Hit(id, count-1)
		s.schedule(id, time.Now())
	}
}

func (s *incarnation) schedule(id string, when time.Time) {
	s.due[id] = when
	wait.Signal(s.wakeRefill)
}
