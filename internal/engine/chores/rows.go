package chores

import (
	"context"
	"fmt"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// LoadRows implements node.Rows.
func (m *Maintainer) LoadRows(ctx context.Context, ids []string) ([]sets.Packed, error) {
	t, err := m.tableOf(ctx, ids[0])
	if err != nil {
		return nil, err
	}

	keys := make([][]byte, len(ids))
	for i, id := range ids {
		_, _, keys[i] = sets.ParseRow(id)
	}

	entries, err := m.Writer.RowEntries(ctx, t, keys)
	if err != nil {
		return nil, err
	}

	blocks := make([]sets.Packed, len(ids))
	for i, entry := range entries {
		blocks[i] = sets.RowBlock(ids[i], entry.Value)
	}
	return blocks, nil
}

func (m *Maintainer) tableOf(ctx context.Context, rowID string) (*schema.Table, error) {
	id, _, _ := sets.ParseRow(rowID)
	if t := m.Catalog.Last().TableByID(id); t != nil {
		return t, nil
	}

	snapshot, err := m.Catalog.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	if t := snapshot.TableByID(id); t != nil {
		return t, nil
	}
	return nil, fmt.Errorf("table %d has been dropped", id)
}

// keepsRow reports whether writers keep a cached row true, by a snapshot or a later one.
func keepsRow(snapshot *catalog.Snapshot, rowID string) bool {
	id, generation, _ := sets.ParseRow(rowID)
	t := snapshot.TableByID(id)
	if t == nil {
		return id > snapshot.LastID
	}
	return generation > t.RowCache.Generation || (generation == t.RowCache.Generation && t.RowCache.Kept())
}

func (m *Maintainer) fenceRow(ctx context.Context, rowID string) error {
	t, err := m.tableOf(ctx, rowID)
	if err != nil {
		return err
	}
	_, _, key := sets.ParseRow(rowID)
	return m.Writer.FenceRow(ctx, t, key)
}
