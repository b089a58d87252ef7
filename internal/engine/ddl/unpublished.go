package ddl

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// AbandonedAfter is how long a reservation stands unless it is prolonged.
	AbandonedAfter = 24 * time.Hour
	// cleanUpFor bounds the tidying that follows a failure or a cancellation.
	cleanUpFor = 30 * time.Second
)

// ImportMark rows remember which numbers a load without a key took, so that the
// same rows get the same numbers again and other rows get new ones. The key ends
// in a hash of the rows; the value is the number before the first, and the last.
const ImportMark catalog.Kind = 'M'

var errSwept = errors.New("another process has removed the unfinished table; try again")

// reserve makes a table in the store for a table or an index that is not yet in use.
func (d *Definitions) reserve(ctx context.Context, name string, isTable bool, spec store.TableSpec) (catalog.Unpublished, error) {
	// The catalog names the table before it exists, so that no crash orphans it.
	var unpublished catalog.Unpublished
	_, err := d.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		id := s.NewID()
		unpublished = catalog.Unpublished{ID: id, Source: schema.SourceName(name, id), Expires: time.Now().Add(AbandonedAfter).Unix()}
		if isTable {
			unpublished.Table = name
		}
		s.Unpublished = append(s.Unpublished, unpublished)
		return nil
	})
	if err != nil {
		return unpublished, err
	}

	spec.Name = unpublished.Source
	// The name is this call's alone, so a table that exists is a resent request's.
	if err := d.Store.CreateTable(ctx, spec); err != nil && !errors.Is(err, store.ErrTableExists) {
		d.abandon(ctx, unpublished.ID)
		return unpublished, err
	}
	return unpublished, nil
}

// reserved returns the position of a reservation that still stands.
func reserved(s *catalog.Snapshot, id uint64) (int, error) {
	at := slices.IndexFunc(s.Unpublished, func(u catalog.Unpublished) bool { return u.ID == id && u.Expires != 0 })
	if at < 0 {
		return 0, errSwept
	}
	return at, nil
}

// claim ends a reservation, in the change that puts its table to use.
func claim(s *catalog.Snapshot, id uint64) error {
	at, err := reserved(s, id)
	if err == nil {
		s.Unpublished = slices.Delete(s.Unpublished, at, at+1)
	}
	return err
}

// Prolong renews the reservation of a table that is still being filled.
func (d *Definitions) Prolong(ctx context.Context, id uint64) error {
	_, err := d.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		at, err := reserved(s, id)
		if err == nil {
			s.Unpublished[at].Expires = time.Now().Add(AbandonedAfter).Unix()
		}
		return err
	})
	return err
}

// abandon deletes a reserved table, unless it has come into use after all.
func (d *Definitions) abandon(ctx context.Context, id uint64) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpFor)
	defer cancel()
	d.sweepQuietly(ctx, func(u catalog.Unpublished) bool { return u.ID == id })
}

func (d *Definitions) sweepQuietly(ctx context.Context, chosen func(catalog.Unpublished) bool) {
	if err := d.Sweep(ctx, chosen); err != nil && ctx.Err() == nil {
		d.Logger.Warn("an unused table is left in the store for now", "cause", err)
	}
}

// Sweep deletes the chosen unpublished tables, once no process can be using them.
func (d *Definitions) Sweep(ctx context.Context, chosen func(catalog.Unpublished) bool) error {
	snapshot, err := d.Catalog.Refresh(ctx)
	if err != nil || !slices.ContainsFunc(snapshot.Unpublished, chosen) {
		return err
	}

	// Ending the reservations first keeps their makers from publishing them.
	var dropped []catalog.Unpublished
	_, err = d.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		dropped = nil // Change may retry
		for i, u := range s.Unpublished {
			if chosen(u) {
				s.Unpublished[i].Expires = 0
				dropped = append(dropped, u)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}

	// One that was once published may still be in another process's catalog.
	if slices.ContainsFunc(dropped, func(u catalog.Unpublished) bool { return u.Expires == 0 }) {
		if err := d.Catalog.WaitOutLease(ctx); err != nil {
			return err
		}
	}
	return d.erase(ctx, dropped)
}

// erase deletes dropped tables that nobody uses any more, with all that is theirs.
func (d *Definitions) erase(ctx context.Context, dropped []catalog.Unpublished) error {
	var group errgroup.Group
	group.SetLimit(8)
	for _, u := range dropped {
		group.Go(func() error { return d.eraseOne(ctx, u) })
	}
	if err := group.Wait(); err != nil {
		return err
	}

	// The records go last, so that a crash before this leaves the work to be found.
	_, err := d.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		s.Unpublished = slices.DeleteFunc(s.Unpublished, func(u catalog.Unpublished) bool {
			return slices.ContainsFunc(dropped, func(erased catalog.Unpublished) bool { return erased.ID == u.ID })
		})
		return nil
	})
	return err
}

func (d *Definitions) eraseOne(ctx context.Context, u catalog.Unpublished) error {
	if u.Source != "" {
		if err := d.Store.DropTable(ctx, u.Source); err != nil && !errors.Is(err, store.ErrNoTable) {
			return err
		}
	}

	kinds := []catalog.Kind{catalog.Build, catalog.Layout}
	if u.Table != "" {
		kinds = []catalog.Kind{catalog.Intent, catalog.Origin, ImportMark}
	}

	for _, kind := range kinds {
		if err := catalog.Erase(ctx, d.Store, kind.Prefix(u.ID)); err != nil {
			return err
		}
	}
	return nil
}
