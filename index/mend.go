package index

import (
	"bytes"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Suspect is a row whose entries in an index may be wrong.
type Suspect struct {
	RowKey []byte
	// EntryKey, if set, is an entry that claims the row, and Timestamp its cell's.
	EntryKey  []byte
	Timestamp int64
}

func compareRowKeys(a, b Suspect) int { return bytes.Compare(a.RowKey, b.RowKey) }

// Mend rewrites the suspects' entries from their rows, beside live writes.
func (w *Writer) Mend(ctx context.Context, t *schema.Table, ix *schema.Index, suspects []Suspect) error {
	m := mending{Writer: w}
	var reviews []review
	for _, s := range slices.SortedFunc(slices.Values(suspects), compareRowKeys) {
		if len(reviews) == 0 || !bytes.Equal(reviews[len(reviews)-1].key, s.RowKey) {
			reviews = append(reviews, review{key: s.RowKey, rewrite: true})
		}
		last := &reviews[len(reviews)-1]
		last.claims = append(last.claims, s.EntryKey)
		m.floor = max(m.floor, s.Timestamp)
	}

	m.add(ix, reviews, false)
	return m.run(ctx, t.ID)
}

// Sync makes every index of an attached table, and its cached rows, follow these
// distinct rows as they are now. It may run twice, or twice at once. Rows whose
// entries HBase would refuse are left out of the index, and reported.
func (w *Writer) Sync(ctx context.Context, tableID uint64, keys [][]byte) (refused []error, err error) {
	return w.SyncColumns(ctx, tableID, keys, nil)
}

// SyncColumns is Sync for edits that touched only these columns, or with none, any.
// Every edit of another column must get a Sync of its own.
func (w *Writer) SyncColumns(ctx context.Context, tableID uint64, keys [][]byte, edited []store.Column) (refused []error, err error) {
	// The rows have changed already, so this catalog knows of every cache that can
	// hold them as they were.
	snapshot, err := w.Catalog.Current(ctx)
	if err != nil {
		return nil, err
	}
	t := snapshot.TableByID(tableID)
	if t == nil {
		return nil, nil
	}
	if err := w.invalidateRows(ctx, t, keys); err != nil {
		return nil, err
	}

	m := mending{Writer: w}
	keys = slices.SortedFunc(slices.Values(keys), bytes.Compare)
	for _, ix := range t.Indexes {
		reviews := make([]review, len(keys))
		for i, key := range keys {
			reviews[i].key = key
		}
		m.add(ix, reviews, !usesAny(t, ix, edited))
	}

	err = m.run(ctx, tableID)
	return m.refused, err
}

// usesAny reports whether an index's entries may be made from one of these columns.
func usesAny(t *schema.Table, ix *schema.Index, columns []store.Column) bool {
	for i, needed := range ix.Needs(t) {
		if c := &t.Columns[i]; needed && !t.InKey(i) && store.Selects(columns, c.Family, c.Qualifier) {
			return true
		}
	}
	return len(columns) == 0
}
