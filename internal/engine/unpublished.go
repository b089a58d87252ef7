package engine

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

// A table in the store is always named in the catalog, as in use or as loose, so
// that a crash leaves none that nobody will delete. A loose one that expires is
// being made; one that does not is dropped, and can never come into use.
const (
	abandonedAfter = 24 * time.Hour
	// cleanUpFor bounds the tidying that follows a failure or a cancellation.
	cleanUpFor = 30 * time.Second
)

var errSwept = errors.New("another process has removed the unfinished table; try again")

// reserve makes a table in the store for a table or an index that is not yet in use.
func (e *Engine) reserve(ctx context.Context, name string, isTable bool, spec store.TableSpec) (catalog.Unpublished, error) {
	var unpublished catalog.Unpublished
	_, err := e.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		id := s.NewID()
		unpublished = catalog.Unpublished{ID: id, Source: schema.SourceName(name, id), Expires: time.Now().Add(abandonedAfter).Unix()}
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
	if err := e.Store.CreateTable(ctx, spec); err != nil && !errors.Is(err, store.ErrTableExists) {
		e.abandon(ctx, unpublished.ID)
		return unpublished, err
	}
	return unpublished, nil
}

// reserved returns the position of a reservation that still stands.
func reserved(s *catalog.Snapshot, id uint64) (int, error) {
	at := slices.IndexFunc(s.Unpublished, func(l catalog.Unpublished) bool { return l.ID == id && l.Expires != 0 })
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

func (e *Engine) prolong(ctx context.Context, id uint64) error {
	_, err := e.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		at, err := reserved(s, id)
		if err == nil {
			s.Unpublished[at].Expires = time.Now().Add(abandonedAfter).Unix()
		}
		return err
	})
	return err
}

// abandon deletes a reserved table, unless it has come into use after all.
func (e *Engine) abandon(ctx context.Context, id uint64) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpFor)
	defer cancel()
	e.sweepQuietly(ctx, func(l catalog.Unpublished) bool { return l.ID == id })
}

func (e *Engine) sweepQuietly(ctx context.Context, chosen func(catalog.Unpublished) bool) {
	if err := e.sweep(ctx, chosen); err != nil && ctx.Err() == nil {
		e.Logger.Warn("an unused table is left in the store for now", "cause", err)
	}
}

// sweep deletes the chosen loose tables, once no process can be using them.
func (e *Engine) sweep(ctx context.Context, chosen func(catalog.Unpublished) bool) error {
	snapshot, err := e.Catalog.Refresh(ctx)
	if err != nil || !slices.ContainsFunc(snapshot.Unpublished, chosen) {
		return err
	}

	var doomed []catalog.Unpublished
	_, err = e.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		doomed = nil
		for i, l := range s.Unpublished {
			if chosen(l) {
				s.Unpublished[i].Expires = 0
				doomed = append(doomed, l)
			}
		}
		return nil
	})

	if err == nil && slices.ContainsFunc(doomed, func(l catalog.Unpublished) bool { return l.Expires == 0 }) {
		err = e.Catalog.WaitOutLease(ctx)
	}
	if err != nil {
		return err
	}
	return e.erase(ctx, doomed)
}

// erase deletes dropped tables that nobody uses any more, with all that is theirs.
func (e *Engine) erase(ctx context.Context, doomed []catalog.Unpublished) error {
	var group errgroup.Group
	group.SetLimit(8)
	for _, l := range doomed {
		group.Go(func() error { return e.eraseOne(ctx, l) })
	}
	if err := group.Wait(); err != nil {
		return err
	}

	_, err := e.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		s.Unpublished = slices.DeleteFunc(s.Unpublished, func(l catalog.Unpublished) bool {
			return slices.ContainsFunc(doomed, func(d catalog.Unpublished) bool { return d.ID == l.ID })
		})
		return nil
	})
	return err
}

func (e *Engine) eraseOne(ctx context.Context, l catalog.Unpublished) error {
	if l.Source != "" {
		if err := e.Store.DropTable(ctx, l.Source); err != nil && !errors.Is(err, store.ErrNoTable) {
			return err
		}
	}

	kinds := []catalog.Kind{catalog.Build, catalog.Layout}
	if l.Table != "" {
		kinds = []catalog.Kind{catalog.Intent, importMark}
	}

	for _, kind := range kinds {
		if err := catalog.Erase(ctx, e.Store, kind.Prefix(l.ID)); err != nil {
			return err
		}
	}
	return nil
}
