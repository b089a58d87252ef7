package builder

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// finish partitions the finished entries into sets, and makes the index ready.
func (r *run) finish(ctx context.Context) error {
	// An earlier run may have died while it published the layout.
	partitioning := valuetable.Redrawing{Layouts: r.Writer.Layouts, Catalog: r.Writer.Catalog}
	ix, err := partitioning.Complete(ctx, r.Index.ID)
	switch {
	case err != nil:
		return err
	case ix == nil || ix.State == schema.Dropping:
		return r.errDropped()
	case ix.State == schema.Ready:
		return nil
	}

	old, _, err := r.Writer.Layouts.Get(ctx, ix, ix.Layout)
	if err != nil {
		return err
	}

	// A layout is published only after the listings, so a second one means that
	// an earlier run got that far.
	if ix.Layout.Generation == 1 {
		d := valuetable.NewDrawer(ix, old)
		d.Measure(0)
		size, err := r.survey(ctx, d)
		if err != nil {
			return err
		}

		if size.Bytes > worthRecording {
			var flushing sync.WaitGroup
			flushing.Go(func() { r.flush(ctx) })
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
	_, err = r.Writer.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		_, ix := s.IndexByID(r.Index.ID)
		if ix == nil || ix.State == schema.Dropping {
			return r.errDropped()
		}
		ix.State = schema.Ready
		return nil
	})
	if err != nil {
		return err
	}
	return r.Writer.Catalog.WaitForRenewal(ctx)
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
func (r *run) survey(ctx context.Context, d *valuetable.Drawer) (size schema.LayoutRef, err error) {
	ix := r.Index
	buckets := valuetable.BucketsOf(r.Table, ix)
	var bucket store.Range
	scan := store.Scan{Ranges: []store.Range{store.PrefixRange([]byte{schema.EntrySection})}, Bulk: true}
	err = store.EachBatch(ctx, r.Writer.Store, ix.Source, scan, func(rows []store.Row) error {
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

		most, _ := r.strain.state()
		for part := range slices.Chunk(listings, most) {
			if _, err := r.Writer.Store.Mutate(ctx, part); err != nil {
				return err
			}
		}

		// Hadoop kills a task that stays silent.
		r.strain.progressed()
		r.report()
		return nil
	})
	return size, err
}
