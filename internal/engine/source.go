package engine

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

// source is the engine as queries see it.
type source Engine

func (s *source) Entries(ctx context.Context, read query.IndexRead, stats *query.Stats) query.Entries {
	if s.unbilled.Load() != 0 {
		stats.StoreRows += s.unbilled.Swap(0)
	}
	return newEntries(ctx, (*Engine)(s), read, stats)
}

func (s *source) Scan(ctx context.Context, t *schema.Table, scan store.Scan, stats *query.Stats) store.Scanner {
	return countingScanner{s.Store.Scan(ctx, t.Source, scan), stats}
}

type countingScanner struct {
	store.Scanner
	stats *query.Stats
}

func (c countingScanner) Next() ([]store.Row, error) {
	rows, err := c.Scanner.Next()
	c.stats.StoreRows += int64(len(rows))
	return rows, err
}

func (s *source) Get(ctx context.Context, t *schema.Table, keys [][]byte, columns []store.Column, stats *query.Stats) ([]store.Row, error) {
	rows, err := s.Store.Get(ctx, t.Source, keys, columns)
	for _, row := range rows {
		if len(row.Cells) > 0 {
			stats.StoreRows++
		}
	}
	return rows, err
}

func (s *source) Now(ctx context.Context) (int64, error) { return (*Engine)(s).storeTime(ctx) }

// Share takes the buckets of an index that is not auto to be of one size.
func (s *source) Share(ctx context.Context, ix *schema.Index, ranges []store.Range) (float64, bool) {
	layout, rows, err := s.layouts.Get(ctx, ix, ix.Layout)
	if rows > 0 {
		s.unbilled.Add(rows)
	}
	if err != nil || layout.Len() == 1 || layout.Bytes(0, layout.Len()) == 0 {
		return 0, false
	}

	if !ix.Granularity.Auto() {
		t, _ := s.Catalog.Last().IndexByID(ix.ID)
		if t == nil {
			return 0, false
		}
		ranges = listingRanges(valuetable.BucketsOf(t, ix), ranges)
	}
	_, size := spanned(layout, ranges)
	return float64(size) / float64(layout.Bytes(0, layout.Len())), true
}

func (s *source) Describe(ctx context.Context, read query.IndexRead) ([]string, error) {
	e := (*Engine)(s)
	if !e.caches(read.Index) {
		return []string{"sets: none, the cache is off"}, nil
	}

	l := lister{Engine: e, read: read, stats: &query.Stats{}}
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

	owners := e.Cache.Owners(ids)
	var shares []string
	for _, name := range slices.Sorted(maps.Keys(owners)) {
		shares = append(shares, fmt.Sprintf("%s (%d)", name, owners[name]))
	}
	if len(shares) == 0 {
		shares = []string{"none"}
	}
	return []string{count, "owners: " + strings.Join(shares, ", ")}, nil
}

func (e *Engine) caches(ix *schema.Index) bool { return !e.NoCache && cacheable(ix) }

func cacheable(ix *schema.Index) bool { return ix.Cache != schema.CacheOff && !ix.Uncached }
