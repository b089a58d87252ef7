package valuetable

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
)

// Redrawing repartitions an index: it replaces the layout while queries and writes
// go on.
//
//  1. The new layout becomes the shadow, by which writers invalidate too.
//  2. Once every process must know, the two change places, and readers use the new one.
//  3. Once every process must know that, the old one is dropped.
//
// Each state is safe to stay in, and any process may take the next step.
type Redrawing struct {
	Layouts *Layouts
	Catalog *catalog.Catalog
	// BeforeUse, if set, may cache sets of the new layout before readers ask for them.
	BeforeUse func(ctx context.Context, next *Layout)
}

// errOvertaken says that another process took the step first.
var errOvertaken = errors.New("the layout has changed")

// Redraw measures the named sets, or all if there are none, and splits and merges
// them as they need. Each node knows only of its own sets, so one that is
// overtaken starts again from its rival's layout.
func (r Redrawing) Redraw(ctx context.Context, indexID uint64, ids []string) error {
	for {
		if err := r.repartition(ctx, indexID, ids); !errors.Is(err, errOvertaken) {
			return err
		}
	}
}

func (r Redrawing) repartition(ctx context.Context, indexID uint64, ids []string) error {
	// An index has room for one shadow, so an earlier change must end first.
	ix, err := r.Complete(ctx, indexID)
	if ix == nil || err != nil {
		return err
	}

	old, _, err := r.Layouts.Get(ctx, ix, ix.Layout)
	if err != nil {
		return err
	}

	positions := old.positionsOf(ids)
	if len(positions) == 0 {
		return nil
	}

	d := NewDrawer(ix, old)
	if err := r.measure(ctx, d, positions); err != nil {
		return err
	}

	next, ref, changed := d.Finish()
	if !changed {
		return nil
	}
	return r.publish(ctx, ix, next, ref)
}

// positionsOf returns, in order, where the named sets are now. No names mean all sets.
func (l *Layout) positionsOf(ids []string) []int {
	var positions []int
	if len(ids) == 0 {
		for i := range l.Len() {
			positions = append(positions, i)
		}
	}

	for _, id := range ids {
		// A set that has been merged meanwhile may merge further; one that was split is done.
		if first, end := l.Span(sets.Range(id)); end == first+1 {
			positions = append(positions, first)
		}
	}

	slices.Sort(positions)
	return l.widen(slices.Compact(positions))
}

// widestBridge is the most sets between two named ones that are measured with them.
const widestBridge = 16

// widen adds to sorted positions the sets that they are likely to merge with. Those between
// them are other nodes', which would each need a layout of their own. And without the empty
// sets beside them, each round of a queue's merges would leave one more for readers to pass.
func (l *Layout) widen(positions []int) (widened []int) {
	next := 0
	for _, i := range positions {
		if i < next {
			continue
		}

		first := i
		if next > 0 && i-next <= widestBridge {
			first = next
		}
		for first > next && l.Bytes(first-1, first) == 0 {
			first--
		}

		next = i + 1
		for next < l.Len() && l.Bytes(next, next+1) == 0 {
			next++
		}

		for ; first < next; first++ {
			widened = append(widened, first)
		}
	}
	return widened
}

// measure gives d the rows of the sets at positions, in one scan.
func (r Redrawing) measure(ctx context.Context, d *Drawer, positions []int) error {
	var ranges []store.Range
	for n, i := range positions {
		keys := sets.Range(d.old.ID(i))
		if n > 0 && positions[n-1] == i-1 {
			ranges[len(ranges)-1].Stop = keys.Stop
		} else {
			ranges = append(ranges, keys)
		}
	}

	var stop []byte // of the set being measured
	err := store.EachBatch(ctx, r.Layouts.store, d.index.Source, store.Scan{Ranges: ranges, Bulk: true}, func(rows []store.Row) error {
		for _, row := range rows {
			for ; bytes.Compare(row.Key, stop) >= 0; positions = positions[1:] {
				d.Measure(positions[0])
				stop = sets.Range(d.old.ID(positions[0])).Stop
			}
			d.Add(schema.EntryOf(row))
		}
		return nil
	})

	// The sets after the last row are empty.
	for _, i := range positions {
		d.Measure(i)
	}
	return err
}

// Publish puts a successor of ix's layout into use, unless another process has
// replaced that layout meanwhile.
func (r Redrawing) Publish(ctx context.Context, ix *schema.Index, next *Layout, ref schema.LayoutRef) error {
	if err := r.publish(ctx, ix, next, ref); !errors.Is(err, errOvertaken) {
		return err
	}
	return nil
}

func (r Redrawing) publish(ctx context.Context, ix *schema.Index, next *Layout, ref schema.LayoutRef) error {
	// The layout is stored before the catalog names it, so whoever hears of it can read it.
	ref, err := r.Layouts.Save(ctx, ix, next, ref)
	if err != nil {
		return err
	}

	// Step 1: writers must invalidate by the new sets before anyone caches one.
	switch err := r.setLayouts(ctx, ix, ix.Layout, ref); {
	case errors.Is(err, errOvertaken):
		return cmp.Or(r.Layouts.Erase(ctx, ix, ref), err)
	case err != nil:
		return err // the catalog may name the layout after all, so it stays
	}

	_, err = r.Complete(ctx, ix.ID)
	return err
}

// Complete finishes a repartitioning that is under way, and returns the index as it
// is then, or nil if it is gone.
func (r Redrawing) Complete(ctx context.Context, indexID uint64) (*schema.Index, error) {
	for {
		snapshot, err := r.Catalog.Refresh(ctx)
		if err != nil {
			return nil, err
		}

		_, ix := snapshot.IndexByID(indexID)
		if ix == nil || ix.Shadow.Generation == 0 {
			return ix, nil
		}
		if err := r.advance(ctx, ix); err != nil && !errors.Is(err, errOvertaken) {
			return nil, err
		}
	}
}

// advance takes the next step. The generations tell which: the shadow is either
// the coming layout or the one before.
func (r Redrawing) advance(ctx context.Context, ix *schema.Index) error {
	if ix.Shadow.Generation > ix.Layout.Generation {
		return r.switchReaders(ctx, ix)
	}
	return r.dropShadow(ctx, ix)
}

// switchReaders is step 2.
func (r Redrawing) switchReaders(ctx context.Context, ix *schema.Index) error {
	// A writer that had not heard of the new sets would leave them stale.
	if err := r.Catalog.WaitOutLease(ctx); err != nil {
		return err
	}

	// From here they may be cached. A failure to do so costs only a miss.
	if r.BeforeUse != nil {
		if next, _, err := r.Layouts.Get(ctx, ix, ix.Shadow); err == nil {
			r.BeforeUse(ctx, next)
		}
	}

	// The old layout stays as the shadow, for the readers that have not heard.
	return r.setLayouts(ctx, ix, ix.Shadow, ix.Layout)
}

// dropShadow is step 3.
func (r Redrawing) dropShadow(ctx context.Context, ix *schema.Index) error {
	// Writers invalidate the old sets until no reader can be using them. An index
	// that is still building has had no readers.
	if ix.State != schema.Building {
		if err := r.Catalog.WaitOutLease(ctx); err != nil {
			return err
		}
	}

	// The catalog forgets the layout before it is erased, so it never names a missing one.
	if err := r.setLayouts(ctx, ix, ix.Layout, schema.LayoutRef{}); err != nil {
		return err
	}
	return r.Layouts.Erase(ctx, ix, ix.Shadow)
}

// setLayouts sets the index's layouts, if they and its state are still as in was.
func (r Redrawing) setLayouts(ctx context.Context, was *schema.Index, layout, shadow schema.LayoutRef) error {
	_, err := r.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
		_, ix := s.IndexByID(was.ID)
		if ix == nil || ix.Layout != was.Layout || ix.Shadow != was.Shadow || ix.State != was.State {
			return errOvertaken
		}
		ix.Layout, ix.Shadow = layout, shadow
		return nil
	})
	return err
}

// Reset replaces a layout that cannot be read. Writers cannot tell which sets to
// invalidate without it, so the index stays out of the cache until all have heard.
func (r Redrawing) Reset(ctx context.Context, was *schema.Index) error {
	edits := []func(*schema.Index){
		// Readers leave the cache, whose sets are about to lose their invalidations.
		func(ix *schema.Index) { ix.Uncached = true },

		// A new generation gives one set, under a name that no cache holds.
		func(ix *schema.Index) {
			next := max(ix.Layout.Generation, ix.Shadow.Generation) + 1
			ix.Layout = schema.LayoutRef{Generation: next}
			ix.Shadow = schema.LayoutRef{}
		},

		// Every writer knows that set by now, so readers may return.
		func(ix *schema.Index) { ix.Uncached = false },
	}

	for _, edit := range edits {
		_, err := r.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
			if _, ix := s.IndexByID(was.ID); ix != nil {
				edit(ix)
			}
			return nil
		})
		if err != nil {
			return err
		}
		if err := r.Catalog.WaitOutLease(ctx); err != nil {
			return err
		}
	}

	return errors.Join(
		r.Layouts.Erase(ctx, was, was.Layout),
		r.Layouts.Erase(ctx, was, was.Shadow),
		r.Redraw(ctx, was.ID, nil),
	)
}
