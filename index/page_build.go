package index

import (
	"bytes"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Claim reserves the pages of a batch that has all the rows of a range. It must come
// before Write, and after the Claim of the range before it: together the ranges
// cover a split, to its very end. It does nothing for an index without pages.
//
// Of two builds of one split, the first to claim a key writes its pages. It may have
// died since, so the other mends those rows one by one.
func (b *Backfill) Claim(ctx context.Context, batch *Batch, keys store.Range) error {
	if !b.index.Paged {
		return nil
	}

	for !keys.Empty() {
		// Right after its own extent, a build can only meet one that begins there.
		// Elsewhere it may be in the middle of one.
		other, taken := b.writer.extents.find(b.index.ID, keys.Start)
		if !taken && !b.leading {
			var err error
			if other, taken, err = b.extentAt(ctx, keys.Start); err != nil {
				return err
			}
		}

		if !taken {
			mine, pages := batch.paginate(keys)
			var err error
			if other, taken, err = b.claimExtent(ctx, mine); err != nil {
				return err
			}
			if !taken {
				batch.pages = pages
				b.leading = true
				return nil
			}
		}

		// An extent that spans several batches is seen to by the first.
		if b.lastMet == nil || !b.lastMet.Contains(keys.Start) {
			batch.abandoned = append(batch.abandoned, other.pageKeys()...)
		}
		b.lastMet = &other.Range
		b.leading = false

		if len(other.Stop) == 0 {
			return nil
		}
		keys.Start = other.Stop
	}
	return nil
}

// extentAt returns the extent that covers a row key, if there is one.
func (b *Backfill) extentAt(ctx context.Context, rowKey []byte) (extent, bool, error) {
	e, found, err := b.writer.extentBefore(ctx, b.index, rowKey)
	return e, found && e.Contains(rowKey), err
}

// claimExtent stores an extent, or returns the one that has taken its place. After a
// lost reply that may be its own.
func (b *Backfill) claimExtent(ctx context.Context, mine extent) (other extent, taken bool, err error) {
	err = b.writer.retry(ctx, b.table.ID, func(*schema.Table) (bool, error) {
		outcomes, failure := b.writer.Store.Mutate(ctx, []store.Mutation{mine.claim(b.index)})
		if outcomes[0] == store.Applied || outcomes[0] == store.Refused {
			return true, failure
		}

		var err error
		other, taken, err = b.extentAt(ctx, mine.Start)
		return taken, err
	})
	return other, taken, err
}

// paginate packs the records of the batch's rows in a range into pages.
func (batch *Batch) paginate(keys store.Range) (e extent, pages []*page) {
	e.Range = keys
	recorded := make([]byte, 0, 40*len(batch.rowKeys))
	var last *page
	size := 0
	for i, rowKey := range batch.rowKeys {
		entry := batch.entry(i)
		if !keys.Contains(rowKey) || !fitsPage(rowKey, entry) {
			continue
		}

		// A page begins at the shortest key that sets it apart from the one before.
		if last == nil || len(last.slots) == pageRows || size >= pageBytes {
			start := keys.Start
			if last != nil {
				start = rowKey[:sharedPrefix(last.slots[len(last.slots)-1].rowKey, rowKey)+1]
			}
			e.starts = appendSized(e.starts, start)
			last = &page{key: inSection(schema.PageSection, start), slots: make([]slotRecord, 0, pageRows)}
			pages = append(pages, last)
			size = 0
		}

		from := len(recorded)
		recorded = appendRecorded(recorded, entry, rowKey)
		last.slots = append(last.slots, slotRecord{rowKey: rowKey, recorded: slices.Clip(recorded[from:])})
		size += len(entry.Key) + recordedHashSize
	}
	return e, pages
}

// writePages stores a batch's pages, and reports for each of its rows whether a page
// now answers for it.
func (b *Backfill) writePages(ctx context.Context, batch *Batch) (won []bool, err error) {
	won = make([]bool, len(batch.rowKeys))
	if len(batch.pages) == 0 {
		return won, nil
	}

	mutations := make([]store.Mutation, len(batch.pages))
	for i, p := range batch.pages {
		mutations[i] = p.replace(b.index, backfillVersion, 0)
	}
	outcomes, err := b.writer.Store.Mutate(ctx, mutations)
	if err != nil && ctx.Err() != nil {
		return nil, err
	}

	// A Sync that came first has not seen the page, and so knows nothing of its entry.
	records, err := b.writer.readOwnRecords(ctx, b.index, batch.rowKeys)
	if err != nil {
		return nil, err
	}

	row := 0
	for i, p := range batch.pages {
		if outcomes[i] != store.Applied {
			batch.abandoned = append(batch.abandoned, p.key)
			continue
		}
		for _, slot := range p.slots {
			for !bytes.Equal(batch.rowKeys[row], slot.rowKey) {
				row++
			}
			won[row] = records[row].Stored == nil
		}
	}
	return won, nil
}

// closePages returns the rows of pages whose build may have died before their entries.
// It stores empty those that are missing, so that none can come once the index is ready.
func (b *Backfill) closePages(ctx context.Context, keys [][]byte) (rows []Suspect, err error) {
	if len(keys) == 0 {
		return nil, nil
	}

	err = b.writer.retry(ctx, b.table.ID, func(*schema.Table) (bool, error) {
		pages, err := b.writer.getPages(ctx, b.index, keys, nil)
		if err != nil {
			return false, err
		}

		rows = nil
		var closings []store.Mutation
		for _, p := range pages {
			if p.version.Stored == nil {
				closings = append(closings, p.replace(b.index, backfillVersion, 0))
			}
			for _, slot := range p.slots {
				rows = append(rows, Suspect{RowKey: slot.rowKey})
			}
		}
		if len(closings) == 0 {
			return true, nil
		}

		// The next read tells how they went.
		if outcomes, err := b.writer.Store.Mutate(ctx, closings); slices.Contains(outcomes, store.Refused) {
			return false, err
		}
		return false, nil
	})
	return rows, err
}
