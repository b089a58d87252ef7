package index

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// pageWrite is the reviews that one conditional write of their page decides.
type pageWrite struct {
	index   *schema.Index
	page    *page
	reviews []*review
}

// worthSharing reports whether so many rows are mended faster by rewriting their page.
func worthSharing(rows int, p *page) bool {
	const slotsForEachRow = 16
	return rows >= 2 && rows*slotsForEachRow >= len(p.slots) && len(p.slots) > 0
}

// sharePages divides an index's reviews into those that go through their pages, and
// the others, in order.
func sharePages(ix *schema.Index, reviews []review) (shared []pageWrite, alone []*review) {
	// Until the index is ready, a page's entries may not all be written.
	for i := 0; i < len(reviews) && ix.State == schema.Ready; i++ {
		r := &reviews[i]
		if r.inPage.slot == nil || r.version.Stored != nil || r.rewrite || r.tried || !fitsPage(r.key, r.entry) {
			continue
		}

		if len(shared) == 0 || shared[len(shared)-1].page != r.inPage.page {
			shared = append(shared, pageWrite{index: ix, page: r.inPage.page})
		}
		last := &shared[len(shared)-1]
		last.reviews = append(last.reviews, r)
	}

	// A page on the move belongs to its writer, who may be alive.
	shared = slices.DeleteFunc(shared, func(p pageWrite) bool { return !worthSharing(len(p.reviews), p.page) || p.page.moving() })

	var taken []*review
	for _, p := range shared {
		taken = append(taken, p.reviews...)
	}
	for i := range reviews {
		if len(taken) > 0 && taken[0] == &reviews[i] {
			taken = taken[1:]
		} else {
			alone = append(alone, &reviews[i])
		}
	}
	return shared, alone
}

// writePages moves entries without marking them pending. The page remembers both
// entries of a row instead, until the move is complete. After a crash the edits
// come again, and whoever then finds a row on the move rewrites it.
func (m *mending) writePages(ctx context.Context, t *schema.Table, at *stamp, writes []pageWrite) error {
	if len(writes) == 0 {
		return nil
	}

	// The conditions pick one writer for each page.
	writes, err := m.beginMoves(ctx, at, writes)
	if err != nil {
		return err
	}

	// A row that has got a record of its own meanwhile is no longer the page's to move.
	if err := m.leaveRecordedRows(ctx, writes); err != nil {
		return err
	}

	// Old entries go before new ones come, so that no set has a row twice.
	rows := 0
	for _, p := range writes {
		rows += len(p.reviews)
	}
	removals := indexWrites{mutations: make([]store.Mutation, 0, rows)}
	additions := indexWrites{mutations: make([]store.Mutation, 0, rows)}
	for _, p := range writes {
		for _, r := range p.reviews {
			planMove(t, p.index, r, at.number, &removals, &additions)
		}
	}
	for _, step := range []*indexWrites{&removals, &additions} {
		if !lease.Holds(time.Now(), at.expires) {
			return nil // the next attempt reads the rows again
		}
		if err := m.applyAndInvalidate(ctx, t.ID, step); err != nil {
			return err
		}
	}

	m.endMoves(ctx, at, writes)
	return nil
}

// beginMoves returns the writes that won their pages.
func (m *mending) beginMoves(ctx context.Context, at *stamp, writes []pageWrite) (won []pageWrite, err error) {
	mutations := make([]store.Mutation, len(writes))
	for i, p := range writes {
		for _, r := range p.reviews {
			if slot := r.inPage.slot; !isRecorded(slot.recorded, r.entry, r.key) {
				*slot = slotRecord{rowKey: slot.rowKey, recorded: appendRecorded(nil, r.entry, r.key), moving: true, previous: slot.recorded}
			}
		}
		mutations[i] = p.page.replace(p.index, at.number, at.writer)
	}

	outcomes, err := m.Store.Mutate(ctx, mutations)
	if err != nil && !slices.Contains(outcomes, store.Applied) {
		return nil, err
	}

	for i, p := range writes {
		if outcomes[i] == store.Applied {
			won = append(won, p)
		}
	}
	return won, nil
}

// leaveRecordedRows takes the rows that have records of their own out of the writes,
// and puts their slots back as they were.
func (m *mending) leaveRecordedRows(ctx context.Context, writes []pageWrite) error {
	for len(writes) > 0 {
		ix := writes[0].index
		var keys [][]byte
		count := 0
		for ; count < len(writes) && writes[count].index == ix; count++ {
			for _, r := range writes[count].reviews {
				keys = append(keys, r.key)
			}
		}

		records, err := m.readOwnRecords(ctx, ix, keys)
		if err != nil {
			return err
		}

		for i := range writes[:count] {
			p := &writes[i]
			var kept []*review
			for n, r := range p.reviews {
				if records[n].Stored == nil {
					kept = append(kept, r)
				} else {
					r.inPage.slot.recorded = r.recorded
				}
			}
			records = records[len(p.reviews):]
			p.reviews = kept
		}
		writes = writes[count:]
	}
	return nil
}

// indexWrites are unconditional writes to the tables of indexes.
type indexWrites struct {
	mutations []store.Mutation
	// touched holds, by index ID, the keys that cached sets may hold.
	touched map[uint64][][]byte
	// listed holds the IDs of the sets that the mutations list.
	listed map[string]bool
}

func (w *indexWrites) add(ix *schema.Index, m store.Mutation) {
	if w.touched == nil {
		w.touched = map[uint64][][]byte{}
	}
	w.mutations = append(w.mutations, m)
	w.touched[ix.ID] = append(w.touched[ix.ID], m.Key)
}

// list lists the set that an entry belongs to, once.
func (w *indexWrites) list(t *schema.Table, ix *schema.Index, entryKey []byte, version int64) {
	buckets := valuetable.BucketsOf(t, ix)
	bucket, _ := buckets.Holding(entryKey)
	id := buckets.ID(bucket)
	if w.listed[id] {
		return
	}

	if w.listed == nil {
		w.listed = map[string]bool{}
	}
	w.listed[id] = true
	listing := valuetable.Listing(bucket)
	w.add(ix, schema.Put(ix.Source, listing.Key, listing.Value, version))
}

func planMove(t *schema.Table, ix *schema.Index, r *review, version int64, removals, additions *indexWrites) {
	slot := r.inPage.slot
	if !slot.moving {
		return
	}

	if old := recordedKey(slot.previous, r.key); old != nil && !bytes.Equal(old, r.entry.Key) {
		removals.add(ix, schema.Delete(ix.Source, old, version))
	}
	if r.entry.Key == nil {
		return
	}
	additions.add(ix, schema.Put(ix.Source, r.entry.Key, r.entry.Value, version))

	// What a verified entry relies on must be there before it.
	if r.entry.Expires() != 0 {
		removals.mutations = append(removals.mutations, expiryOf(ix, r.entry, version))
	}
	if !ix.Granularity.Auto() {
		removals.list(t, ix, r.entry.Key, version)
	}
}

func (m *mending) applyAndInvalidate(ctx context.Context, tableID uint64, writes *indexWrites) error {
	if len(writes.mutations) == 0 {
		return nil
	}
	if _, err := m.Store.Mutate(ctx, writes.mutations); err != nil {
		return err
	}

	// Only a catalog read after those writes says which layouts a fill that missed
	// them can have used.
	return m.retry(ctx, tableID, func(t *schema.Table) (bool, error) { return true, m.invalidate(ctx, t, writes.touched) })
}

// endMoves needs no condition: nobody else writes a page that is on the move. If it
// fails, the page's rows are mended one by one from now on, which is only slower.
func (m *mending) endMoves(ctx context.Context, at *stamp, writes []pageWrite) {
	var mutations []store.Mutation
	added := map[*schema.Index]int64{}
	for _, p := range writes {
		for _, r := range p.reviews {
			r.done = true
			if r.inPage.slot.moving {
				added[p.index] += int64(len(r.entry.Key) + len(r.entry.Value))
			}
		}
		if !p.page.moving() {
			continue
		}

		for i := range p.page.slots {
			p.page.slots[i].moving = false
		}
		mutations = append(mutations, store.Mutation{Table: p.index.Source, Key: p.page.key, Puts: []store.Cell{p.page.slotsCell(at.number)}, Lazy: true})
	}

	if len(mutations) > 0 {
		_, _ = m.Store.Mutate(ctx, mutations)
	}
	for ix, size := range added {
		if m.Wrote != nil {
			m.Wrote(ix, size)
		}
	}
}
