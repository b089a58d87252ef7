package index

import (
	"context"
	"encoding/binary"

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

	due := store.Range{Start: []byte{schema.ExpirySection}, Stop: binary.BigEndian.AppendUint64([]byte{schema.ExpirySection}, uint64(now))}
	return store.EachBatch(ctx, w.Store, ix.Source, store.Scan{Ranges: []store.Range{due}}, func(rows []store.Row) error {
		var suspects []Suspect
		var done []store.Mutation
		for _, row := range rows {
			timestamp := row.Cells[0].Timestamp
			if len(row.Key) > expiryPrefix {
				suspects = append(suspects, Suspect{RowKey: row.Key[expiryPrefix:], Timestamp: timestamp})
			}
			// If the cell has not quite gone, Mend queues it again, above this tombstone.
			done = append(done, schema.Delete(ix.Source, row.Key, timestamp))
		}

		// The queue is cleared last, so that a crash loses no row.
		if err := w.Mend(ctx, t, ix, suspects); err != nil {
			return err
		}
		_, err := w.Store.Mutate(ctx, done)
		return err
	})
}
