package chores

import (
	"context"
	"errors"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/valuetable"
)

// ReadAhead fetches what writes need from the catalog's table, the layouts and the
// store's time, so that they can go on if its region server is lost. A process that
// ends within one renewal reads only what it uses.
func ReadAhead(ctx context.Context, tables *catalog.Catalog, layouts *valuetable.Layouts, storeClock func(context.Context) (int64, error)) {
	var done *catalog.Snapshot
	for failures := 0; wait.Sleep(ctx, catalog.Renewal<<min(failures, 8)) == nil; {
		// In format 1 no statement outlives the catalog's table.
		snapshot := tables.Last()
		if snapshot == done || snapshot.Format < 2 {
			continue
		}

		var err error
		for _, t := range snapshot.Tables {
			err = errors.Join(err, readLayouts(ctx, layouts, t))
			if t.Attached != nil {
				_, clockErr := storeClock(ctx)
				err = errors.Join(err, clockErr)
			}
		}

		failures++
		if err == nil {
			done = snapshot
			failures = 0
		}
	}
}

func readLayouts(ctx context.Context, layouts *valuetable.Layouts, t *schema.Table) error {
	for _, ix := range t.Indexes {
		for _, ref := range []schema.LayoutRef{ix.Layout, ix.Shadow} {
			if ref.ID == 0 || ix.Cache == schema.CacheOff {
				continue
			}

			// One that is damaged stays so, until a repair changes the catalog.
			if _, _, err := layouts.Get(ctx, ix, ref); err != nil && !errors.Is(err, valuetable.ErrNoLayout) {
				return err
			}
		}
	}

	return nil
}
