package chores

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/engine/setreader"
	"github.com/hibase-db/hibase/valuetable"
)

const (
	// mostFilled bounds the blocks that wait for their size to be checked.
	mostFilled = 16 << 20
	// checkSizesEvery lets a burst of fills end in one repartitioning.
	checkSizesEvery = 50 * time.Millisecond
	// fewestMerges makes a new layout worth every process reading the layout again.
	fewestMerges = 4
	// measureAgainAfter spares the store a small set that could not be merged.
	measureAgainAfter = time.Minute
)

// Filled implements node.Indexes.
func (m *Maintainer) Filled(id string, block sets.Packed) {
	if _, born, _ := sets.Parse(id); born == 0 {
		return // a bucket, whose boundaries the user chose
	}

	m.mu.Lock()
	defer m.mu.Unlock()

	if m.filledBytes < mostFilled {
		m.filled[id] = block
		m.filledBytes += len(id) + len(block)
		wait.Signal(m.wake)
	}
}

// misfits are the sets of one index that want other boundaries.
type misfits struct {
	large, small map[string]bool
}

// repartition splits and merges the sets that queries ask for, as they grow and shrink.
func (m *Maintainer) repartition(ctx context.Context) {
	waiting := map[uint64]misfits{}
	measured := map[string]time.Time{}
	for wait.For(ctx, m.wake) == nil && wait.Sleep(ctx, checkSizesEvery) == nil {
		m.mu.Lock()
		filled := m.filled
		m.filled = map[string]sets.Packed{}
		m.filledBytes = 0
		m.mu.Unlock()

		maps.DeleteFunc(measured, func(_ string, when time.Time) bool { return time.Since(when) > measureAgainAfter })
		for id, block := range filled {
			// A pending block is smaller than its set, and will be read again.
			// An empty one cannot wait: it stays cached, and nothing would bring it up again.
			_, recent := measured[id]
			m.checkSize(ctx, waiting, id, block, (!recent || block.Len() == 0) && !block.Pending())
		}

		for _, index := range slices.Sorted(maps.Keys(waiting)) {
			sizes := waiting[index]
			if len(sizes.large) == 0 && len(sizes.small) < fewestMerges {
				continue
			}

			delete(waiting, index)
			ids := slices.AppendSeq(slices.Collect(maps.Keys(sizes.large)), maps.Keys(sizes.small))
			redrawing := valuetable.Redrawing{Layouts: m.Layouts, Catalog: m.Catalog}
			redrawing.BeforeUse = func(ctx context.Context, next *valuetable.Layout) { m.prefill(ctx, next, ids) }
			err := redrawing.Redraw(ctx, index, ids)
			m.warn(ctx, "sets not redrawn", err)
			for id := range sizes.small {
				measured[id] = time.Now()
			}
		}
	}
}

func (m *Maintainer) checkSize(ctx context.Context, waiting map[uint64]misfits, id string, block sets.Packed, mayMerge bool) {
	_, ix := m.Catalog.Last().IndexByID(sets.Index(id))
	if ix == nil {
		return
	}

	ref := ix.Layout
	// A set that is filled ahead of its layout's use will not be filled again.
	if _, born, _ := sets.Parse(id); born > ref.Generation && ix.Shadow.Generation > ref.Generation {
		ref = ix.Shadow
	}

	layout, _, err := m.Layouts.Get(ctx, ix, ref)
	if err != nil {
		return
	}

	i := layout.Position(id)
	if i < 0 {
		return
	}

	fit := layout.Judge(ix, i, block)
	// A set that was as small when its boundaries were chosen has been merged as far as it can be.
	if fit == valuetable.Fits || (fit == valuetable.TooSmall && (!mayMerge || int64(len(block)) > layout.Bytes(i, i+1)/2)) {
		return
	}

	sizes, known := waiting[ix.ID]
	if !known {
		sizes = misfits{map[string]bool{}, map[string]bool{}}
		waiting[ix.ID] = sizes
	}
	if fit == valuetable.TooLarge {
		sizes.large[id] = true
		return
	}

	for neighbour := max(i-1, 0); neighbour < min(i+2, layout.Len()); neighbour++ {
		sizes.small[layout.ID(neighbour)] = true
	}
}

// prefill caches what replaces sets that queries have just asked for, so that a
// hot query stays hot through a change of layout.
func (m *Maintainer) prefill(ctx context.Context, next *valuetable.Layout, replaced []string) {
	var ids []string
	var size int64
	for _, old := range replaced {
		first, end := next.Span(sets.Range(old))
		size += next.Bytes(first, end)
		if size > setreader.MostBytes {
			break
		}

		for i := first; i < end; i++ {
			if id := next.ID(i); id != old {
				ids = append(ids, id)
			}
		}
	}

	slices.Sort(ids)
	for batch := range slices.Chunk(slices.Compact(ids), setreader.FillBatch) {
		m.Cache.Read(ctx, batch, make([]sets.Packed, len(batch)))
	}
}
