package cacheclient

import (
	"strings"
	"sync"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

const (
	// leaseAfter shelf hits, a set is worth asking for.
	leaseAfter = 2
	// askAgainAfter keeps a set that is written often from being asked for in vain.
	askAgainAfter = 150 * time.Millisecond
	// largestGrant bounds what one report asks for.
	largestGrant = 8 << 20
)

// local is the level in this process's own memory, and the tally of hits that
// owners have yet to hear of.
type local struct {
	mu sync.Mutex
	// policy is nil when the level is off.
	policy *hotcache.Cache
	copies map[string]*copied
}

// copied is a set that the local policy has room for.
type copied struct {
	id    string
	owner *link
	// block may be served while the owner's lease holds.
	block sets.Packed
	size  int
	// hits counts shelf hits since the last request for a lease, and unreported
	// the local hits since the last report.
	hits, unreported int
	// asking is the report whose grant may be installed. A revocation clears it,
	// since the revocation can overtake the grant.
	asking uint64
	asked  time.Time
}

// holding is what the local level keeps for each node.
type holding struct {
	// holder is the node's name for this client, or zero, and until ends its lease.
	holder   uint64
	until    time.Time
	sequence uint64

	// storeHits are in the order of their sets' first hits, and places says where.
	storeHits []noderpc.Visits
	places    map[string]int
	localHits []*copied
	want      []*copied
	release   []string
}

func newLocal(budget int64) *local {
	l := &local{copies: map[string]*copied{}}
	if budget > 0 {
		l.policy, _ = hotcache.New(hotcache.Config{Capacity: budget, OnEvict: l.evicted}) // any positive capacity will do
	}
	return l
}

func (l *local) evicted(id string) {
	c := l.copies[id]
	delete(l.copies, id)
	if c.block != nil || c.asking != 0 {
		c.owner.release = append(c.owner.release, id)
		wait.Signal(c.owner.wake)
	}
	c.drop()
}

func (c *copied) drop() {
	c.block = nil
	c.asking = 0
	c.hits = 0
}

// read takes the clock under the lock, so that what it finds held all at once.
func (l *local) read(ids []string, blocks []sets.Packed) (found int) {
	if l.policy == nil {
		return 0
	}

	l.mu.Lock()
	defer l.mu.Unlock()

	now := time.Now()
	for i, id := range ids {
		c := l.copies[id]
		if c == nil || c.block == nil || !lease.Holds(now, c.owner.until) {
			continue
		}

		blocks[i] = c.block
		found++
		l.policy.Hit(id, 1)
		c.unreported++
		if c.unreported == 1 {
			c.owner.localHits = append(c.owner.localHits, c)
			wait.Signal(c.owner.wake)
		}
	}

	return found
}

func (l *local) noteStoreHits(owner *link, ids []string, blocks []sets.Packed) {
	l.mu.Lock()
	defer l.mu.Unlock()

	if owner.places == nil {
		owner.places = map[string]int{}
	}

	for i, block := range blocks {
		if block == nil || block.Oversized() {
			continue
		}

		place, known := owner.places[ids[i]]
		if !known {
			place = len(owner.storeHits)
			owner.places[ids[i]] = place
			owner.storeHits = append(owner.storeHits, noderpc.Visits{ID: ids[i]})
		}

		owner.storeHits[place].Shelf++
		if l.policy != nil && !block.Pending() {
			l.consider(owner, ids[i], len(block))
		}
	}
	wait.Signal(owner.wake)
}

func (l *local) consider(owner *link, id string, size int) {
	c := l.copies[id]
	if c != nil {
		l.policy.Hit(id, 1)
	} else {
		id = strings.Clone(id) // or it would keep its whole layout alive
		if !l.policy.Miss(id, localCost(id, size), false) {
			return
		}
		c = &copied{id: id, owner: owner}
		l.copies[id] = c
	}

	if c.owner != owner {
		c.drop()
		c.owner = owner
	}

	c.size = size
	if c.block != nil || c.asking != 0 {
		return
	}

	c.hits++
	if c.hits == leaseAfter {
		if time.Since(c.asked) < askAgainAfter {
			c.hits--
			return
		}
		owner.want = append(owner.want, c)
	}
}

func localCost(id string, size int) int64 {
	const bookkeeping = hotcache.Overhead + 160
	return int64(size + size/8 + len(id) + bookkeeping)
}

// news empties what has gathered for a node into a report. It also says whether
// sets are wanted from a node that does not know this client yet.
func (l *local) news(owner *link) (report noderpc.Report, asked []*copied, stranger bool) {
	l.mu.Lock()
	defer l.mu.Unlock()

	report.Visits = owner.storeHits
	for _, c := range owner.localHits {
		report.Visits = append(report.Visits, noderpc.Visits{ID: c.id, Local: c.unreported})
		c.unreported = 0
	}

	report.Release = owner.release
	owner.storeHits = nil
	owner.places = nil
	owner.localHits = nil
	owner.release = nil
	if owner.holder == 0 {
		return report, nil, len(owner.want) > 0
	}

	owner.sequence++
	report.Holder, report.Sequence = owner.holder, owner.sequence
	for size := 0; len(owner.want) > 0 && size < largestGrant; owner.want = owner.want[1:] {
		if c := owner.want[0]; c.owner == owner && c.hits >= leaseAfter && c.block == nil && c.asking == 0 {
			c.asking = owner.sequence
			c.asked = time.Now()
			size += c.size
			asked = append(asked, c)
			report.Want = append(report.Want, c.id)
		}
	}

	if len(owner.want) > 0 {
		wait.Signal(owner.wake)
	}
	return report, asked, false
}

// install keeps the granted blocks that nothing has revoked since they were
// asked for.
func (l *local) install(owner *link, sequence uint64, asked []*copied, granted noderpc.Granted) {
	l.mu.Lock()
	defer l.mu.Unlock()

	for i, c := range asked {
		if c.owner != owner || c.asking != sequence {
			continue
		}
		c.drop()
		if i < len(granted.Blocks) && granted.Blocks[i].Valid(c.id) {
			c.block = granted.Blocks[i]
			l.policy.Resize(c.id, localCost(c.id, len(c.block)))
		}
	}
}

// renewed drops what was revoked, and only then extends the lease.
func (l *local) renewed(owner *link, asked time.Time, renewed noderpc.Renewed) {
	l.mu.Lock()
	defer l.mu.Unlock()

	for _, id := range renewed.Revoked {
		if c := l.copies[id]; c != nil && c.owner == owner {
			c.drop()
		}
	}

	owner.holder = renewed.Holder
	owner.until = asked.Add(renewed.Term)
	if len(owner.want) > 0 {
		wait.Signal(owner.wake)
	}
}

// dropAll forgets every lease from a node.
func (l *local) dropAll(owner *link) {
	l.mu.Lock()
	defer l.mu.Unlock()

	for _, c := range l.copies {
		if c.owner == owner {
			c.drop()
		}
	}

	owner.holder = 0
	owner.until = time.Time{}
	owner.want = nil
}
