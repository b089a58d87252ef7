package ddl

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

var (
	errExists = errors.New("already exists")
	// errNamesake says that some process may still know a dropped table by this name.
	errNamesake = errors.New("a table of that name is being dropped")
)

func checkTableName(s *catalog.Snapshot, name string) error {
	if t := s.Named(name); t != nil {
		return fault.Invalidf("table %q %w", t.Name, errExists)
	}
	return s.CheckForeign(name)
}

// CreateTable runs CREATE TABLE, and returns its notices.
func (d *Definitions) CreateTable(ctx context.Context, s *sql.CreateTable) (notices []string, err error) {
	t, err := schema.NewTable(s.Name, s.Columns, s.Key, nil)
	if err != nil {
		return nil, fault.Invalid(err)
	}
	cache, _, err := takeCacheOption(s.Options)
	if err != nil {
		return nil, err
	}

	if notices, err = d.allowTable(ctx, t.Name, cache); err == nil {
		err = d.makeTable(ctx, t, cache, func() error { return nil })
	}
	if s.IfNotExists && errors.Is(err, errExists) {
		return notices, nil
	}
	return notices, err
}

// Attach runs ATTACH, and returns its notices.
func (d *Definitions) Attach(ctx context.Context, s *sql.Attach) ([]string, error) {
	cache, others, err := takeCacheOption(s.Options, "feed", "other_peers")
	if err != nil {
		return nil, err
	}

	uncached := *s
	uncached.Options = others
	t, _, err := defineAttached(&uncached)
	if err != nil {
		return nil, fault.Invalid(err)
	}
	if err := d.checkCacheFollows(t, cache); err != nil {
		return nil, err
	}

	notices, err := d.allowTable(ctx, s.Name, cache)
	if err != nil {
		return nil, err
	}

	changes, err := d.attach(ctx, &uncached)
	notices = append(notices, changes...)
	if err != nil || cache != cacheByHeat {
		return notices, err
	}

	// The cache starts last: a row that was cached before the feed flowed could miss a write.
	started, err := d.AlterTable(ctx, &sql.AlterTable{Name: s.Name, Options: []sql.Option{{Name: "cache", Value: value.NewText(string(cache))}}})
	if err != nil {
		return notices, fmt.Errorf("%s is attached, but needs ALTER TABLE %s SET (cache = 'heat'): %w", s.Name, sql.Quote(s.Name), err)
	}
	return append(notices, started...), nil
}

// allowTable refuses a name that is taken before any work is done, and before the format
// is raised for the table's sake. Publishing checks the name again.
func (d *Definitions) allowTable(ctx context.Context, name string, cache cacheSetting) (notices []string, err error) {
	snapshot, err := d.Catalog.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	if err := checkTableName(snapshot, name); err != nil {
		return nil, err
	}
	return d.allowCache(ctx, cache)
}

// MakeTable gives t an ID and a table in the store, and lets others see it only
// once fill has succeeded.
func (d *Definitions) MakeTable(ctx context.Context, t *schema.Table, fill func() error) error {
	if _, err := d.allowTable(ctx, t.Name, cacheByDefault); err != nil {
		return err
	}
	return d.makeTable(ctx, t, cacheByDefault, fill)
}

func (d *Definitions) makeTable(ctx context.Context, t *schema.Table, cache cacheSetting, fill func() error) error {
	spec := schema.Spec("", nil)
	spec.Conditional = true
	unpublished, err := d.reserve(ctx, t.Name, true, spec)
	if err != nil {
		return err
	}

	t.ID, t.Source = unpublished.ID, unpublished.Source
	if err = fill(); err == nil {
		err = d.publish(ctx, t, func(s *catalog.Snapshot) error {
			// No writer knows the table yet, so its row cache can be on from the start.
			t.RowCache = schema.RowCache{} // Change may retry
			if s.Format >= 2 && cache != cacheOff {
				t.RowCache = schema.RowCache{State: schema.RowCacheOn, Generation: 1}
			}
			return claim(s, t.ID)
		})
	}
	if err != nil {
		d.abandon(ctx, t.ID)
		return err
	}

	// An interrupted import of this name can never finish now.
	d.sweepQuietly(ctx, func(u catalog.Unpublished) bool { return strings.EqualFold(u.Table, t.Name) })
	return nil
}

// publish adds a table to the catalog, in one change with prepare.
func (d *Definitions) publish(ctx context.Context, t *schema.Table, prepare func(*catalog.Snapshot) error) error {
	dropped := func(u catalog.Unpublished) bool { return u.Expires == 0 && strings.EqualFold(u.Table, t.Name) }
	for {
		_, err := d.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
			if err := checkTableName(s, t.Name); err != nil {
				return err
			}
			if slices.ContainsFunc(s.Unpublished, dropped) {
				return errNamesake
			}
			s.Tables = append(s.Tables, t)
			return prepare(s)
		})
		if !errors.Is(err, errNamesake) {
			return err
		}

		// A name must never mean two tables at once, so the old one goes first.
		if err := d.Sweep(ctx, dropped); err != nil {
			return err
		}
	}
}

// DropTable runs DROP TABLE, and returns its notices.
func (d *Definitions) DropTable(ctx context.Context, s *sql.DropTable) ([]string, error) {
	t, err := d.Catalog.LatestTable(ctx, s.Name)
	switch {
	case s.IfExists && errors.Is(err, fault.ErrInvalid):
		// Another process may have just dropped it, and a third not have heard.
		return nil, d.Sweep(ctx, func(u catalog.Unpublished) bool { return u.Expires == 0 && strings.EqualFold(u.Table, s.Name) })
	case err != nil:
		return nil, err
	}
	return d.Lifecycle(t).drop(ctx, t, s.IfExists)
}

// remove takes a table out of the catalog and deletes its indexes, and the store's
// table ownSource unless that is empty. No process answers from it once remove has
// returned.
func (d *Definitions) remove(ctx context.Context, gone *schema.Table, ownSource string) error {
	// The records let a node finish after a crash.
	var dropped []catalog.Unpublished
	_, err := d.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		t := s.TableByID(gone.ID)
		dropped = nil // Change may retry
		if t == nil {
			return nil
		}

		dropped = []catalog.Unpublished{{ID: t.ID, Table: t.Name, Source: ownSource}}
		for _, ix := range t.Indexes {
			dropped = append(dropped, catalog.Unpublished{ID: ix.ID, Source: ix.Source})
		}

		s.Tables = slices.DeleteFunc(s.Tables, func(other *schema.Table) bool { return other == t })
		s.Unpublished = append(s.Unpublished, dropped...)
		return nil
	})
	if err != nil {
		return err
	}

	// Until their leases end, other processes may still read what is about to go.
	if err := d.Catalog.WaitOutLease(ctx); err != nil {
		return err
	}
	return d.erase(ctx, dropped)
}
