// Package verify compares a table with all that is derived from it, and can mend
// that, taking the table as right. It is safe beside live writes.
package verify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine/ddl"
	"github.com/hibase-db/hibase/internal/engine/feed"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// Verifier checks one database's tables.
type Verifier struct {
	Store       store.Store
	Catalog     *catalog.Catalog
	Layouts     *valuetable.Layouts
	Writer      *index.Writer
	Cache       *cacheclient.Client
	Definitions *ddl.Definitions
	Logger      *slog.Logger
}

// Report is what Verify found. Its Rows counts each of the table's rows once.
type Report struct {
	index.Findings
	// Sets and CachedRows count what was compared of the cache.
	Sets, CachedRows int64
	Unreadable       int64
	UnreadableKeys   [][]byte
}

// Verify compares a table with its ready indexes, their value tables and the cache.
func (v *Verifier) Verify(ctx context.Context, name string, repair bool) (report Report, err error) {
	t, err := v.Catalog.LatestTable(ctx, name)
	if err != nil {
		return report, err
	}

	// This process's own last writes would show as pending.
	v.Writer.Drain(ctx)

	// Entries are compared by the definition, so that must be right first.
	t, err = v.Definitions.Lifecycle(t).Reconcile(ctx, t, repair, &report.Findings)
	if err != nil {
		return report, err
	}

	repaired := func(context.Context) error { return nil }
	if repair {
		if repaired, err = v.Definitions.Lifecycle(t).BeginRepair(ctx, t); err != nil {
			return report, err
		}
	}

	for _, ix := range t.Indexes {
		if ix.State == schema.Ready {
			if err := v.verifyUnlessDropped(ctx, t, ix, repair, &report); err != nil {
				return report, fmt.Errorf("verifying %s: %w", ix.Name, err)
			}
		}
	}

	if err := v.verifyCachedRows(ctx, t, repair, &report); err != nil {
		return report, fmt.Errorf("verifying the cached rows: %w", err)
	}

	if err := v.countRows(ctx, t, &report); err != nil {
		return report, err
	}
	return report, repaired(ctx)
}

// verifyUnlessDropped counts only what it finds in an index that is still there
// afterwards: writers stop keeping up one that is dropped.
func (v *Verifier) verifyUnlessDropped(ctx context.Context, t *schema.Table, ix *schema.Index, repair bool, report *Report) error {
	found := *report
	failure := v.verifyIndex(ctx, t, ix, repair, &found)
	snapshot, err := v.Catalog.Refresh(ctx)
	if err != nil {
		return err
	}
	if _, latest := snapshot.IndexByID(ix.ID); latest == nil {
		return nil
	}
	*report = found
	return failure
}

func (v *Verifier) verifyIndex(ctx context.Context, t *schema.Table, ix *schema.Index, repair bool, report *Report) error {
	// A repair invalidates by the layout, so that is mended first.
	if err := v.verifyLayout(ctx, ix.ID, repair, report); err != nil {
		return err
	}

	catchUp := func(ctx context.Context) { v.catchUp(ctx, t) }
	if err := v.Writer.Verify(ctx, t, ix, repair, catchUp, &report.Findings); err != nil {
		return err
	}

	// The cache comes last, since it is compared with the index table.
	return v.verifyCache(ctx, t, ix, repair, report)
}

// catchUp waits for other programs' writes so far to reach the indexes and the cache.
func (v *Verifier) catchUp(ctx context.Context, t *schema.Table) {
	err := v.Definitions.Lifecycle(t).CatchUp(ctx, t)
	if err != nil && !errors.Is(err, ddl.ErrNoFeed) && !errors.Is(err, feed.ErrMissedChanges) {
		v.Logger.Warn("edits still on their way may be reported as differences", "cause", err)
	}
}

func (v *Verifier) verifyLayout(ctx context.Context, id uint64, repair bool, report *Report) error {
	var unread *schema.Index
	for {
		snapshot, err := v.Catalog.Refresh(ctx)
		if err != nil {
			return err
		}

		_, ix := snapshot.IndexByID(id)
		if ix == nil {
			return nil
		}

		// A layout that was replaced meanwhile is gone, and not damaged.
		if ix.Uncached || (unread != nil && unread.Layout == ix.Layout && unread.Shadow == ix.Shadow) {
			report.Note("the value table of %s is missing or damaged", ix.Name)
			if !repair {
				return nil
			}
			return valuetable.Redrawing{Layouts: v.Layouts, Catalog: v.Catalog}.Reset(ctx, ix)
		}
		if _, _, err = v.Layouts.Read(ctx, ix, ix.Layout); err == nil && ix.Shadow.Generation != 0 {
			_, _, err = v.Layouts.Read(ctx, ix, ix.Shadow)
		}

		unread = ix
		if !errors.Is(err, valuetable.ErrNoLayout) {
			return err
		}
	}
}

func (v *Verifier) countRows(ctx context.Context, t *schema.Table, report *Report) error {
	const shownKeys = 5
	reader := t.NewReader(nil)
	row := t.NewRow()
	report.Rows = 0
	return store.EachBatch(ctx, v.Store, t.Source, store.Scan{Columns: reader.Fetch, Bulk: true}, func(rows []store.Row) error {
		for _, stored := range rows {
			if reader.Decode(stored, row) {
				report.Rows++
			}
			if reader.Unreadable > report.Unreadable && len(report.UnreadableKeys) < shownKeys {
				report.UnreadableKeys = append(report.UnreadableKeys, stored.Key)
			}
			report.Unreadable = reader.Unreadable
		}

		return nil
	})
}
