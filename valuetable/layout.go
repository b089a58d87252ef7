package valuetable

import (
	"bytes"
	"sort"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
)

// Layout cuts one section of an index's table into sets, without a gap.
type Layout struct {
	// names holds the sets' IDs end to end, which leaves the collector one
	// pointer to follow. Set i's is names[ends[i]:ends[i+1]].
	names string
	ends  []uint32
	// before[i] is the bytes in the sets before set i.
	before []int64
}

// cut is where a set begins, and what is known of that set.
type cut struct {
	start []byte
	born  uint64
	size  int64
}

// Section returns the keys that an index's layouts cut.
func Section(ix *schema.Index) store.Range {
	if ix.Granularity.Auto() {
		return store.PrefixRange([]byte{schema.EntrySection})
	}
	return store.PrefixRange([]byte{schema.ListingSection})
}

func newLayout(ix *schema.Index, cuts []cut) *Layout {
	l := &Layout{ends: make([]uint32, len(cuts)+1), before: make([]int64, len(cuts)+1)}
	var names []byte
	end := Section(ix).Stop
	for i, c := range cuts {
		r := store.Range{Start: c.start, Stop: end}
		if i+1 < len(cuts) {
			r.Stop = cuts[i+1].start
		}
		names = sets.AppendID(names, ix.ID, c.born, r)
		l.ends[i+1] = uint32(len(names))
		l.before[i+1] = l.before[i] + c.size
	}

	l.names = string(names)
	return l
}

// Len returns the number of sets, at least one.
func (l *Layout) Len() int { return len(l.ends) - 1 }

// ID names set i.
func (l *Layout) ID(i int) string { return l.names[l.ends[i]:l.ends[i+1]] }

// Bytes returns the size of sets first up to end when they were last measured.
func (l *Layout) Bytes(first, end int) int64 { return l.before[end] - l.before[first] }

// Find returns the position of the set that holds key.
func (l *Layout) Find(key []byte) int {
	return sort.Search(l.Len()-1, func(i int) bool { return bytes.Compare(sets.Range(l.ID(i)).Stop, key) > 0 })
}

// Span returns the sets that overlap r: first up to end.
func (l *Layout) Span(r store.Range) (first, end int) {
	first = l.Find(r.Start)
	reaches := func(i int) bool { return bytes.Compare(sets.Range(l.ID(first+i)).Stop, r.Stop) >= 0 }
	if reaches(0) {
		return first, first + 1
	}
	return first, first + 1 + sort.Search(l.Len()-1-first, reaches)
}

// Position returns where the named set is, or -1 if the layout lacks it.
func (l *Layout) Position(id string) int {
	if i := l.Find(sets.Range(id).Start); l.ID(i) == id {
		return i
	}
	return -1
}

func (l *Layout) cut(i int) cut {
	_, born, r := sets.Parse(l.ID(i))
	return cut{start: r.Start, born: born, size: l.Bytes(i, i+1)}
}
