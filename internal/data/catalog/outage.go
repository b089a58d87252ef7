package catalog

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

// ErrUnreachable reports that the catalog's table is out of reach.
var ErrUnreachable = errors.New("the region server of " + Table + " does not answer")

// contact is what the process knows of whether the catalog's row can be read.
type contact struct {
	mu sync.Mutex
	// heard is when the store last answered, and noTable whether it said that the
	// catalog's table is gone.
	heard   time.Time
	noTable bool
	// reachable ends when an outage begins, and is replaced when that is over.
	reachable context.Context
	lose      context.CancelFunc
}

// note takes the outcome of a read of the row.
func (c *contact) note(err error) {
	noTable := errors.Is(err, store.ErrNoTable)
	if err != nil && !noTable {
		return
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.heard = time.Now()
	c.noTable = noTable
	if c.reachable == nil || c.reachable.Err() != nil {
		c.reachable, c.lose = context.WithCancel(context.Background())
	}
}

func (c *contact) silence() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(c.heard)
}

func (c *contact) dropped() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.noTable
}

// giveUpAfter begins an outage if the row has been silent for so long.
func (c *contact) giveUpAfter(silence time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.heard) > silence {
		c.lose()
	}
}

func (c *contact) untilOutage() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.reachable
}

// Unreachable reports whether the process is living on the witness, because the
// catalog's table has not answered for a lease or more.
func (c *Catalog) Unreachable() bool { return c.contact.untilOutage().Err() != nil }

// Promptly runs a call to the catalog's table that its caller can do without. In
// place of waiting for a lost region server, it returns ErrUnreachable.
func (c *Catalog) Promptly(ctx context.Context, call func(context.Context) error) error {
	reachable := c.contact.untilOutage()
	if reachable.Err() != nil {
		return ErrUnreachable
	}

	bounded, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(reachable, cancel)()

	err := call(bounded)
	if err != nil && ctx.Err() == nil && reachable.Err() != nil {
		return ErrUnreachable
	}
	return err
}
