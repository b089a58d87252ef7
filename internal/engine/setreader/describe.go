package setreader

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/query"
	"github.com/hibase-db/hibase/valuetable"
)

// Share estimates the part of an index that the ranges hold. It takes the buckets of
// an index that is not auto to be of one size.
func (r *Reader) Share(ctx context.Context, ix *schema.Index, ranges []store.Range) (float64, bool) {
	layout, rows, err := r.Layouts.GetPromptly(ctx, r.Catalog, ix, ix.Layout)
	if rows > 0 {
		r.planningRows.Add(rows)
	}
	if err != nil || layout.Len() == 1 || layout.Bytes(0, layout.Len()) == 0 {
		return 0, false
	}

	if !ix.Granularity.Auto() {
		t, _ := r.Catalog.Last().IndexByID(ix.ID)
		if t == nil {
			return 0, false
		}
		if ranges, err = listingRanges(ctx, valuetable.BucketsOf(t, ix), ranges); err != nil {
			return 0, false
		}
	}

	size, err := spanned(ctx, layout, ranges)
	return float64(size) / float64(layout.Bytes(0, layout.Len())), err == nil
}

// Describe returns EXPLAIN's lines on a read's sets and their owners.
func (r *Reader) Describe(ctx context.Context, read query.IndexRead) ([]string, error) {
	if !r.caches(read.Index) {
		return []string{"sets: none, the cache is off"}, nil
	}

	l := lister{Reader: r, read: read, stats: &query.Stats{}}
	ids, whole, err := l.list(ctx, nil, read.Ranges, mostSets)
	switch {
	case errors.Is(err, valuetable.ErrNoLayout):
		return []string{"sets: none, the value table cannot be read"}, nil
	case err != nil:
		return nil, err
	case !whole && read.Expect == 0:
		return []string{"sets: too many to cache, so the range is read from the index table"}, nil
	}

	count := fmt.Sprintf("sets: %d", len(ids))
	if !whole {
		count += " or more"
	}
	if read.Expect > 0 && len(ids) > 1 {
		count += ", read in order until LIMIT is reached"
	}

	owners := r.Cache.Owners(ids)
	var shares []string
	for _, name := range slices.Sorted(maps.Keys(owners)) {
		shares = append(shares, fmt.Sprintf("%s (%d)", name, owners[name]))
	}
	if len(shares) == 0 {
		shares = []string{"none"}
	}
	return []string{count, "owners: " + strings.Join(shares, ", ")}, nil
}
