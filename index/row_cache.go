package index

import (
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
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

// cachedRow returns a packed row if it exists and is at hand. If it is expected to, and the
// table's rows have lately been there, Redis is tried too.
func (w *Writer) cachedRow(ctx context.Context, t *schema.Table, key []byte, expected bool) []byte {
	if w.patcher == nil || !t.RowCache.Readable() {
		return nil
	}

	block := w.patcher.PeekRow(t.ID, t.RowCache.Generation, key)
	if h := w.habits(t); block == nil && expected && h.triesRedis() {
		block = w.patcher.StoredRow(ctx, t.ID, t.RowCache.Generation, key)
		h.triedRedis(block != nil)
	}
	if block == nil {
		return nil
	}

	if entry, exists := block.Row(); exists && entry.Plain() {
		return entry.PackedRow()
	}
	return nil
}

// RowEntries returns what the cache is to hold of each row: an entry of
// schema.Table.RowEntry's, a pending one while a write may yet land, or none.
func (w *Writer) RowEntries(ctx context.Context, t *schema.Table, keys [][]byte) ([]schema.Entry, error) {
	rows, _, err := protocolOf(t).read(ctx, &write{Writer: w, table: t}, keys, nil)
	if err != nil {
		return nil, err
	}

	d := &deriver{table: t, needs: slices.Repeat([]bool{true}, len(t.Columns)), reader: t.NewReader(nil), row: t.NewRow()}
	versioned := !versioningOf(t).recorded()
	entries := make([]schema.Entry, len(rows))
	for i, stored := range rows {
		stored.Key = keys[i]
		switch {
		case versioned && schema.Marked(stored) != 0:
			entries[i].Value = schema.PendingValue
		case !d.reader.Decode(stored, d.row):
		case versioned:
			entries[i] = t.RowEntry(d.row, schema.VersionOf(stored), 0)
		default:
			entries[i] = t.RowEntry(d.row, schema.Version{}, d.expiry(stored))
		}
	}
	return entries, nil
}

// FenceRow makes sure that the write that has marked a row, if one has, cannot land.
func (w *Writer) FenceRow(ctx context.Context, t *schema.Table, key []byte) error {
	rows, err := w.Store.Get(ctx, t.Source, [][]byte{key}, []store.Column{schema.VersionColumn, schema.MarkColumn})
	if err != nil || schema.Marked(rows[0]) == 0 {
		return err
	}
	_, err = w.Store.Mutate(ctx, []store.Mutation{raised(t, key, schema.VersionOf(rows[0]), schema.Marked(rows[0]))})
	return err
}
