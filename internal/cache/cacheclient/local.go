package cacheclient

import (
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/ledger"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
)

// A copy earns credit by being read, and pays for each write of another process that
// must wait for it. One that runs out is given back.
const (
	creditPerRead = 2
	firstCredit   = 8
	mostCredit    = 64
)

// local is the level in this process's own memory, and the tally of hits that
// owners have yet to hear of.
type local struct {
	mu sync.Mutex
	// policy is nil when the level is off.
	policy *hotcache.Cache
	copies map[string]*copied
	// writes are this process's own that have yet to end, by their first ticket.
	writes map[uint64]*hold
	// lateStarts counts the times that copies came into use with writes already under way.
	lateStarts uint64
	opened     time.Time
}

// copied is a set that the local policy has room for.
type copied struct {
	id    string
	owner *link
	// block may be served while the owner's lease holds, beneath its ledger if it has one.
	block  sets.Packed
	ledger *ledger.Ledger
	// since counts the owner's news from before the block was granted.
	since uint64
	// unreported counts the local hits since the last report.
	unreported int32
	// askAfter is when, in tenths of a second since the level opened, a lease may be
	// asked for again.
	askAfter uint32
	// cost is what the policy was last told.
	cost int32
	// hits counts those elsewhere since the last request for a lease.
	hits, credit int8
	// asking says that the grant that is on its way may be installed. A revocation
	// clears it, since the revocation can overtake the grant.
	asking bool
}

// holding is what the local level keeps for each node.
type holding struct {
	// holder is the node's name for this client, or zero, and until ends its lease.
	holder   uint64
	until    time.Time
	sequence uint64
	// heard counts the node's news that has been acted on. early is the part of it
	// that has overtaken the grant that is on its way.
	heard uint64
	early []numbered

	// storeHits are in the order of their sets' first hits, and places says where.
	storeHits []noderpc.Visits
	places    map[string]int
	localHits []*copied
	want      []*copied
	release   []string
}

func newLocal(budget int64) *local {
	l := &local{copies: map[string]*copied{}, writes: map[uint64]*hold{}, opened: time.Now()}
	if budget > 0 {
		l.policy, _ = hotcache.New(hotcache.Config{Capacity: budget, OnEvict: l.evicted}) // any positive capacity will do
	}
	return l
}

func (l *local) evicted(id string) {
	c := l.copies[id]
	delete(l.copies, id)
	c.giveBack()
}

// giveBack drops a copy, and tells its owner if it may have a lease.
func (c *copied) giveBack() {
	if c.block != nil || c.asking {
		c.owner.giveBack(c.id)
	}
	c.drop()
}

func (l *link) giveBack(id string) {
	l.release = append(l.release, id)
	wait.Signal(l.wake)
}

func (c *copied) drop() {
	if c.ledger != nil {
		c.ledger.Abandon()
	}
	c.block, c.ledger = nil, nil
	c.asking = false
	c.hits = 0
}

func localCost(id string, size int) int64 {
	const bookkeeping = hotcache.Overhead + 96
	return int64(size + size/8 + len(id) + bookkeeping)
}

// resize tells the policy of a copy that has grown or shrunk. That may evict it.
func (l *local) resize(c *copied) {
	if cost := localCost(c.id, len(c.block)); cost != int64(c.cost) {
		c.cost = int32(cost)
		l.policy.Resize(c.id, cost)
	}
}

// reading is one look at the local level.
type reading struct {
	// ranges, if set, are all the keys that the reader will look at.
	ranges []store.Range
	// again says that the reader has waited for the writes that were under way at its
	// first look. It may ignore later ones, unless that was in vain.
	again, inVain bool
	lateStarts    uint64

	now   time.Time
	found int
	// writes may have landed in the sets, which the reader does not get until they end.
	writes ledger.Awaited
}

// read takes the clock under the lock, so that what it finds held all at once.
func (l *local) read(r *reading, ids []string, blocks []sets.Packed) {
	l.mu.Lock()
	defer l.mu.Unlock()

	l.look(r)
	for i, id := range ids {
		if blocks[i] == nil {
			blocks[i] = l.serve(r, l.copies[id])
		}
	}
}

// readRows is read for rows, whose names it has no need to allocate.
func (l *local) readRows(r *reading, table, generation uint64, keys [][]byte, blocks []sets.Packed) {
	prefix := sets.AppendRowID(make([]byte, 0, 128), table, generation, nil)
	l.mu.Lock()
	defer l.mu.Unlock()

	l.look(r)
	for i, key := range keys {
		if blocks[i] == nil {
			blocks[i] = l.serve(r, l.copies[string(append(prefix, key...))])
		}
	}
}

func (l *local) look(r *reading) {
	r.now = time.Now()
	if r.again && r.lateStarts != l.lateStarts {
		r.inVain = true // a new copy may have a write that is older than the first look
	}
	r.lateStarts = l.lateStarts
}

func (l *local) serve(r *reading, c *copied) sets.Packed {
	if c == nil || c.block == nil || !lease.Holds(r.now, c.owner.until) {
		return nil
	}

	block := c.block
	if c.ledger != nil {
		if block = l.servePatched(r, c); block == nil {
			return nil
		}
	}

	r.found++
	c.credit = min(c.credit+creditPerRead, mostCredit)
	c.unreported++
	if c.unreported == 1 {
		// The policy hears of the first hit now, and of the others with the owner.
		l.policy.Hit(c.id, 1)
		c.owner.localHits = append(c.owner.localHits, c)
		if len(c.owner.localHits) == 1 {
			wait.Signal(c.owner.wake)
		}
	}
	return block
}

func (l *local) servePatched(r *reading, c *copied) sets.Packed {
	inDoubt := false
	for _, h := range c.ledger.Holds {
		if h.MayHaveLanded() && r.looksAt(h.Key) {
			inDoubt = true
			if !r.again {
				r.writes.Add(h, ledger.Patience)
				c.ask(h)
			}
		}
	}

	switch {
	case inDoubt && !r.again:
		return nil
	case inDoubt && r.inVain:
		return c.ledger.Mark(c.id, c.ledger.Apply(c.id, c.block))
	}
	return l.catchUp(c, r.now)
}

// ask has the owner send the outcome of another client's write, which it would else
// keep for its next news.
func (c *copied) ask(h *ledger.Hold) {
	if h.Sent == nil && !h.Asked {
		h.Asked = true
		c.owner.outbox.ask(sets.Patch{ID: c.id, Ticket: h.Ticket})
	}
}

// catchUp puts the outcomes so far into a copy's block, and returns it.
func (l *local) catchUp(c *copied, now time.Time) sets.Packed {
	block := c.ledger.Apply(c.id, c.block)
	c.block = block
	c.ledger.Forget(now)
	if c.ledger.Empty() {
		c.ledger = nil
	}
	l.resize(c)
	return block
}

func (r *reading) looksAt(key []byte) bool {
	return r.ranges == nil || slices.ContainsFunc(r.ranges, func(keys store.Range) bool { return keys.Contains(key) })
}

// peek returns a set that no write is busy with, and counts no visit.
func (l *local) peek(id []byte) sets.Packed {
	l.mu.Lock()
	defer l.mu.Unlock()

	c := l.copies[string(id)]
	if c == nil || c.block == nil {
		return nil
	}

	now := time.Now()
	switch {
	case !lease.Holds(now, c.owner.until):
		return nil
	case c.ledger == nil:
		return c.block
	case len(c.ledger.Holds) > 0:
		return nil
	}
	return l.catchUp(c, now)
}
