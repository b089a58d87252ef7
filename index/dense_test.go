package index

import (
	"context"
	"fmt"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/memstore"
)

// getCounter counts the rows that are asked for one by one.
type getCounter struct {
	store.Store
	gets int
	// scanned, if set, is the table that scans go to instead.
	scanned string
}

func (g *getCounter) Get(ctx context.Context, table string, keys [][]byte, columns []store.Column) ([]store.Row, error) {
	g.gets += len(keys)
	return g.Store.Get(ctx, table, keys, columns)
}

func (g *getCounter) Scan(ctx context.Context, _ string, scan store.Scan) store.Scanner {
	return g.Store.Scan(ctx, g.scanned, scan)
}

func TestGetDenseEqualsGet(t *testing.T) {
	key := func(i int) []byte { return fmt.Appendf(nil, "%06d", i) }
	s := memstore.New()
	if err := s.CreateTable(t.Context(), schema.Spec("t", nil)); err != nil {
		t.Fatal(err)
	}

	for i := 0; i < 30000; i += 2 {
		if _, err := s.Mutate(t.Context(), []store.Mutation{schema.Put("t", key(i), key(i), 1)}); err != nil {
			t.Fatal(err)
		}
	}

	for name, c := range map[string]struct {
		place       func(i int) int
		scanned     string
		least, most int
	}{
		"neighbours, half missing": {func(i int) int { return 100 + i }, "t", 0, 0},
		"repeated":                 {func(i int) int { return i / 3 }, "t", 0, 0},
		"past the last row":        {func(i int) int { return 29500 + i }, "t", 0, 0},
		"far apart":                {func(i int) int { return i * 29 }, "t", 990, 1000},
		"near, then far":           {func(i int) int { return i + max(i-500, 0)*50 }, "t", 300, 500},
		"unsorted":                 {func(i int) int { return 1000 - i }, "t", 1000, 1000},
		"the scan fails":           {func(i int) int { return i }, "missing", 1000, 1000},
	} {
		keys := make([][]byte, 1000)
		for i := range keys {
			keys[i] = key(c.place(i))
		}

		counter := &getCounter{Store: s, scanned: c.scanned}
		got, err := getDense(t.Context(), counter, "t", keys, nil)
		want, _ := s.Get(t.Context(), "t", keys, nil)
		if err != nil || fmt.Sprint(got) != fmt.Sprint(want) || counter.gets < c.least || counter.gets > c.most {
			t.Errorf("%s: %v, %d gets, equal: %v", name, err, counter.gets, fmt.Sprint(got) == fmt.Sprint(want))
		}
	}
}
