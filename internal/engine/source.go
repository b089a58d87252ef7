package engine

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/query"
)

// source is the engine as queries see it.
type source Engine

func (s *source) Entries(ctx context.Context, read query.IndexRead, stats *query.Stats) query.Entries {
	return s.Sets.Entries(ctx, read, stats)
}

func (s *source) Scan(ctx context.Context, t *schema.Table, scan store.Scan, stats *query.Stats) store.Scanner {
	scan.Filtered = &stats.StoreRows
	return countingScanner{metered(ctx, s.Store.Scan(ctx, t.Source, scan)), stats}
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

func (s *source) Now(ctx context.Context) (int64, error) { return s.StoreClock.NowOrLater(ctx) }

func (s *source) Share(ctx context.Context, ix *schema.Index, ranges []store.Range) (float64, bool) {
	return s.Sets.Share(ctx, ix, ranges)
}

func (s *source) Describe(ctx context.Context, read query.IndexRead) ([]string, error) {
	return s.Sets.Describe(ctx, read)
}
