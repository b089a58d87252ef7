package catalog

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
)

// Witness holds one token outside the store, by which a process that cannot read
// the catalog's row can still tell that its copy is the latest.
//
// Every attempt at a change first gives the witness a token that is never used
// again, and stores it in the new revision only once the witness has taken it. So
// while the witness holds the token of a copy, no later revision has been stored.
// Whatever else it holds (nothing, the token of a changer that lost or died, one
// that came late) matches no copy, and costs only its help until the next change.
//
// Released clients announce nothing, so a catalog in format 1 has no token.
type Witness interface {
	// Announce replaces the token.
	Announce(ctx context.Context, token string) error
	// Confirm returns a token no older than the call, or "" if there is none.
	Confirm(ctx context.Context) (string, error)
	// Peek is Confirm without that promise, and cheaper.
	Peek(ctx context.Context) (string, error)
}

const (
	// patience is how long the row may be silent before the witness is asked. It
	// leaves the witness the other half of the lease to answer in.
	patience = Lease / 2
	// longestLapse is how long after its lease has ended the witness may still renew a
	// copy. A ZooKeeper that is restored from a backup brings back an old token, but
	// stays down for longer than this and a lease.
	longestLapse = 8 * time.Second
	// announceFor is how long a change waits for a witness that is away.
	announceFor = 15 * time.Second
	// tendWithin is the longest pause between two comparisons of the witness with the row.
	tendWithin = 4 * time.Second
)

// witnessed reports whether the witness may be able to vouch for the copy.
func (c *Catalog) witnessed() bool {
	h := c.held.Load()
	return c.config.Witness != nil && h.Announced != "" && lease.Holds(time.Now(), h.until.Add(longestLapse)) && !c.contact.dropped()
}

// announce gives the witness, and next, a new token.
func (c *Catalog) announce(ctx context.Context, old, next *Snapshot) error {
	next.Announced = ""
	switch {
	case c.config.Alone || next.Format < 2:
		return nil
	case c.config.Witness == nil && old.Announced == "":
		return nil
	case c.config.Witness == nil:
		return errors.New("the catalog cannot be changed by a process without ZooKeeper")
	}

	bounded, cancel := context.WithTimeout(ctx, announceFor)
	defer cancel()

	for attempt := 0; ; attempt++ {
		// A call that failed may land at any time, so its token must never be stored.
		next.Announced = rand.Text()
		err := c.config.Witness.Announce(bounded, next.Announced)
		if err == nil {
			return nil
		}
		if wait.Sleep(bounded, wait.Backoff(attempt, Lease)) != nil {
			return fmt.Errorf("the catalog cannot be changed until ZooKeeper has heard of it: %w", errors.Join(err, ctx.Err()))
		}
	}
}

// askWitness renews the copy's lease and returns it, if the witness vouches for it.
func (c *Catalog) askWitness(ctx context.Context) *Snapshot {
	if !c.witnessed() {
		return nil
	}

	ctx, cancel := context.WithTimeout(ctx, Lease)
	defer cancel()

	until := time.Now().Add(Lease)
	s := c.Last()
	if token, err := c.config.Witness.Confirm(ctx); err != nil || token == "" || token != s.Announced {
		return nil
	}
	return c.hold(s, until)
}

// renewFromWitness keeps the lease from lapsing while the row is silent, so that
// statements wait for neither.
func (c *Catalog) renewFromWitness(ctx context.Context) {
	for wait.Sleep(ctx, Renewal/2) == nil {
		if time.Until(c.held.Load().until) < Lease-patience && c.askWitness(ctx) != nil {
			c.contact.giveUpAfter(Lease)
		}
	}
}

// tendWitness makes an empty change when the witness has stayed out of step with the
// row: a changer has died after announcing, or ZooKeeper's data has been cleared.
// That also fails the change of one that is only paused, which then tries again.
func (c *Catalog) tendWitness(ctx context.Context) {
	type disagreement struct {
		revision int64
		token    string
	}

	var before disagreement
	for wait.Sleep(ctx, wait.Backoff(tendJitter, tendWithin)) == nil {
		var now disagreement
		if s := c.Last(); s.Format >= 2 && s.Revision > 0 && c.contact.silence() < patience {
			if token, err := c.peek(ctx); err == nil && (token == "" || token != s.Announced) {
				now = disagreement{s.Revision, token}
			}
		}

		// One that is seen only once may be a change under way.
		if now == before && now.revision > 0 {
			_, _ = c.Change(ctx, func(*Snapshot) error { return nil }) // the next round tries again
		}
		before = now
	}
}

// tendJitter is an attempt late enough for wait.Backoff to pause between half of its
// limit and all of it, which keeps processes from mending the witness in step.
const tendJitter = 20

func (c *Catalog) peek(ctx context.Context) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, Lease)
	defer cancel()
	return c.config.Witness.Peek(ctx)
}
