package index

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// invalidateRows has the cache drop these rows, if it may hold any of the table's.
func (w *Writer) invalidateRows(ctx context.Context, t *schema.Table, keys [][]byte) error {
	if !t.RowCache.Kept() {
		return nil
	}

	ids := make([]string, len(keys))
	for i, key := range keys {
		ids[i] = sets.RowID(t.ID, t.RowCache.Generation, key)
	}
	return w.Cache.Invalidate(ctx, ids)
}
