package index

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// expiryPrefix is the section byte and the time that begin an expiry's key.
const expiryPrefix = 9

// Settle decides the pending entries in a range.
func (w *Writer) Settle(ctx context.Context, t *schema.Table, ix *schema.Index, r store.Range) error {
	return store.EachBatch(ctx, w.Store, ix.Source, store.Scan{Ranges: []store.Range{r}}, func(rows []store.Row) error {
		var suspects []Suspect
		for _, row := range rows {
			if key := ix.RowKey(row.Key); key != nil && row.Key[0] == schema.EntrySection && schema.EntryOf(row).Pending() {
				suspects = append(suspects, Suspect{key, row.Key, row.Cells[0].Timestamp})
			}
		}
		return w.Mend(ctx, t, ix, suspects)
	})
}

// Expire mends the rows of an attached table that a TTL has changed. Readers do
// not wait for it to stop seeing such a row, but they do to find it by what is
// left of it.
func (w *Writer) Expire(ctx context.Context, t *schema.Table, ix *schema.Index) error {
	now, err := w.StoreClock(ctx)
	if err != nil {
		return err
	}

	due := store.Range{Start: []byte{schema.ExpirySection}, Stop: expiryKey(now, nil)}
	return store.EachBatch(ctx, w.Store, ix.Source, store.Scan{Ranges: []store.Range{due}}, func(rows []store.Row) error {
		var suspects, overdue []Suspect
		var done []store.Mutation
		for _, row := range rows {
			// If the cell has not quite gone, Mend queues it again, above this tombstone.
			timestamp := row.Cells[0].Timestamp
			done = append(done, schema.Delete(ix.Source, row.Key, timestamp))
			if len(row.Key) <= expiryPrefix {
				continue
			}

			s := Suspect{RowKey: row.Key[expiryPrefix:], Timestamp: timestamp}
			if int64(binary.BigEndian.Uint64(row.Key[1:])) < now-overdueMillis {
				overdue = append(overdue, s)
			} else {
				suspects = append(suspects, s)
			}
		}

		changed, err := w.postponeSurvivors(ctx, t, ix, overdue, now)
		if err != nil {
			return err
		}

		// The queue is cleared last, so that a crash loses no row.
		if err := w.Mend(ctx, t, ix, append(suspects, changed...)); err != nil {
			return err
		}
		_, err = w.Store.Mutate(ctx, done)
		return err
	})
}

// overdueMillis is how long after its time a cell may still be there because the
// servers' clocks differ.
const overdueMillis = 2000

func expiryKey(due int64, rowKey []byte) []byte {
	return append(binary.BigEndian.AppendUint64([]byte{schema.ExpirySection}, uint64(due)), rowKey...)
}

// postponeSurvivors finds the rows that outlive the TTL in the catalog, as they do
// after it was raised in HBase. Mending would queue them at once again, for ever. So
// each waits as long again as it has been overdue, while readers check its entry
// against the row. The other suspects are returned.
func (w *Writer) postponeSurvivors(ctx context.Context, t *schema.Table, ix *schema.Index, suspects []Suspect, now int64) (changed []Suspect, err error) {
	if len(suspects) == 0 {
		return nil, nil
	}

	slices.SortFunc(suspects, compareRowKeys)
	reviews := make([]review, len(suspects))
	for i, s := range suspects {
		reviews[i].key = s.RowKey
	}
	m := mending{Writer: w, indexes: []indexReviews{{index: ix, reviews: reviews}}}
	at := w.newStamp()
	if err := m.read(ctx, t, at); err != nil {
		return nil, err
	}

	var later []store.Mutation
	for i, r := range reviews {
		expires := r.entry.Expires()
		if expires == 0 || expires >= now-overdueMillis || r.rewrite || !isRecorded(r.recorded, r.entry, r.key) {
			changed = append(changed, suspects[i])
			continue
		}
		later = append(later, schema.Put(ix.Source, expiryKey(now+(now-expires), r.key), []byte{0}, at.number))
	}

	if len(later) > 0 {
		_, err = w.Store.Mutate(ctx, later)
	}
	return changed, err
}
