package index

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// largestPatches is the most bytes that one write patches. A larger one invalidates.
const largestPatches = sets.LargestRow

// Patcher is a Cache that can keep sets and rows cached through a write.
type Patcher interface {
	// Hold begins step 3, which then runs beside step 2.
	Hold(ctx context.Context, patches []sets.Patch) sets.Hold
	// PeekRow returns a row's set if that costs no call, and StoredRow if it costs one
	// that is far cheaper than the store's.
	PeekRow(table, generation uint64, key []byte) sets.Packed
	StoredRow(ctx context.Context, table, generation uint64, key []byte) sets.Packed
}

// touch is a key that a write changes in an index's table.
type touch struct {
	index uint64
	// value is the key's from then on, or nil if it is deleted.
	key, value []byte
	// write is the place of the row's write, or listing.
	write int
}

// listing marks the touch that lists a set. It stands whatever becomes of the write.
const listing = -1

// cacheWork is step 3: the patches to hold, and the sets to invalidate after step 2.
type cacheWork struct {
	patches []sets.Patch
	// writes holds the place of each patch's write.
	writes []int
	drops  []string
}

// planCacheWork patches only sets that every writer is sure to know of. A write that
// passed an owner by could not overtake an outcome on its way there.
func (w *Writer) planCacheWork(ctx context.Context, t *schema.Table, at *stamp, writes []rowWrite, touches []touch, mayPatch bool) (work cacheWork, err error) {
	add := func(id string, key, value []byte, write int, known bool) {
		if known && mayPatch && write != listing {
			work.patches = append(work.patches, sets.Patch{ID: id, Version: at.number, Key: key, Value: value})
			work.writes = append(work.writes, write)
		} else {
			work.drops = append(work.drops, id)
		}
	}

	for _, touched := range touches {
		ix := t.Index(touched.index)
		err := w.eachSet(ctx, t, ix, touched.key, func(id string, inUse bool) {
			add(id, touched.key, touched.value, touched.write, inUse && ix.State == schema.Ready && !ix.Uncached)
		})
		if err != nil {
			return work, err
		}
	}

	for i, s := range writes {
		if s.cached != rowUntouched && t.RowCache.Kept() {
			add(sets.RowID(t.ID, t.RowCache.Generation, s.guard.Key), nil, s.packed, i, s.cached == rowKnown && t.RowCache.Readable())
		}
	}
	return work, nil
}

// worthPatching says no to a write so large that its sets are better read again.
func worthPatching(writes []rowWrite, touches []touch) bool {
	size := 0
	for _, touched := range touches {
		size += len(touched.key) + len(touched.value)
	}
	for _, s := range writes {
		size += len(s.packed)
	}
	return len(writes) <= smallBatch && len(writes)+len(touches) <= sets.MostPatches && size <= largestPatches
}

// eachSet visits the sets that hold a key of an index's table, if the index is cached:
// the one that readers use, and another if the layout is being changed.
func (w *Writer) eachSet(ctx context.Context, t *schema.Table, ix *schema.Index, key []byte, visit func(id string, inUse bool)) error {
	if ix == nil || ix.Cache == schema.CacheOff {
		return nil
	}

	if !valuetable.Section(ix).Contains(key) {
		buckets := valuetable.BucketsOf(t, ix)
		if key[0] == schema.EntrySection {
			if bucket, ok := buckets.Holding(key); ok {
				visit(buckets.ID(bucket), true)
			}
		}
		return nil
	}

	visited := ""
	for _, ref := range [...]schema.LayoutRef{ix.Layout, ix.Shadow} {
		if ref.Generation == 0 {
			continue
		}

		layout, _, err := w.Layouts.Get(ctx, ix, ref)
		if err != nil {
			return err
		}
		if id := layout.ID(layout.Find(key)); id != visited {
			visit(id, ref == ix.Layout)
			visited = id
		}
	}
	return nil
}

// invalidate drops the sets that hold these keys of each index's table.
func (w *Writer) invalidate(ctx context.Context, t *schema.Table, touched map[uint64][][]byte) error {
	ids := map[string]struct{}{}
	for _, ix := range t.Indexes {
		for _, key := range touched[ix.ID] {
			if err := w.eachSet(ctx, t, ix, key, func(id string, _ bool) { ids[id] = struct{}{} }); err != nil {
				return err
			}
		}
	}
	return w.invalidateSets(ctx, slices.Collect(maps.Keys(ids)))
}

func (w *Writer) invalidateSets(ctx context.Context, ids []string) error {
	slices.Sort(ids)
	return w.Cache.Invalidate(ctx, slices.Compact(ids))
}

// beginHold starts on a write's patches, if it has any.
func (w *Writer) beginHold(ctx context.Context, at *stamp, work cacheWork) {
	if len(work.patches) > 0 {
		at.hold = w.patcher.Hold(ctx, work.patches)
		at.heldWrites = work.writes
	}
}

func (s *stamp) secureHold(ctx context.Context, marked time.Time) error {
	if s.hold == nil {
		return nil
	}
	return s.hold.Secure(ctx, marked)
}

// endHold tells the cache what became of the writes, if that is still to do. No outcomes
// means that none was sent.
func (s *stamp) endHold(outcomes []store.Outcome) {
	if s.hold == nil {
		return
	}

	s.hold.End(func(patch int) sets.Stage {
		switch {
		case outcomes == nil:
			return sets.Rejected
		case outcomes[s.heldWrites[patch]] == store.Applied:
			return sets.Applied
		case outcomes[s.heldWrites[patch]] == store.Unknown:
			return sets.Unknown
		}
		return sets.Rejected
	})
	s.hold = nil
}
