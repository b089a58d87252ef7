// Package setstore is where a node keeps its sets for clients to take: its Redis,
// or for an embedded store, memory.
//
// What a set store holds counts only while its lease does. Each incarnation of a
// node has its own keys and its own lease, so a write that arrives after the node
// has given up on it lands where nobody looks.
package setstore

import (
	"context"
	"errors"
	"time"

	"github.com/hibase-db/hibase/internal/data/sets"
)

var (
	// ErrNoLease reports that the set store's node does not vouch for it just now.
	ErrNoLease = errors.New("the node's lease has run out")
	// ErrFull reports that some puts were refused, which leaves their sets absent,
	// and that all else was done.
	ErrFull = errors.New("out of memory")
)

// Reader is a client's view of a set store.
type Reader interface {
	// Get returns a valid block or nil for each set, in one round trip. The
	// blocks never change.
	Get(ctx context.Context, ids []string) ([]sets.Packed, error)
	Close()
}

// Change puts a set, or with a nil Block deletes it.
type Change struct {
	ID    string
	Block sets.Packed
}

// Store is a node's view of its own set store, for one incarnation. After any
// error but ErrFull or ErrNoLease, a call may still take effect, and the
// incarnation must end.
type Store interface {
	Reader
	// Apply leaves each set as its last change says. Until it returns, readers may
	// see any of the changes without the others.
	Apply(ctx context.Context, changes []Change) error
	// Holds reports whether the set store has anything, valid or not, for a set.
	Holds(ctx context.Context, id string) bool
	// Now reads the set store's clock.
	Now(ctx context.Context) (time.Time, error)
	// Lease sets when, by that clock, the lease ends. A past time ends it now.
	Lease(ctx context.Context, until time.Time) error
	// Sweep deletes what earlier incarnations left behind.
	Sweep(ctx context.Context) error
	// Identity returns the set store's address and what tells this run of it from
	// any other.
	Identity() (address, run string)
	// Room returns how many bytes the set store can hold, or 0 if it has no limit.
	Room() int64
}

// Exchange is Apply, but first reads some sets. One that cannot be read has no block.
func Exchange(ctx context.Context, s Store, ids []string, changes []Change) (blocks []sets.Packed, err error) {
	if redis, pipelines := s.(*Redis); pipelines && len(ids) > 0 {
		return redis.exchange(ctx, ids, changes)
	}

	if len(ids) > 0 {
		blocks, _ = s.Get(ctx, ids) // a failure costs only hits
	}
	if len(changes) > 0 {
		err = s.Apply(ctx, changes)
	}
	return blocks, err
}
