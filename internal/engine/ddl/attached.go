package ddl

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

// Feed brings other programs' writes to attached tables.
type Feed interface {
	// Lock keeps other processes from the next five calls.
	Lock(ctx context.Context) (unlock func(), err error)
	// CheckFollowable refuses a table whose edits HBase would not ship.
	CheckFollowable(ctx context.Context, t *schema.Table) error
	// CheckOtherPeers refuses one whose edits Follow would send to an operator's peer.
	CheckOtherPeers(ctx context.Context, t *schema.Table) error
	// Unscoped returns the families of t that would not be replicated but for HiBase.
	Unscoped(ctx context.Context, t *schema.Table) ([]string, error)
	// Follow starts the table's edits flowing, unless they are, and says what it changed.
	Follow(ctx context.Context, t *schema.Table) (notices []string, err error)
	// Unfollow undoes Follow.
	Unfollow(ctx context.Context, t *schema.Table) (notices []string, err error)

	// Examine takes note of the table in HBase, and warns of what has been done to it.
	Examine(ctx context.Context, t *schema.Table) (warnings []error, err error)
	// BeginRepair is Lifecycle's.
	BeginRepair(ctx context.Context, t *schema.Table) (repaired func(context.Context) error, err error)
	// CatchUp returns once every write that was acknowledged before the call has
	// reached the cache and the indexes of these tables, or with none, of all.
	CatchUp(ctx context.Context, tables ...*schema.Table) error
}

// ErrNoFeed says that other programs' writes to a table do not reach its indexes.
var ErrNoFeed = errors.New("attached with feed = 'off'")

// attached is the life cycle of a table that belongs to other programs.
type attached struct{ *Definitions }

func (attached) Kind() string { return "attached" }

func (a attached) CatchUp(ctx context.Context, t *schema.Table) error {
	switch {
	case a.Feed == nil:
		return nil
	case !t.Attached.Feed:
		return fault.Invalidf("%s was %w, so a query cannot wait for other programs' writes", t.Name, ErrNoFeed)
	}
	return a.Feed.CatchUp(ctx, t)
}

// Reconcile notices a time to live that was altered in HBase after ATTACH.
func (a attached) Reconcile(ctx context.Context, t *schema.Table, repair bool, found *index.Findings) (*schema.Table, error) {
	if repair {
		if err := a.restoreFeed(ctx, t); err != nil {
			return nil, err
		}
	}

	lifetimes, err := a.readTTL(ctx, t)
	if err != nil || maps.Equal(lifetimes, t.Attached.TTL) {
		return t, err
	}

	found.Note("the TTL of %s has changed since it was attached", t.Source)
	if !repair {
		return t, nil
	}

	_, err = a.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		if latest := s.TableByID(t.ID); latest != nil {
			latest.Attached.TTL = lifetimes
		}
		return nil
	})
	if err != nil {
		return nil, err
	}

	// A writer with the old TTL would undo the repair of the entries.
	if err := a.Catalog.WaitOutLease(ctx); err != nil {
		return nil, err
	}
	return a.Catalog.LatestTable(ctx, t.Name)
}

func (a attached) BeginRepair(ctx context.Context, t *schema.Table) (func(context.Context) error, error) {
	// A repair leaves an unfinished index as it is, with whatever it has missed.
	if a.Feed == nil || slices.ContainsFunc(t.Indexes, func(ix *schema.Index) bool { return ix.State == schema.Building }) {
		return created(a).BeginRepair(ctx, t)
	}
	return a.Feed.BeginRepair(ctx, t)
}

func (a attached) prepareIndex(ctx context.Context, t *schema.Table, ix *schema.Index) (store.TableSpec, error) {
	// The build sees earlier writes, and the feed must bring all later ones.
	if err := a.restoreFeed(ctx, t); err != nil {
		return store.TableSpec{}, err
	}

	// A table's first index has missed nothing that happened before it.
	if a.Feed != nil {
		if _, err := a.Feed.Examine(ctx, t); err != nil {
			return store.TableSpec{}, err
		}
	}

	ix.Paged = a.Catalog.Last().Format >= 2
	spec, err := created(a).prepareIndex(ctx, t, ix)
	spec.Conditional = true
	return spec, err
}

func (a attached) drop(ctx context.Context, t *schema.Table, ifExists bool) ([]string, error) {
	notices, err := a.Detach(ctx, &sql.Detach{Name: t.Name, IfExists: ifExists})
	return append(notices, fmt.Sprintf("%s was only detached: HiBase did not create %s, so it stays in HBase", t.Name, t.Source)), err
}

func (a attached) detach(ctx context.Context, t *schema.Table) ([]string, error) {
	if !t.Attached.Feed || a.Feed == nil {
		return nil, a.remove(ctx, t, "")
	}

	unlock, err := a.Feed.Lock(ctx)
	if err != nil {
		return nil, err
	}
	defer unlock()
	return a.unfollow(ctx, t)
}
