package setreader

import (
	"bytes"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/query"
	"github.com/hibase-db/hibase/valuetable"
)

// A read of more than this goes to the index table, and leaves the cache alone.
const (
	mostSets  = 4096
	MostBytes = 16 << 20
)

// lister finds the sets that a read touches.
type lister struct {
	*Reader
	read  query.IndexRead
	stats *query.Stats
	// ofPages says that the ranges are of listings, and the sets are their pages.
	ofPages bool
	// size estimates the bytes in the sets listed so far.
	size int64
}

// list appends the first sets that the ranges touch, in the order of the read, and
// reports whether those are all. It stops at most sets, or once size has passed
// MostBytes.
func (l *lister) list(ctx context.Context, ids []string, ranges []store.Range, most int) (_ []string, whole bool, err error) {
	ix := l.read.Index
	if !ix.Granularity.Auto() && !l.ofPages {
		return l.listBuckets(ctx, ids, ranges, most)
	}

	layout, rows, err := l.Layouts.GetPromptly(ctx, l.Catalog, ix, ix.Layout)
	l.stats.StoreRows += rows
	if err != nil {
		return nil, false, err
	}

	previous := -1
	for n := range ranges {
		if err := ctx.Err(); err != nil {
			return nil, false, err
		}

		first, end := layout.Span(ranges[l.nth(n, len(ranges))])
		for k := range end - first {
			i := first + l.nth(k, end-first)
			if i == previous {
				continue
			}
			if len(ids) == most || l.size > MostBytes {
				return ids, false, nil
			}

			ids = append(ids, layout.ID(i))
			previous = i
			l.size += layout.Bytes(i, i+1)
		}
	}

	return ids, true, nil
}

// nth returns the position of the n-th of count things in the order of the read.
func (l *lister) nth(n, count int) int {
	if l.read.Reverse {
		return count - 1 - n
	}
	return n
}

func (l *lister) listBuckets(ctx context.Context, ids []string, ranges []store.Range, most int) (_ []string, whole bool, err error) {
	ix := l.read.Index
	buckets := valuetable.BucketsOf(l.read.Table, ix)
	typical := ix.Layout.Bytes / max(ix.Layout.Sets, 1)
	add := func(bucket store.Range) bool {
		id := buckets.ID(bucket)
		if len(ids) > 0 && ids[len(ids)-1] == id {
			return true
		}
		if len(ids) == most || l.size > MostBytes {
			return false
		}

		ids = append(ids, id)
		l.size += typical
		return true
	}

	if points := pointBuckets(ctx, buckets, ranges); points != nil {
		for n := range points {
			if err := ctx.Err(); err != nil {
				return nil, false, err
			}
			if !add(points[l.nth(n, len(points))]) {
				return ids, false, nil
			}
		}
		return ids, true, nil
	}

	// Which buckets exist is listed in pages, which are read as sets themselves.
	read := l.read
	if read.Ranges, err = listingRanges(ctx, buckets, ranges); err != nil {
		return nil, false, err
	}
	if read.Expect > 0 {
		read.Expect = most
	}

	var stats query.Stats
	listings := newEntries(ctx, l.Reader, read, &stats)
	listings.ofPages = true
	defer func() {
		listings.Close()
		l.stats.StoreRows += stats.StoreRows
	}()

	batch := make([]schema.Entry, min(most+1, 128))
	for {
		count, err := listings.Next(batch)
		if count == 0 || err != nil {
			return ids, err == nil, err
		}

		for _, listing := range batch[:count] {
			bucket, ok := valuetable.Listed(listing)
			if !ok {
				return nil, false, valuetable.ErrNoLayout
			}
			if !add(bucket) {
				return ids, false, nil
			}
		}
	}
}

// pointBuckets returns the bucket of each range, if none reaches beyond one. Such
// a read needs no value table. It gives up if the context ends.
func pointBuckets(ctx context.Context, buckets valuetable.Buckets, ranges []store.Range) (points []store.Range) {
	for _, r := range ranges {
		bucket, ok := buckets.Holding(r.Start)
		if !ok || bytes.Compare(r.Stop, bucket.Stop) > 0 || ctx.Err() != nil {
			return nil
		}
		points = append(points, bucket)
	}
	return points
}

// listingRanges returns sorted, disjoint ranges that hold the listing of every
// bucket that the ranges of entries touch.
func listingRanges(ctx context.Context, buckets valuetable.Buckets, ranges []store.Range) (listings []store.Range, err error) {
	for _, r := range ranges {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		listings = appendRange(listings, buckets.Listings(r))
	}
	return listings, nil
}

// appendRange joins r to the last range if they meet. Ranges must come in order.
func appendRange(ranges []store.Range, r store.Range) []store.Range {
	if last := len(ranges) - 1; last >= 0 && bytes.Compare(r.Start, ranges[last].Stop) <= 0 {
		ranges[last].Stop = r.Stop
		return ranges
	}
	return append(ranges, r)
}

// spanned returns the bytes in the sets of a layout that the ranges touch.
func spanned(ctx context.Context, layout *valuetable.Layout, ranges []store.Range) (size int64, err error) {
	counted := 0
	for _, r := range ranges {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		first, end := layout.Span(r)
		size += layout.Bytes(max(first, counted), end)
		counted = end
	}
	return size, nil
}

// beyond returns what is left of the ranges after a set, in the order of the read.
func (l *lister) beyond(ranges []store.Range, id string) []store.Range {
	rest := store.Range{Start: sets.Range(id).Stop}
	if l.read.Reverse {
		rest = store.Range{Stop: sets.Range(id).Start}
	}
	left := make([]store.Range, len(ranges))
	for i, r := range ranges {
		left[i] = r.Intersect(rest)
	}
	return slices.DeleteFunc(left, store.Range.Empty)
}
