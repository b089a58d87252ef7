package engine

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/query"
)

// absentRow is not nil, which would send the query to the store.
var absentRow = []byte{}

// CachedRows implements query.RowCache.
func (s *source) CachedRows(ctx context.Context, t *schema.Table, keys, packed [][]byte, stats *query.Stats) {
	clear(packed)
	if s.NoCache {
		return
	}

	// The blocks borrow the caller's slice, and are replaced by their rows in place.
	blocks := sets.Blocks(packed)
	found := s.Cache.ReadRows(ctx, t.ID, t.RowCache.Generation, keys, blocks)
	stats.Sets += len(keys)
	stats.CacheHits += found.Hits
	stats.LocalHits += found.Local
	stats.StoreRows += found.Rows

	for i, block := range blocks {
		if block != nil {
			packed[i] = s.rowIn(ctx, block)
		}
	}
}

// rowIn returns nil for a row that only the store can tell: one that a write is busy
// with, or that a TTL has changed.
func (s *source) rowIn(ctx context.Context, block sets.Packed) []byte {
	entry, exists := block.Row()
	switch {
	case !exists:
		return absentRow
	case entry.Plain():
		return entry.PackedRow()
	case entry.Pending():
		return nil
	}

	if now, err := s.StoreClock.Now(ctx); err != nil || now >= entry.Expires() {
		return nil
	}
	return entry.PackedRow()
}
