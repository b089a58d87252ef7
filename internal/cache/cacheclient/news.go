package cacheclient

import (
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/ledger"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// numbered is one piece of a node's news, with the count of what came before it.
type numbered struct {
	sets.Patch
	number uint64
}

// standing returns the node's name for this client, and how much news it has heard.
func (l *local) standing(owner *link) (holder, heard uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return owner.holder, owner.heard
}

// renewed acts on the news, and only then extends the lease. It returns how much news
// has been heard.
func (l *local) renewed(owner *link, asked time.Time, renewed noderpc.Renewed) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()

	news := renewed.News
	if len(renewed.Revoked) > 0 { // from a node of the first release
		news.First = owner.heard
		for _, id := range renewed.Revoked {
			news.Patches = append(news.Patches, sets.Patch{Stage: sets.Revoked, ID: id})
		}
	}
	l.hear(owner, news)

	// Writes have not waited for a holder without a lease, so its holds may be old.
	if !lease.Holds(time.Now(), owner.until) {
		l.lateStarts++
	}

	owner.holder = renewed.Holder
	owner.until = asked.Add(renewed.Term)
	if len(owner.want) > 0 {
		wait.Signal(owner.wake)
	}
	return owner.heard
}

// patched acts on the news in the answer to a holder's own patches.
func (l *local) patched(owner *link, holder uint64, news noderpc.News) {
	if len(news.Patches) == 0 {
		return
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if owner.holder == holder { // else all that it held has been dropped
		l.hear(owner, news)
	}
}

// hear acts on each piece of news once, by whichever answer it comes first.
func (l *local) hear(owner *link, news noderpc.News) {
	now := time.Now()
	for i, p := range news.Patches {
		if number := news.First + uint64(i); number == owner.heard {
			owner.heard++
			l.apply(owner, numbered{p, number}, now)
		}
	}
}

func (l *local) apply(owner *link, p numbered, now time.Time) {
	c := l.copies[p.ID]
	switch {
	case c == nil || c.owner != owner || (c.block == nil && !c.asking):
		if p.Stage == sets.Held {
			owner.giveBack(p.ID) // the last word of that must have been lost
		}
	case p.Stage == sets.Revoked && c.asking:
		c.giveBack() // it may have come before the lease
	case c.asking:
		owner.early = append(owner.early, p)
	case p.number < c.since:
	case p.Stage == sets.Revoked:
		c.drop()
	case p.Stage == sets.Held:
		l.open(c, p.Patch, now)
	case c.ledger != nil:
		l.close(c, p.Patch, now)
	}
}

func (l *local) open(c *copied, p sets.Patch, now time.Time) {
	if c.ledger == nil {
		c.ledger = &ledger.Ledger{}
	}

	h := c.ledger.Open(p, now)
	if own := l.writes[firstTicket(p.Ticket)]; own != nil {
		h.Sent = &own.sent
		return
	}

	c.credit--
	if c.credit <= 0 {
		c.giveBack()
		c.askAfter = l.tenths(now.Add(time.Second))
	}
}

func (l *local) close(c *copied, p sets.Patch, now time.Time) {
	// Outcomes wait for a reader to apply them, but not in numbers that the budget would notice.
	const mostUnapplied = 8
	c.ledger.Close(p, now)
	if len(p.Value) > len(c.block)/mostUnapplied || c.ledger.Outcomes() > mostUnapplied {
		l.catchUp(c, now)
	}
}

// begin registers a write of this process, whose holds keep no reader waiting until it
// is sent.
func (l *local) begin(h *hold) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.writes[h.ticket] = h
}

// end applies the outcomes of a write of this process, ahead of the owners' news.
func (l *local) end(h *hold, outcomes []sets.Patch) {
	l.mu.Lock()
	defer l.mu.Unlock()

	delete(l.writes, h.ticket)
	now := time.Now()
	for _, p := range outcomes {
		c := l.copies[p.ID]
		switch {
		case c == nil || c.ledger == nil || !c.ledger.Own(p.Ticket):
		case p.Stage == sets.Unknown:
			c.giveBack()
		default:
			l.close(c, p, now)
		}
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
	owner.heard = 0
	owner.early = nil
	owner.want = nil
}
