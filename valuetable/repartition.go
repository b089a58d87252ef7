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

// Redrawing replaces an index's layout while queries and writes go on:
//
//  1. The new layout becomes the shadow, by which writers invalidate too.
//  2. Once that has spread, the two change places, and readers use the new one.
//  3. Once that has spread, the old one is dropped.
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
		if err := r.redraw(ctx, indexID, ids); !errors.Is(err, errOvertaken) {
			return err
		}
	}
}

func (r Redrawing) redraw(ctx context.Context, indexID uint64, ids []string) error {
	ix, err := r.Complete(ctx, indexID)
	if ix == nil || err != nil {
		return err
	}

	old, _, err := r.Layouts.Get(ctx, ix, ix.Layout)
	if err != nil {
		return err
	}

	var positions []int
	for i := 0; len(ids) == 0 && i < old.Len(); i++ {
		positions = append(positions, i)
	}

	for _, id := range ids {
		// A set that has been merged meanwhile may merge further; one that was split is done.
		if first, end := old.Span(sets.Range(id)); end == first+1 {
			positions = append(positions, first)
		}
	}

	slices.Sort(positions)
	if len(positions) == 0 {
		return nil
	}

	d := NewDrawer(ix, old)
	if err := r.measure(ctx, d, slices.Compact(positions)); err != nil {
		return err
	}
	if next, ref, changed := d.Finish(); changed {
		return r.publish(ctx, ix, next, ref)
	}
	return nil
}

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

	var stop []byte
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

	for _, i := range positions {
		d.Measure(i)
	}
	return err
}

// Publish puts a layout that was drawn from ix's into use, unless another process
// has replaced that one meanwhile.
func (r Redrawing) Publish(ctx context.Context, ix *schema.Index, next *Layout, ref schema.LayoutRef) error {
	if err := r.publish(ctx, ix, next, ref); !errors.Is(err, errOvertaken) {
		return err
	}
	return nil
}

func (r Redrawing) publish(ctx context.Context, ix *schema.Index, next *Layout, ref schema.LayoutRef) error {
	ref, err := r.Layouts.Save(ctx, ix, next, ref)
	if err != nil {
		return err
	}

	switch err := r.step(ctx, ix, ix.Layout, ref); {
	case errors.Is(err, errOvertaken):
		return cmp.Or(r.Layouts.Erase(ctx, ix, ref), err)
	case err != nil:
		return err
	}
	_, err = r.Complete(ctx, ix.ID)
	return err
}

// Complete finishes a redrawing that is under way, and returns the index as it is
// then, or nil if it is gone.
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

func (r Redrawing) advance(ctx context.Context, ix *schema.Index) error {
	coming := ix.Shadow.Generation > ix.Layout.Generation
	// Nobody has read an index that is still building, so none waits for its readers.
	if coming || ix.State != schema.Building {
		if err := r.Catalog.WaitOutLease(ctx); err != nil {
			return err
		}
	}

	if !coming {
		if err := r.step(ctx, ix, ix.Layout, schema.LayoutRef{}); err != nil {
			return err
		}
		return r.Layouts.Erase(ctx, ix, ix.Shadow)
	}

	if r.BeforeUse != nil {
		if next, _, err := r.Layouts.Get(ctx, ix, ix.Shadow); err == nil {
			r.BeforeUse(ctx, next)
		}
	}
	return r.step(ctx, ix, ix.Shadow, ix.Layout)
}

// step sets the index's layouts, if they and its state are still as in was.
func (r Redrawing) step(ctx context.Context, was *schema.Index, layout, shadow schema.LayoutRef) error {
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
		func(ix *schema.Index) { ix.Uncached = true },
		func(ix *schema.Index) {
			next := max(ix.Layout.Generation, ix.Shadow.Generation) + 1
			ix.Layout = schema.LayoutRef{Generation: next}
			ix.Shadow = schema.LayoutRef{}
		},
		func(ix *schema.Index) { ix.Uncached = false },
	}

	for _, edit := range edits {
		_, err := r.Catalog.Change(ctx, func(s *catalog.Snapshot) error {
			if _, ix := s.IndexByID(was.ID); ix != nil {
				edit(ix)
			}
			return nil
		})
		if err == nil {
			err = r.Catalog.WaitOutLease(ctx)
		}
		if err != nil {
			return err
		}
	}

	return errors.Join(r.Layouts.Erase(ctx, was, was.Layout), r.Layouts.Erase(ctx, was, was.Shadow), r.Redraw(ctx, was.ID, nil))
}
