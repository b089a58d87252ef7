package index

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// move is what one write does to one index.
type move struct {
	index *schema.Index
	// entry is the row's entry from now on; it has no key if the row is gone.
	entry schema.Entry
	// others are entries that the row may have had.
	others [][]byte
	// relist lists the entry's set even if this writer has done so before.
	relist bool
}

func newMove(ix *schema.Index, entry schema.Entry, others ...[]byte) move {
	m := move{index: ix, entry: entry}
	for _, key := range others {
		same := func(other []byte) bool { return bytes.Equal(key, other) }
		if key != nil && !same(entry.Key) && !slices.ContainsFunc(m.others, same) {
			m.others = append(m.others, key)
		}
	}
	return m
}

// keys returns every entry that the move touches.
func (m move) keys() [][]byte {
	if m.entry.Key == nil {
		return m.others
	}
	return append(slices.Clip(m.others), m.entry.Key)
}

// rowWrite is one row's part in a batch: its moves, and the conditional write that
// decides whether they happen.
type rowWrite struct {
	guard store.Mutation
	moves []move
}

// pendingMarks is step 2's writes, and what step 3 must invalidate.
type pendingMarks struct {
	puts []store.Mutation
	// touched holds the keys written in each index's table.
	touched map[uint64][][]byte
	// listed holds the sets that the puts list.
	listed map[string]struct{}
}

// markPending runs steps 2 and 3. With an intent, it fails if the table has gained an
// index that the steps do not keep up.
func (w *Writer) markPending(ctx context.Context, t *schema.Table, at *stamp, writes []rowWrite, intent *store.Mutation) error {
	a := pendingMarks{touched: map[uint64][][]byte{}, listed: map[string]struct{}{}}
	for _, s := range writes {
		for _, m := range s.moves {
			w.markMove(&a, t, m, at.number)
		}
	}
	if intent != nil {
		a.puts = append(a.puts, *intent)
	}
	if len(a.puts) == 0 {
		return nil
	}

	for i := range a.puts {
		a.puts[i].Lazy = w.OneLog
	}
	if _, err := w.Store.Mutate(ctx, a.puts); err != nil {
		return err
	}

	// Only a catalog read after those writes says which layouts a fill that missed
	// them can have used.
	snapshot, err := w.Catalog.Current(ctx)
	if err != nil {
		return err
	}

	latest := snapshot.TableByID(t.ID)
	if latest == nil || (intent != nil && slices.ContainsFunc(latest.Indexes, func(ix *schema.Index) bool { return t.Index(ix.ID) == nil })) {
		return errCatalogMoved
	}
	if err := w.invalidate(ctx, latest, a.touched); err != nil {
		return err
	}
	w.rememberListed(a.listed)
	return nil
}

func (w *Writer) markMove(a *pendingMarks, t *schema.Table, m move, version int64) {
	ix := m.index
	put := func(key, value []byte) {
		a.puts = append(a.puts, schema.Put(ix.Source, key, value, version))
		a.touched[ix.ID] = append(a.touched[ix.ID], key)
	}

	for _, key := range m.keys() {
		put(key, schema.PendingValue)
	}
	if m.entry.Key == nil {
		return
	}
	if m.entry.Expires() != 0 {
		a.puts = append(a.puts, expiryOf(ix, m.entry, version))
	}
	if ix.Granularity.Auto() {
		return
	}

	buckets := valuetable.BucketsOf(t, ix)
	bucket, _ := buckets.Holding(m.entry.Key)
	id := buckets.ID(bucket)
	if _, done := a.listed[id]; !done && (m.relist || !w.hasListed(id)) {
		listing := valuetable.Listing(bucket)
		put(listing.Key, listing.Value)
		a.listed[id] = struct{}{}
	}
}

func expiryOf(ix *schema.Index, e schema.Entry, version int64) store.Mutation {
	key := binary.BigEndian.AppendUint64([]byte{schema.ExpirySection}, uint64(e.Expires()))
	return schema.Put(ix.Source, append(key, ix.RowKey(e.Key)...), []byte{0}, version)
}

func (w *Writer) hasListed(id string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	_, listed := w.listed[id]
	return listed
}

func (w *Writer) rememberListed(ids map[string]struct{}) {
	const most, longest = 1 << 16, 256
	w.mu.Lock()
	defer w.mu.Unlock()

	for id := range ids {
		if len(w.listed) >= most {
			clear(w.listed)
		}
		if len(id) <= longest {
			w.listed[id] = struct{}{}
		}
	}
}

// invalidate drops the sets that hold these keys of each index's table.
func (w *Writer) invalidate(ctx context.Context, t *schema.Table, touched map[uint64][][]byte) error {
	var ids []string
	for _, ix := range t.Indexes {
		keys := touched[ix.ID]
		if len(keys) == 0 || ix.Cache == schema.CacheOff {
			continue
		}

		section := valuetable.Section(ix)
		buckets := valuetable.BucketsOf(t, ix)
		for _, key := range keys {
			if key[0] == schema.EntrySection && !section.Contains(key) {
				if bucket, ok := buckets.Holding(key); ok {
					ids = append(ids, buckets.ID(bucket))
				}
			}
		}

		for _, ref := range []schema.LayoutRef{ix.Layout, ix.Shadow} {
			if ref.Generation == 0 || !slices.ContainsFunc(keys, section.Contains) {
				continue
			}

			layout, _, err := w.Layouts.Get(ctx, ix, ref)
			if err != nil {
				return err
			}

			for _, key := range keys {
				if section.Contains(key) {
					ids = append(ids, layout.ID(layout.Find(key)))
				}
			}
		}
	}
	slices.Sort(ids)
	return w.Cache.Invalidate(ctx, slices.Compact(ids))
}

func guards(writes []rowWrite) []store.Mutation {
	mutations := make([]store.Mutation, len(writes))
	for i, s := range writes {
		mutations[i] = s.guard
	}
	return mutations
}

// markVerified runs step 5 for the steps whose guard was applied. If it fails, their
// entries stay pending, which is slower to read and just as true.
func (w *Writer) markVerified(ctx context.Context, at *stamp, writes []rowWrite, outcomes []store.Outcome) error {
	if !lease.Holds(time.Now(), at.expires) {
		return nil
	}

	var mutations []store.Mutation
	added := map[*schema.Index]int64{}
	for i, s := range writes {
		if outcomes[i] != store.Applied {
			continue
		}

		for _, m := range s.moves {
			for _, key := range m.others {
				mutations = append(mutations, schema.Delete(m.index.Source, key, at.number))
			}
			if m.entry.Key != nil && !slices.Contains(at.early, m.index) {
				mutations = append(mutations, schema.Put(m.index.Source, m.entry.Key, m.entry.Value, at.number))
				added[m.index] += int64(len(m.entry.Key) + len(m.entry.Value))
			}
		}
	}

	if len(mutations) == 0 {
		return nil
	}

	for i := range mutations {
		mutations[i].Lazy = true
	}

	_, err := w.Store.Mutate(ctx, mutations)
	for ix, size := range added {
		if w.Wrote != nil {
			w.Wrote(ix, size)
		}
	}
	return err
}
