package hbase

import (
	"bytes"
	"sort"

	"github.com/hibase-db/hibase/internal/store"
)

// normalize returns a copy in which no ranges touch and HBase accepts every bound.
func normalize(ranges []store.Range) []store.Range {
	if len(ranges) == 0 {
		return []store.Range{{}}
	}

	merged := make([]store.Range, 0, len(ranges))
	for _, r := range ranges {
		start, reachable := shorten(r.Start)
		r.Start = start
		r.Stop, _ = shorten(r.Stop)
		switch last := len(merged) - 1; {
		case !reachable || r.Empty():
		case last >= 0 && bytes.Equal(merged[last].Stop, r.Start):
			merged[last].Stop = r.Stop
		default:
			merged = append(merged, r)
		}
	}

	return merged
}

// shorten returns the least possible key that is not below bound, if any.
func shorten(bound []byte) ([]byte, bool) {
	if len(bound) <= store.MaxKeySize {
		return bound, true
	}
	key := store.PrefixEnd(bound[:store.MaxKeySize])
	return key, key != nil
}

// endingBy counts the ranges that lie wholly below key.
func endingBy(ranges []store.Range, key []byte) int {
	return sort.Search(len(ranges), func(i int) bool {
		return len(ranges[i].Stop) == 0 || bytes.Compare(ranges[i].Stop, key) > 0
	})
}

// startingBefore counts the ranges that reach below stop.
func startingBefore(ranges []store.Range, stop []byte) int {
	return sort.Search(len(ranges), func(i int) bool {
		return len(stop) > 0 && bytes.Compare(ranges[i].Start, stop) >= 0
	})
}

// rangesFrom drops what lies below key, in place. An empty key is the table's end.
func rangesFrom(ranges []store.Range, key []byte) []store.Range {
	ranges = ranges[endingBy(ranges, key):]
	if len(key) == 0 || len(ranges) == 0 {
		return nil
	}
	ranges[0] = ranges[0].Intersect(store.Range{Start: key})
	return ranges
}

// rangesBelow drops key and what lies above, in place. An empty key is the table's start.
func rangesBelow(ranges []store.Range, key []byte) []store.Range {
	ranges = ranges[:startingBefore(ranges, key)]
	if len(key) == 0 || len(ranges) == 0 {
		return nil
	}
	last := len(ranges) - 1
	ranges[last] = ranges[last].Intersect(store.Range{Stop: key})
	return ranges
}
