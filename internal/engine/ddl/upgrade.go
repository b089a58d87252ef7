package ddl

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
)

// errNoChange ends an edit whose work another process has done.
var errNoChange = errors.New("nothing to change")

// RequireFormat2 is for a statement that stores what format 1 lacks; what names that,
// as "the row cache" does. It upgrades an embedded store, and returns a notice of it.
// On a cluster in format 1 it refuses, and says what to do.
func (d *Definitions) RequireFormat2(ctx context.Context, what string) (notices []string, err error) {
	snapshot, err := d.Catalog.Refresh(ctx)
	switch {
	case err != nil:
		return nil, err
	case snapshot.Format >= 2:
		return nil, d.FinishUpgrade(ctx)
	case !d.Catalog.Alone():
		return nil, catalog.NeedsUpgrade(what)
	}

	if _, err := d.Upgrade(ctx); err != nil {
		return nil, err
	}
	return []string{fmt.Sprintf("raised the store to format 2, which %s needs; earlier versions of HiBase can no longer open it", what)}, nil
}

// Upgrade raises the database to format 2, and returns the format that it had. An
// upgrade that was cut short counts as not made, and is finished.
func (d *Definitions) Upgrade(ctx context.Context) (from int, err error) {
	snapshot, err := d.Catalog.Refresh(ctx)
	switch {
	case err != nil:
		return 0, err
	case snapshot.Format >= 2 && !snapshot.Upgrading && snapshot.Revision > 0:
		return snapshot.Format, nil
	case snapshot.Revision == 0:
		from = snapshot.Format // an empty database only has its format chosen
	default:
		from = 1
	}

	if err := d.refuseReleasedNodes(ctx); err != nil {
		return from, err
	}

	// From this change on, released clients stop, and writers tell the cache of rows.
	err = d.changeIfNeeded(ctx, func(s *catalog.Snapshot) error {
		if s.Format >= 2 && s.Revision > 0 {
			return errNoChange
		}

		s.Format = 2
		s.Upgrading = true
		advanceRowCaches(s, schema.RowCacheOff, schema.RowCacheStarting)
		return nil
	})
	if err != nil {
		return from, err
	}
	return from, d.FinishUpgrade(ctx)
}

// FinishUpgrade completes an upgrade that has begun, if there is one. Any number of
// processes may run it at once.
func (d *Definitions) FinishUpgrade(ctx context.Context) error {
	snapshot := d.Catalog.Last()
	if !snapshot.Upgrading {
		return nil
	}

	// After the lease no process begins a write in format 1. A released node may have
	// joined just before the raise, and would not cache rows as the others do.
	if err := d.Catalog.WaitOutLease(ctx); err != nil {
		return err
	}
	if err := d.refuseReleasedNodes(ctx); err != nil {
		return err
	}

	// A write that began earlier has left its intent by now, by which it is failed.
	// Tables created since the raise have seen no such write.
	for _, t := range snapshot.Tables {
		if t.Attached != nil {
			continue
		}
		if err := d.Writer.Fence(ctx, t, 0); err != nil && d.Catalog.Last().TableByID(t.ID) != nil {
			return err
		}
	}

	// Only now may readers trust cached rows.
	return d.changeIfNeeded(ctx, func(s *catalog.Snapshot) error {
		if !s.Upgrading {
			return errNoChange
		}

		s.Upgrading = false
		advanceRowCaches(s, schema.RowCacheStarting, schema.RowCacheOn)
		return nil
	})
}

func (d *Definitions) changeIfNeeded(ctx context.Context, edit func(*catalog.Snapshot) error) error {
	if _, err := d.Catalog.Change(ctx, edit); !errors.Is(err, errNoChange) {
		return err
	}
	return nil
}

// advanceRowCaches moves the created tables' first row caches from one state to the next.
func advanceRowCaches(s *catalog.Snapshot, from, to schema.RowCacheState) {
	for _, t := range s.Tables {
		if t.Attached == nil && t.RowCache.State == from {
			t.RowCache = schema.RowCache{State: to, Generation: 1}
		}
	}
}

func (d *Definitions) refuseReleasedNodes(ctx context.Context) error {
	if d.Catalog.Alone() {
		return nil
	}

	view, err := d.Ring.Read(ctx)
	if err != nil {
		return err
	}
	if names := releasedNodes(view); len(names) > 0 {
		return fault.Invalidf("nodes that know only format 1 are on the ring (%s); replace or stop them, then run hibase-cli upgrade", strings.Join(names, ", "))
	}
	return nil
}

func releasedNodes(view *membership.View) (names []string) {
	for _, m := range view.Members {
		if m.Protocol == 0 {
			names = append(names, m.Name)
		}
	}
	return names
}

// FirstFormat returns the format at which a cluster's empty database starts: the
// latest, unless that would stop the nodes that already serve it.
func FirstFormat(view *membership.View) int {
	if len(releasedNodes(view)) > 0 {
		return 1
	}
	return catalog.Format
}
