package builder

import (
	"context"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// finish partitions the finished entries into sets, and makes the index
// ready. It calls alive after each batch.
func (b Build) finish(ctx context.Context, alive func()) error {
	// An earlier run may have died while it published the layout.
	partitioning := valuetable.Redrawing{Layouts: b.Writer.Layouts, Catalog: b.Writer.Catalog}
	ix, err := partitioning.Complete(ctx, b.Index.ID)
	switch {
	case err != nil:
		return err
	case ix == nil || ix.State == schema.Dropping:
		return b.errDropped()
	case ix.State == schema.Ready:
		return nil
	}

	old, _, err := b.Writer.Layouts.Get(ctx, ix, ix.Layout)
	if err != nil {
		return err
	}

	// A layout is published only after the listings, so a second one means that
	// an earlier run got that far.
	if ix.Layout.Generation == 1 {
		d := valuetable.NewDrawer(ix, old)
		d.Measure(0)
		size, err := b.survey(ctx, d, alive)
		if err != nil {
			return err
		}

		if size.Bytes > worthRecording {
			var flushing sync.WaitGroup
			flushing.Go(func() { b.flush(ctx) })
			defer flushing.Wait()
		}

		next, ref, changed := d.Finish()
		if !ix.Granularity.Auto() {
			ref.Bytes, ref.Rows, ref.Sets = size.Bytes, size.Rows, size.Sets
		}

		if changed || size.Bytes > worthRecording {
			if err := partitioning.Publish(ctx, ix, next, ref); err != nil {
				return err
			}
		}
	}

	// Only now may queries use the index. The wait lets the caller's next one do so,
	// from any process.
	_, err = b.Writer.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		_, ix := s.IndexByID(b.Index.ID)
		if ix == nil || ix.State == schema.Dropping {
			return b.errDropped()
		}
		ix.State = schema.Ready
		return nil
	})
	if err != nil {
		return err
	}
	return b.Writer.Catalog.WaitForRenewal(ctx)
}

// flush moves the new entries from HBase's memory to its files, which scan faster.
func (b Build) flush(ctx context.Context) {
	const patience = 20 * time.Second
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if s, can := b.Writer.Store.(store.Flusher); can {
		_ = s.Flush(ctx, b.Index.Source) // HBase does it by itself in time
	}
}

// worthRecording is the size from which an index's size matters to plans, and is
// worth the wait that publishing takes.
const worthRecording = 1 << 20

// survey gives d the index's entries, or writes the listings of their
// buckets and gives it those.
func (b Build) survey(ctx context.Context, d *valuetable.Drawer, alive func()) (size schema.LayoutRef, err error) {
	ix := b.Index
	buckets := valuetable.BucketsOf(b.Table, b.Index)
	var bucket store.Range
	scan := store.Scan{Ranges: []store.Range{store.PrefixRange([]byte{schema.EntrySection})}, Bulk: true}
	err = store.EachBatch(ctx, b.Writer.Store, ix.Source, scan, func(rows []store.Row) error {
		defer alive()
		var listings []store.Mutation
		for _, row := range rows {
			entry := schema.EntryOf(row)
			size.Rows++
			size.Bytes += int64(sets.EntrySize(entry))
			if ix.Granularity.Auto() {
				d.Add(entry)
			} else if bucket.Stop == nil || !bucket.Contains(row.Key) {
				var whole bool
				if bucket, whole = buckets.Holding(row.Key); whole {
					listing := valuetable.Listing(bucket)
					listings = append(listings, schema.Put(ix.Source, listing.Key, listing.Value, 1))
					d.Add(listing)
					size.Sets++
				}
			}
		}

		if len(listings) == 0 {
			return nil
		}
		_, err := b.Writer.Store.Mutate(ctx, listings)
		return err
	})
	return size, err
}
