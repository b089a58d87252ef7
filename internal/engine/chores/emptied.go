package chores

import (
	"context"
	"maps"
	"slices"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// emptiedSets counts the entries that have been purged from each set. A node merges
// only the sets that queries ask for, and a process may end before any does.
type emptiedSets map[uint64]*purgedEntries

type purgedEntries struct {
	bySet map[string]int64
	// emptied holds the sets that have lost about half their entries, and their neighbours.
	emptied map[string]bool
}

// mostCounted bounds the sets of one index that are counted.
const mostCounted = 1 << 16

func (e *emptiedSets) count(ctx context.Context, w *index.Writer, rows []store.DeadRow) {
	for _, t := range w.Catalog.Last().Tables {
		for _, ix := range t.Indexes {
			first := slices.IndexFunc(rows, func(row store.DeadRow) bool { return row.Table == ix.Source })
			if first < 0 || !ix.Granularity.Auto() || ix.Layout.Sets <= 1 {
				continue
			}
			if layout, _, err := w.Layouts.Get(ctx, ix, ix.Layout); err == nil {
				e.of(ix.ID).add(ix, layout, rows[first:])
			}
		}
	}
}

func (e *emptiedSets) of(index uint64) *purgedEntries {
	if *e == nil {
		*e = emptiedSets{}
	}
	if purged := (*e)[index]; purged == nil || len(purged.bySet) > mostCounted {
		(*e)[index] = &purgedEntries{bySet: map[string]int64{}, emptied: map[string]bool{}}
	}
	return (*e)[index]
}

// add counts the leading rows that are ix's.
func (p *purgedEntries) add(ix *schema.Index, layout *valuetable.Layout, rows []store.DeadRow) {
	entrySize := max(ix.Layout.Bytes/max(ix.Layout.Rows, 1), 1)
	for _, row := range rows {
		if row.Table != ix.Source {
			return
		}

		i := layout.Find(row.Key)
		id := layout.ID(i)
		p.bySet[id]++
		if 2*p.bySet[id]*entrySize < layout.Bytes(i, i+1) {
			continue
		}

		delete(p.bySet, id)
		for neighbour := max(i-1, 0); neighbour < min(i+2, layout.Len()); neighbour++ {
			p.emptied[layout.ID(neighbour)] = true
		}
	}
}

func (e emptiedSets) merge(ctx context.Context, w *index.Writer) error {
	for id, purged := range e {
		if _, ix := w.Catalog.Last().IndexByID(id); ix == nil {
			delete(e, id)
			continue
		}
		if len(purged.emptied) < fewestMerges {
			continue
		}

		ids := slices.Collect(maps.Keys(purged.emptied))
		clear(purged.emptied)
		if err := (valuetable.Redrawing{Layouts: w.Layouts, Catalog: w.Catalog}).Redraw(ctx, id, ids); err != nil {
			return err
		}
	}
	return nil
}
