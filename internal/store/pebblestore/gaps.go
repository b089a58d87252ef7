package pebblestore

import (
	"bytes"
	"cmp"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/pebblestore/packed"
)

const (
	// worthSkipping is how many of Pebble's keys a span must hold to become a gap.
	worthSkipping = 16
	mostGaps      = 512
	// mostSplits ends a gap that is being written into again.
	mostSplits = 8
)

// gaps are spans of Pebble keys in which no row has a cell, and which scans leave
// out. Deleting a row leaves keys that an iterator must step over until a compaction
// drops them, which would make a queue's head slower with every delete.
//
// A write takes its rows out of the gaps after its commit, and before it is
// acknowledged. A span is put on trial before it is read, so a write is either seen
// by that read or shortens the trial.
type gaps struct {
	// known is sorted, and replaced rather than changed.
	known atomic.Pointer[[]gap]
	// onTrial spares writes the lock while there is no trial.
	onTrial atomic.Int32

	mu      sync.Mutex
	trials  []*store.Range
	learned int
}

type gap struct {
	store.Range
	// learned orders the gaps by when they last grew.
	learned int
	splits  int
}

func (g *gaps) list() []gap {
	if known := g.known.Load(); known != nil {
		return *known
	}
	return nil
}

// overlapping returns the gaps of a sorted list that share a key with r.
func overlapping(list []gap, r store.Range) []gap {
	first := sort.Search(len(list), func(i int) bool { return bytes.Compare(list[i].Stop, r.Start) > 0 })
	end := sort.Search(len(list), func(i int) bool { return bytes.Compare(list[i].Start, r.Stop) >= 0 })
	return list[first:max(first, end)]
}

// around appends, in order, the parts of r that lie in no gap.
func (g *gaps) around(parts []store.Range, r store.Range) []store.Range {
	for _, skipped := range overlapping(g.list(), r) {
		if bytes.Compare(r.Start, skipped.Start) < 0 {
			parts = append(parts, store.Range{Start: r.Start, Stop: skipped.Start})
		}
		r.Start = skipped.Stop
	}

	if !r.Empty() {
		parts = append(parts, r)
	}
	return parts
}

// within returns those of the sorted keys that lie in r.
func within(keys [][]byte, r store.Range) [][]byte {
	first, _ := slices.BinarySearchFunc(keys, r.Start, bytes.Compare)
	end, _ := slices.BinarySearchFunc(keys, r.Stop, bytes.Compare)
	return keys[first:max(first, end)]
}

// written takes the sorted keys of rows that have just got cells out of the gaps.
func (g *gaps) written(keys [][]byte) {
	// A trial that ends adds its gap first, so in this order one of the two is seen.
	if len(keys) == 0 || (g.onTrial.Load() == 0 && !g.holdsAny(keys)) {
		return
	}

	g.mu.Lock()
	defer g.mu.Unlock()

	for _, trial := range g.trials {
		if inside := within(keys, *trial); len(inside) > 0 {
			trial.Stop = bytes.Clone(inside[0])
		}
	}
	if !g.holdsAny(keys) {
		return
	}

	var kept []gap
	for _, old := range g.list() {
		inside := within(keys, old.Range)
		if len(inside) == 0 {
			kept = append(kept, old)
			continue
		}

		before := gap{store.Range{Start: old.Start, Stop: bytes.Clone(inside[0])}, old.learned, old.splits + 1}
		after := gap{store.Range{Start: store.After(inside[len(inside)-1]), Stop: old.Stop}, old.learned, old.splits + 1}
		for _, part := range []gap{before, after} {
			if !part.Empty() && part.splits <= mostSplits {
				kept = append(kept, part)
			}
		}
	}
	g.replace(kept)
}

func (g *gaps) holdsAny(keys [][]byte) bool {
	list := g.list()
	if len(keys) > len(list) {
		return slices.ContainsFunc(list, func(each gap) bool { return len(within(keys, each.Range)) > 0 })
	}

	return slices.ContainsFunc(keys, func(key []byte) bool {
		i := sort.Search(len(list), func(i int) bool { return bytes.Compare(list[i].Stop, key) > 0 })
		return i < len(list) && list[i].Contains(key)
	})
}

// replace needs mu, or that nothing else is going on.
func (g *gaps) replace(list []gap) {
	for len(list) > mostGaps {
		oldest := slices.MinFunc(list, func(a, b gap) int { return cmp.Compare(a.learned, b.learned) })
		at := slices.IndexFunc(list, func(each gap) bool { return each.learned == oldest.learned })
		list = slices.Delete(list, at, at+1)
	}
	g.known.Store(&list)
}

// learn makes a gap of the start of r, up to its first row with a cell, if that is
// worth it. A gap only saves time, so an error just leaves none.
func (g *gaps) learn(db *pebble.DB, r store.Range) {
	trial := &store.Range{Start: bytes.Clone(r.Start), Stop: bytes.Clone(r.Stop)}
	g.mu.Lock()
	g.trials = append(g.trials, trial)
	g.onTrial.Add(1)
	g.mu.Unlock()

	stop, passed, err := g.firstWithCell(db, r)

	g.mu.Lock()
	defer g.mu.Unlock()

	found := trial.Intersect(store.Range{Stop: stop})
	if err == nil && !found.Empty() {
		g.add(found, passed >= worthSkipping)
	}
	g.trials = slices.DeleteFunc(g.trials, func(other *store.Range) bool { return other == trial })
	g.onTrial.Add(-1)
}

// firstWithCell returns that row's key, or else the end of r, and the keys passed.
func (g *gaps) firstWithCell(db *pebble.DB, r store.Range) (key []byte, passed int, err error) {
	it, err := db.NewIter(nil)
	if err != nil {
		return nil, 0, err
	}
	defer func() { err = cmp.Or(it.Close(), err) }()

	var cell store.Cell
	for _, part := range g.around(nil, r) {
		it.SetBounds(part.Start, part.Stop)
		for it.First(); it.Valid(); it.Next() {
			if packed.FirstCell(it.Value(), &cell) {
				return bytes.Clone(it.Key()), steps(it), nil
			}
		}
		if err := it.Error(); err != nil {
			return nil, 0, err
		}
	}
	return bytes.Clone(r.Stop), steps(it), nil
}

// steps counts the keys that an iterator has passed, deleted and overwritten ones included.
func steps(it *pebble.Iterator) int {
	stats := it.Stats()
	return stats.ForwardStepCount[pebble.InternalIterCall] + stats.ReverseStepCount[pebble.InternalIterCall]
}

// add joins a span with the gaps that it touches. Alone, it is kept only if worthwhile.
func (g *gaps) add(r store.Range, worthwhile bool) {
	var list []gap
	for _, old := range g.list() {
		if bytes.Compare(old.Stop, r.Start) < 0 || bytes.Compare(old.Start, r.Stop) > 0 {
			list = append(list, old)
			continue
		}

		worthwhile = true
		if bytes.Compare(old.Start, r.Start) < 0 {
			r.Start = old.Start
		}
		if bytes.Compare(old.Stop, r.Stop) > 0 {
			r.Stop = old.Stop
		}
	}
	if !worthwhile {
		return
	}

	g.learned++
	at := sort.Search(len(list), func(i int) bool { return bytes.Compare(list[i].Start, r.Start) > 0 })
	g.replace(slices.Insert(list, at, gap{Range: r, learned: g.learned}))
}
