package cacheclient

import (
	"slices"
	"strings"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/ledger"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

const (
	// leaseAfter hits at its owner, a set is worth asking for.
	leaseAfter = 2
	// askAgainAfter keeps a set that is invalidated often from being asked for in vain.
	askAgainAfter = 150 * time.Millisecond
	// largestGrant bounds what one report asks for.
	largestGrant = 8 << 20
)

func (l *local) tenths(t time.Time) uint32 { return uint32(t.Sub(l.opened) / (time.Second / 10)) }

// noteStoreHits counts hits in a node's Redis, which the node cannot see.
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

// noteNodeHit counts a hit on a set that writes keep in its owner's memory.
func (l *local) noteNodeHit(owner *link, id string, size int) {
	if l.policy != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.consider(owner, id, size)
		wait.Signal(owner.wake)
	}
}

// consider offers a set to the local policy, and wants a lease on one that is hit again.
func (l *local) consider(owner *link, id string, size int) {
	c := l.copies[id]
	if c != nil {
		l.policy.Hit(id, 1)
	} else {
		id = strings.Clone(id) // or it would keep its whole layout alive
		cost := localCost(id, size)
		if !l.policy.Miss(id, cost, false) {
			return
		}
		c = &copied{id: id, owner: owner, cost: int32(cost)}
		l.copies[id] = c
	}

	if c.owner != owner {
		c.giveBack()
		c.owner = owner
	}
	if c.block != nil || c.asking || c.hits == leaseAfter {
		return
	}

	c.hits++
	if c.hits < leaseAfter {
		return
	}
	if c.askAfter > l.tenths(time.Now()) {
		c.hits--
		return
	}
	owner.want = append(owner.want, c)
}

// takeLocalHits empties the tally of hits in this process on one node's sets.
func (l *local) takeLocalHits(owner *link) (visits []noderpc.Visits) {
	l.mu.Lock()
	hit := owner.localHits
	owner.localHits = nil
	l.mu.Unlock()

	// A long tally lets queries pass between its parts.
	const part = 256
	visits = make([]noderpc.Visits, 0, len(hit))
	for some := range slices.Chunk(hit, part) {
		l.mu.Lock()
		for _, c := range some {
			visits = append(visits, noderpc.Visits{ID: c.id, Local: int(c.unreported)})
			if c.unreported > 1 {
				l.policy.Hit(c.id, int(c.unreported)-1)
			}
			c.unreported = 0
		}
		l.mu.Unlock()
	}
	return visits
}

// report empties what else has gathered for a node. It also says whether sets are
// wanted from a node that does not know this client yet.
func (l *local) report(owner *link) (report noderpc.Report, asked []*copied, stranger bool) {
	l.mu.Lock()
	defer l.mu.Unlock()

	report.Visits = owner.storeHits
	report.Release = owner.release
	owner.storeHits = nil
	owner.places = nil
	owner.release = nil
	if len(owner.localHits) > 0 {
		wait.Signal(owner.wake)
	}
	if owner.holder == 0 {
		return report, nil, len(owner.want) > 0
	}

	owner.sequence++
	report.Holder, report.Sequence = owner.holder, owner.sequence
	askAfter := l.tenths(time.Now().Add(askAgainAfter))
	for size := 0; len(owner.want) > 0 && size < largestGrant; owner.want = owner.want[1:] {
		if c := owner.want[0]; c.owner == owner && c.hits >= leaseAfter && c.block == nil && !c.asking {
			c.asking = true
			c.askAfter = askAfter
			size += int(c.cost)
			asked = append(asked, c)
			report.Want = append(report.Want, c.id)
		}
	}

	if len(owner.want) > 0 {
		wait.Signal(owner.wake)
	}
	return report, asked, false
}

// install keeps the granted blocks that nothing has revoked since they were asked for,
// with the writes that they may lack.
func (l *local) install(owner *link, asked []*copied, granted noderpc.Granted) {
	l.mu.Lock()
	defer l.mu.Unlock()

	installed := map[string]*copied{}
	for i, c := range asked {
		if c.owner != owner || !c.asking {
			continue
		}
		if i >= len(granted.Blocks) || !granted.Blocks[i].Valid(c.id) {
			c.giveBack()
			continue
		}

		c.drop()
		c.block = granted.Blocks[i]
		c.since = granted.First
		c.credit = firstCredit
		if len(granted.Holds) > 0 {
			installed[c.id] = c
		}
		l.resize(c)
	}

	// Only the owner knows what these holds have crossed, even if they are this process's.
	now := time.Now()
	for _, p := range granted.Holds {
		if c := installed[p.ID]; c != nil && c.block != nil {
			if c.ledger == nil {
				c.ledger = &ledger.Ledger{}
			}
			c.ledger.Open(p, now)
		}
	}

	if len(granted.Holds)+len(owner.early) > 0 {
		l.lateStarts++
	}

	early := owner.early
	owner.early = nil
	for _, p := range early {
		l.apply(owner, p, now)
	}
}
