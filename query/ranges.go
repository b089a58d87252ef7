package query

import (
	"bytes"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// entryPrefix is full to its capacity, so appending to it makes a copy.
var entryPrefix = []byte{schema.EntrySection}

// keyRanges returns the sorted, disjoint ranges to read; none means no rows.
func (a *access) keyRanges(ctx context.Context) []store.Range {
	if a.ranges != nil {
		return a.ranges
	}

	w := rangeWriter{ctx: ctx, parts: a.parts}
	for _, b := range a.boxes {
		switch {
		case a.rawKeys():
			w.ranges = appendRawRanges(ctx, w.ranges, a.table, b, 0, nil)
		case a.index == nil:
			w.add(b, nil, nil)
		default:
			w.add(b, entryPrefix, nil)
		}
	}

	a.ranges = w.ranges
	if len(a.boxes) > 1 || a.rawKeys() {
		a.ranges = mergeRanges(ctx, w.ranges)
	}
	return a.ranges
}

// rangeWriter encodes the ranges of a box in key order.
type rangeWriter struct {
	ctx    context.Context
	parts  keyParts
	ranges []store.Range
	// arena holds the bytes of many keys.
	arena []byte
}

// add writes the ranges under prefix, which encodes the values chosen for the
// leading parts.
func (w *rangeWriter) add(b box, prefix []byte, chosen []value.Value) {
	at := len(chosen)
	if at == b.depth {
		w.ranges = append(w.ranges, store.PrefixRange(prefix))
		return
	}

	// A column that comes twice in a key has the same value in both places.
	set := b.sets[at]
	if w.parts.echo(at) {
		set = spans{point(chosen[w.parts.position(w.parts[at].Column)])}
	}

	descending := w.parts[at].Descending
	for i := range set {
		poll(w.ctx)
		s := &set[i]
		start, stop := &s.low, &s.high
		if descending {
			s = &set[len(set)-1-i]
			start, stop = &s.high, &s.low
		}

		if at+1 < b.depth {
			w.add(b, w.edge(prefix, start, descending), append(chosen, s.low.value))
		} else if r := (store.Range{Start: w.edge(prefix, start, descending), Stop: w.edge(prefix, stop, descending)}); !r.Empty() {
			w.ranges = append(w.ranges, r)
		}
	}
}

// edge returns the key at which a cut falls.
func (w *rangeWriter) edge(prefix []byte, c *cut, descending bool) []byte {
	const mostOverhead, largestArena = 9, 64 << 10
	if need := len(prefix) + len(c.value.Text()) + mostOverhead; cap(w.arena)-len(w.arena) < need {
		w.arena = make([]byte, 0, max(2*need, min(2*cap(w.arena), largestArena)))
	}

	start := len(w.arena)
	w.arena = append(w.arena, prefix...)
	if c.side != top {
		w.arena = keycodec.Append(w.arena, c.value, descending)
	}

	// A cut past a value falls past every key that begins with it.
	key := w.arena[start:]
	if (c.side == before) == descending {
		key = toPrefixEnd(key)
	}
	return slices.Clip(key)
}

// toPrefixEnd is store.PrefixEnd, in place.
func toPrefixEnd(key []byte) []byte {
	for len(key) > 0 && key[len(key)-1] == 0xff {
		key = key[:len(key)-1]
	}
	if len(key) > 0 {
		key[len(key)-1]++
	}
	return key
}

// mergeRanges sorts ranges and joins those that overlap. Those that only touch
// stay apart, so that a range of one value remains one.
func mergeRanges(ctx context.Context, ranges []store.Range) []store.Range {
	sortFunc(ctx, ranges, func(a, b store.Range) int { return bytes.Compare(a.Start, b.Start) })

	merged := ranges[:0]
	for _, r := range ranges {
		poll(ctx)
		switch last := len(merged) - 1; {
		case last < 0 || !merged[last].Contains(r.Start):
			merged = append(merged, r)
		case len(r.Stop) == 0 || !merged[last].Contains(r.Stop):
			if len(merged[last].Stop) > 0 {
				merged[last].Stop = r.Stop
			}
		}
	}

	return merged
}
