package chores

import (
	"context"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/valuetable"
)

// FollowLayouts reads a layout while it is still the shadow, so that no hot query
// has to, and frees those of dropped indexes. Every process runs it, node or not.
func FollowLayouts(ctx context.Context, tables *catalog.Catalog, layouts *valuetable.Layouts) {
	seen := tables.Last()
	for wait.Sleep(ctx, catalog.Renewal) == nil {
		snapshot := tables.Last()
		if snapshot == seen {
			continue
		}

		seen = snapshot
		layouts.Forget(func(id uint64) bool {
			_, ix := snapshot.IndexByID(id)
			return ix == nil && id <= snapshot.LastID
		})

		for _, t := range snapshot.Tables {
			for _, ix := range t.Indexes {
				if ix.State == schema.Ready && ix.Shadow.Generation > ix.Layout.Generation {
					_, _, _ = layouts.Get(ctx, ix, ix.Shadow) // else the first query reads it
				}
			}
		}
	}
}
