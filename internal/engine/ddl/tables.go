package ddl

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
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

// CreateTable runs CREATE TABLE.
func (d *Definitions) CreateTable(ctx context.Context, s *sql.CreateTable) error {
	t, err := schema.NewTable(s.Name, s.Columns, s.Key, nil)
	if err != nil {
		return fault.Invalid(err)
	}

	err = d.MakeTable(ctx, t, func() error { return nil })
	if s.IfNotExists && errors.Is(err, errExists) {
		return nil
	}
	return err
}

// MakeTable gives t an ID and a table in the store, and lets others see it only
// once fill has succeeded.
func (d *Definitions) MakeTable(ctx context.Context, t *schema.Table, fill func() error) error {
	// A name that is taken is refused before any work; publish checks it again.
	snapshot, err := d.Catalog.Refresh(ctx)
	if err == nil {
		err = checkTableName(snapshot, t.Name)
	}
	if err != nil {
		return err
	}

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
			if s.Format >= 2 {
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
