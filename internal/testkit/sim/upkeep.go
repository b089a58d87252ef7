package sim

import (
	"time"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// indexes returns those of the table that a program knows to be in a state.
func (p *Program) indexes(state schema.State) (found []*schema.Index) {
	if t := p.Engine.Catalog.Last().Named("t"); t != nil {
		for _, ix := range t.Indexes {
			if ix.State == state {
				found = append(found, ix)
			}
		}
	}
	return found
}

// keepChangingIndexes creates, builds and drops. Two of them run, so that builds
// have twins.
func (h *history) keepChangingIndexes(d *dice) {
	for h.pause(d.between(50*time.Millisecond, 2*time.Second)) {
		p := anyOf(d, h.clients)
		if p == nil || !p.awake(d) {
			continue
		}

		building := p.indexes(schema.Building)
		ready := p.indexes(schema.Ready)
		switch {
		case len(building) > 0:
			_ = h.build(p, pick(d, building...).Name)
		case len(ready) > 1:
			// The oldest goes, so that queries turn to what was built amid the faults.
			_, err := p.Run("DROP INDEX " + ready[0].Name)
			h.Logf("%s: DROP INDEX %s ends with %v", p.Name, ready[0].Name, err)
		default:
			_ = h.createIndex(p, d)
		}
	}
}

func (h *history) createIndex(p *Program, d *dice) error {
	statement := drawIndex(d, d.below(1e6))
	_, err := p.Run(statement)
	h.Logf("%s: %s ends with %v", p.Name, statement, err)
	if building := p.indexes(schema.Building); err == nil && len(building) > 0 {
		err = h.build(p, building[len(building)-1].Name)
	}
	return err
}

func (h *history) build(p *Program, name string) error {
	progress, err := p.Engine.Build(p.life, name, builder.Options{})
	h.Logf("%s: the build of %s ends with %v", p.Name, name, err)
	if progress.Ready {
		h.count(func(t *Tally) { t.Builds++ })
	}
	return err
}

func (h *history) keepPartitioning(d *dice) {
	for h.pause(d.between(10*time.Millisecond, 2*time.Second)) {
		if p := anyOf(d, h.clients); p != nil && p.awake(d) {
			if ready := p.indexes(schema.Ready); len(ready) > 0 {
				_ = h.partition(p, d, pick(d, ready...).ID)
			}
		}
	}
}

// partition splits and merges an index's sets at random.
func (h *history) partition(p *Program, d *dice, id uint64) error {
	share := pick(d, 0, 0.5, 1, 1)
	changed, err := p.partition(id, func() bool { return d.chance(share) })
	h.Logf("%s: the partitioning of index %d ends with %v", p.Name, id, err)
	if changed {
		h.count(func(t *Tally) { t.Layouts++ })
	}
	return err
}

// Split gives each entry of an index a set of its own.
func (p *Program) Split(index uint64) error {
	_, err := p.partition(index, func() bool { return true })
	return err
}

// partition tells the drawer that some entries are large, and the others gone.
func (p *Program) partition(id uint64, large func() bool) (changed bool, err error) {
	redrawing := valuetable.Redrawing{Layouts: p.Engine.Writer.Layouts, Catalog: p.Engine.Catalog}
	ix, err := redrawing.Complete(p.life, id)
	if ix == nil || err != nil {
		return false, err
	}

	old, _, err := redrawing.Layouts.Get(p.life, ix, ix.Layout)
	if err != nil {
		return false, err
	}

	drawer := valuetable.NewDrawer(ix, old)
	for i := range old.Len() {
		drawer.Measure(i)
		scan := store.Scan{Ranges: []store.Range{sets.Range(old.ID(i))}}
		err := store.EachBatch(served, p.world.Data, ix.Source, scan, func(rows []store.Row) error {
			for _, row := range rows {
				if large() {
					drawer.Add(schema.Entry{Key: row.Key, Value: largeValue})
				}
			}
			return nil
		})
		if err != nil {
			return false, err
		}
	}

	next, ref, changed := drawer.Finish()
	if !changed {
		return false, nil
	}
	ref.Bytes, ref.Rows = 0, 0 // so that the made-up sizes do not sway plans
	return true, redrawing.Publish(p.life, ix, next, ref)
}

// largeValue is enough to cut a set even between the entries of one value.
var largeValue = make([]byte, 128<<10)

// keepVerifying repairs beside everything else. No crash may leave it anything to
// find in a table of HiBase's own; in an attached one, it sees the feed's lag.
func (h *history) keepVerifying(d *dice) {
	for h.pause(d.between(500*time.Millisecond, 5*time.Second)) {
		if p := anyOf(d, h.clients); p != nil && p.awake(d) {
			found, err := p.Engine.Verify(p.life, "t", d.chance(0.5))
			h.Logf("%s: verify ends with %v", p.Name, err)
			if found.Differences > 0 && !h.attached && !h.damaged.Load() && !p.Dead() {
				h.oracle.complain("amid the faults, verify found %q", found.Examples)
			}
		}
	}
}
