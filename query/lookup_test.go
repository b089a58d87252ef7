package query

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

// newHeap has rows whose a is 1, each with a text of that size.
func newHeap(t testing.TB, rows, size int) *world {
	w := newWorld(t, "CREATE TABLE t (id INTEGER PRIMARY KEY, a INTEGER, s TEXT)", "CREATE INDEX by_a ON t (a)")
	w.store.SetScanBatch(1000)
	text := value.NewText(strings.Repeat("x", size))
	for i := range int64(rows) {
		r := row{value.NewInt(i), value.NewInt(1), text}
		w.write(w.keyOf(r), r, completes)
	}
	return w
}

// slowSource takes a second over each Get, and notes how many are under way at once.
type slowSource struct {
	*world
	running, most atomic.Int32
}

func (s *slowSource) Get(ctx context.Context, table *schema.Table, keys [][]byte, columns []store.Column, stats *Stats) ([]store.Row, error) {
	running := s.running.Add(1)
	defer s.running.Add(-1)
	s.calls.Lock()
	s.most.Store(max(s.most.Load(), running))
	s.calls.Unlock()

	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(time.Second):
		return s.world.Get(ctx, table, keys, columns, stats)
	}
}

func TestGetsRunAheadOnlyAsFarAsRowsAreWanted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newHeap(t, 1000, 10)
		for _, c := range []struct {
			rest         string
			rows, atOnce int
		}{
			{"a = 1", 1000, mostLookups}, {"a = 1 ORDER BY id DESC LIMIT 10", 10, 1}, {"a = 1 ORDER BY id LIMIT 100", 100, 1},
			{"id IN (" + joined(900, ", ", "#") + ") ORDER BY id DESC", 900, mostLookups},
		} {
			s := &slowSource{world: w}
			sel := w.selectOf("SELECT id, s FROM t WHERE " + c.rest)
			p, err := NewPlan(t.Context(), s, w.table, sel, nil, Options{})
			w.check(err)

			w.gets = nil
			got, _, err := w.run(p)
			w.check(errors.Join(err, checkAnswer(sel, w.verdicts(sel), got)))
			if asked := len(slices.Concat(w.gets...)); asked != c.rows || int(s.most.Load()) != c.atOnce {
				t.Errorf("%.40s: %d rows were asked for, in %d calls at once; want %d and %d", c.rest, asked, s.most.Load(), c.rows, c.atOnce)
			}
		}
	})
}

func TestClosingACursorEndsItsGets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &slowSource{world: newHeap(t, 2000, 10)}
		p, err := NewPlan(t.Context(), s, s.table, s.selectOf("SELECT s FROM t WHERE a = 1"), nil, Options{})
		s.check(err)
		cursor := p.Run(t.Context())
		for range 3 {
			_, err := cursor.Next()
			s.check(err)
		}
		synctest.Wait()

		before := s.running.Load()
		start := time.Now()
		cursor.Close()
		if before == 0 || s.running.Load() != 0 || time.Since(start) != 0 {
			t.Errorf("%d gets ran before Close and %d after it, which took %v", before, s.running.Load(), time.Since(start))
		}
	})
}

func TestAGetThatFailsAheadFailsTheQuery(t *testing.T) {
	w := newHeap(t, firstLookupRows+4*mostLookupRows, 1)
	p, err := w.plan(w.selectOf("SELECT s FROM t WHERE a = 1"), Options{})
	w.check(err)

	injected := errors.New("injected")
	for failing := 1; failing <= 5; failing++ {
		w.gets = nil
		w.beforeCall = func() error {
			if len(w.gets) == failing {
				return injected
			}
			return nil
		}
		if _, _, err := w.run(p); !errors.Is(err, injected) {
			t.Errorf("get %d failed, and the query gave %v", failing, err)
		}
	}
}

func TestGetsAreSizedInBytes(t *testing.T) {
	const rowSize = 256 << 10
	w := newHeap(t, 100, rowSize)
	w.mustAgree("SELECT id FROM t WHERE a = 1 AND s > ''")
	for i, keys := range w.gets {
		if len(keys) > firstLookupRows || (i > 0 && len(keys)*rowSize > lookupBytes) {
			t.Errorf("get %d is of %d large rows", i, len(keys))
		}
	}

	if asked := len(slices.Concat(w.gets...)); asked != 100 {
		t.Errorf("%d rows were asked for", asked)
	}
}

func TestOnlyTheFirstRowsOfAStatementGoThroughTheCache(t *testing.T) {
	const beyond = 100
	w := newHeap(t, mostCachedRows+beyond, 1)
	w.allCached = true
	sel := w.selectOf("SELECT COUNT(s) FROM t WHERE a = 1")
	w.blind = true

	for _, c := range []struct {
		state schema.RowCacheState
		opts  Options
		hits  int
	}{
		{schema.RowCacheOn, Options{}, mostCachedRows}, {schema.RowCacheOn, Options{NoRowCache: true}, 0},
		{schema.RowCacheStarting, Options{}, 0}, {schema.RowCacheStopping, Options{}, 0},
	} {
		w.table.RowCache.State = c.state
		w.gets = nil
		p, err := w.plan(sel, c.opts)
		w.check(err)
		got, stats, err := w.run(p)
		w.check(err)

		asked := len(slices.Concat(w.gets...))
		if got[0][0].Int() != int64(len(w.rows)) || stats.CacheHits != c.hits || asked != len(w.rows)-c.hits {
			t.Errorf("%+v: counted %v, with %d hits and %d rows from the store", c, got, stats.CacheHits, asked)
		}
	}
}

func TestKeysThatAreSpelledOutNeedNoRead(t *testing.T) {
	w := newWorld(t, "CREATE TABLE t (k TEXT, l INTEGER, a INTEGER, PRIMARY KEY (k, l))", "CREATE INDEX by_a ON t (a)",
		"INSERT INTO t VALUES ('x', 1, 5), ('x', 2, 6)")
	for condition, want := range map[string]string{
		"k = 'x' AND l = 1":                      "1 keys, read false",
		"k = 'x' AND l = 1 AND a = 6":            "1 keys, read false",
		"k IN ('x', 'y') AND l IN (1, 2, 3)":     "6 keys, read false",
		"k = 'x' AND l = 1 OR k = 'y' AND l = 2": "2 keys, read false",
		"k = 'x' AND l = NULL":                   "0 keys, read false",
		"k = 'x'":                                "2 keys, read true",
		"k = 'x' AND l = 3 OR a = 6":             "1 keys, read true",
	} {
		where, err := sql.ParseCondition(condition)
		w.check(err)

		var stats Stats
		count := 0
		w.check(Keys(t.Context(), w, w.table, where, nil, Options{}, &stats, func(keys [][]byte) error {
			count += len(keys)
			return nil
		}))
		if got := fmt.Sprintf("%d keys, read %t", count, stats.StoreRows > 0); got != want {
			t.Errorf("%s: %s, want %s", condition, got, want)
		}
	}
}

func TestAMatcherListsTheColumnsThatItReads(t *testing.T) {
	w := newGrid(t, 0)
	for condition, want := range map[string]string{
		"id = 1 AND s LIKE '%x'": "id s", "c > a OR NOT b IS NULL": "a b c", "1 = 1": "", "'x' LIKE s": "s",
	} {
		where, err := sql.ParseCondition(condition)
		w.check(err)
		m, err := BindMatcher(t.Context(), w.table, where, nil)
		w.check(err)

		if got := strings.Join(w.table.Names(m.Columns()), " "); got != want {
			t.Errorf("%s reads %q, want %q", condition, got, want)
		}
	}
}
