package engine

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/valuetable"
)

const (
	// mostFilled bounds the blocks that wait to be judged.
	mostFilled = 16 << 20
	// checkSizesEvery lets a burst of fills end in one redrawing.
	checkSizesEvery = 50 * time.Millisecond
	// fewestMerges makes a redrawing worth every process reading the layout again.
	fewestMerges = 4
	// measureAgainAfter spares the store a small set that redrawing could not merge.
	measureAgainAfter = time.Minute
)

// Filled implements node.Indexes.
func (k *Maintainer) Filled(id string, block sets.Packed) {
	if _, born, _ := sets.Parse(id); born == 0 {
		return // a bucket, whose boundaries the user chose
	}

	k.mu.Lock()
	defer k.mu.Unlock()

	if k.filledBytes < mostFilled {
		k.filled[id] = block
		k.filledBytes = k.filledBytes + len(id) + len(block)
		wait.Signal(k.wake)
	}
}

// misfits are the sets of one index that want other boundaries.
type misfits struct {
	large, small map[string]bool
}

// repartition splits and merges the sets that queries ask for, as they grow and shrink.
func (k *Maintainer) repartition(ctx context.Context) {
	waiting := map[uint64]misfits{}
	measured := map[string]time.Time{}
	for wait.For(ctx, k.wake) == nil && wait.Sleep(ctx, checkSizesEvery) == nil {
		k.mu.Lock()
		filled := k.filled
		k.filled = map[string]sets.Packed{}
		k.filledBytes = 0
		k.mu.Unlock()

		maps.DeleteFunc(measured, func(_ string, when time.Time) bool { return time.Since(when) > measureAgainAfter })
		for id, block := range filled {
			// A pending block is smaller than its set, and will be read again.
			_, recent := measured[id]
			k.checkSize(ctx, waiting, id, block, !recent && !block.Pending())
		}

		for _, index := range slices.Sorted(maps.Keys(waiting)) {
			m := waiting[index]
			if len(m.large) == 0 && len(m.small) < fewestMerges {
				continue
			}

			delete(waiting, index)
			ids := slices.AppendSeq(slices.Collect(maps.Keys(m.large)), maps.Keys(m.small))
			redrawing := valuetable.Redrawing{Layouts: k.engine.layouts, Catalog: k.engine.Catalog}
			redrawing.BeforeUse = func(ctx context.Context, next *valuetable.Layout) { k.prefill(ctx, next, ids) }
			err := redrawing.Redraw(ctx, index, ids)
			k.warn(ctx, "sets not redrawn", err)
			for id := range m.small {
				measured[id] = time.Now()
			}
		}
	}
}

func (k *Maintainer) checkSize(ctx context.Context, waiting map[uint64]misfits, id string, block sets.Packed, mayMerge bool) {
	_, ix := k.engine.Catalog.Last().IndexByID(sets.Index(id))
	if ix == nil {
		return
	}

	ref := ix.Layout
	// A set that is filled ahead of its layout's use will not be filled again.
	if _, born, _ := sets.Parse(id); born > ref.Generation && ix.Shadow.Generation > ref.Generation {
		ref = ix.Shadow
	}

	layout, _, err := k.engine.layouts.Get(ctx, ix, ref)
	if err != nil {
		return
	}

	i := layout.Position(id)
	if i < 0 {
		return
	}

	fit := layout.Judge(ix, i, block)
	// A set that was as small when it was drawn has been merged as far as it can be.
	if fit == valuetable.Fits || (fit == valuetable.TooSmall && (!mayMerge || int64(len(block)) > layout.Bytes(i, i+1)/2)) {
		return
	}

	m, known := waiting[ix.ID]
	if !known {
		m = misfits{map[string]bool{}, map[string]bool{}}
		waiting[ix.ID] = m
	}
	if fit == valuetable.TooLarge {
		m.large[id] = true
		return
	}

	for neighbour := max(i-1, 0); neighbour < min(i+2, layout.Len()); neighbour++ {
		m.small[layout.ID(neighbour)] = true
	}
}

// prefill caches what replaces sets that queries have just asked for, so that a
// hot query stays hot through a redrawing.
func (k *Maintainer) prefill(ctx context.Context, next *valuetable.Layout, replaced []string) {
	var ids []string
	var size int64
	for _, old := range replaced {
		first, end := next.Span(sets.Range(old))
		size += next.Bytes(first, end)
		if size > mostBytes {
			break
		}

		for i := first; i < end; i++ {
			if id := next.ID(i); id != old {
				ids = append(ids, id)
			}
		}
	}

	slices.Sort(ids)
	for batch := range slices.Chunk(slices.Compact(ids), warmBatch) {
		k.engine.Cache.Read(ctx, batch, make([]sets.Packed, len(batch)))
	}
}
