package engine

import (
	"context"
	"errors"
	"fmt"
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
	return nil
}

func (e *Engine) createTable(ctx context.Context, s *sql.CreateTable) error {
	t, err := schema.NewTable(s.Name, s.Columns, s.Key, nil)
	if err != nil {
		return fault.Invalid(err)
	}
	if err = e.makeTable(ctx, t, func() error { return nil }); s.IfNotExists && errors.Is(err, errExists) {
		return nil
	}
	return err
}

// makeTable gives t an ID and a table in the store, and lets others see it only
// once fill has succeeded.
func (e *Engine) makeTable(ctx context.Context, t *schema.Table, fill func() error) error {
	snapshot, err := e.Catalog.Refresh(ctx)
	if err == nil {
		err = checkTableName(snapshot, t.Name)
	}
	if err != nil {
		return err
	}

	spec := schema.Spec("", nil)
	spec.Conditional = true
	unpublished, err := e.reserve(ctx, t.Name, true, spec)
	if err != nil {
		return err
	}

	t.ID, t.Source = unpublished.ID, unpublished.Source
	if err = fill(); err == nil {
		err = e.publish(ctx, t, func(s *catalog.Snapshot) error { return claim(s, t.ID) })
	}
	if err != nil {
		e.abandon(ctx, t.ID)
		return err
	}

	// An interrupted import of this name can never finish now.
	e.sweepQuietly(ctx, func(l catalog.Unpublished) bool { return strings.EqualFold(l.Table, t.Name) })
	return nil
}

// publish adds a table to the catalog, in one change with prepare.
func (e *Engine) publish(ctx context.Context, t *schema.Table, prepare func(*catalog.Snapshot) error) error {
	dropped := func(l catalog.Unpublished) bool { return l.Expires == 0 && strings.EqualFold(l.Table, t.Name) }
	for {
		_, err := e.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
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
		if err := e.sweep(ctx, dropped); err != nil {
			return err
		}
	}
}

func (e *Engine) dropTable(ctx context.Context, s *sql.DropTable) ([]string, error) {
	t, err := e.latestTable(ctx, s.Name)
	switch {
	case s.IfExists && errors.Is(err, fault.ErrInvalid):
		// Another process may have just dropped it, and a third not have heard.
		return nil, e.sweep(ctx, func(l catalog.Unpublished) bool { return l.Expires == 0 && strings.EqualFold(l.Table, s.Name) })
	case err != nil:
		return nil, err
	case t.Attached == nil:
		return nil, e.remove(ctx, t)
	}
	notices, err := e.detach(ctx, &sql.Detach{Name: s.Name, IfExists: s.IfExists})
	return append(notices, fmt.Sprintf("%s was only detached: HiBase did not create %s, so it stays in HBase", t.Name, t.Source)), err
}

// remove takes a table out of the catalog and deletes its indexes, and its rows if
// HiBase created it. No process answers from it once remove has returned.
func (e *Engine) remove(ctx context.Context, gone *schema.Table) error {
	var doomed []catalog.Unpublished
	_, err := e.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		t := s.TableByID(gone.ID)
		doomed = nil
		if t == nil {
			return nil
		}

		doomed = []catalog.Unpublished{{ID: t.ID, Table: t.Name}}
		if t.Attached == nil {
			doomed[0].Source = t.Source
		}

		for _, ix := range t.Indexes {
			doomed = append(doomed, catalog.Unpublished{ID: ix.ID, Source: ix.Source})
		}

		s.Tables = slices.DeleteFunc(s.Tables, func(other *schema.Table) bool { return other == t })
		s.Unpublished = append(s.Unpublished, doomed...)
		return nil
	})

	if err == nil {
		err = e.Catalog.WaitOutLease(ctx)
	}
	if err != nil {
		return err
	}
	return e.erase(ctx, doomed)
}
