package engine_test

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

var granularities = []string{"'auto'", "'exact'", "10"}

func (f *fixture) indexed(rows int64, granularity string) {
	f.Helper()
	f.load(numbers("t", 0, rows, same))
	f.exec("CREATE INDEX by_v ON t (v) WITH (granularity = " + granularity + ")")
}

func TestOneRequestPerOwnerAndLevel(t *testing.T) {
	for nodes := 1; nodes <= 10; nodes++ {
		withNodes(t, nodes, func(f *fixture) {
			f.indexed(6000, "'auto'")
			for round, wantFetches := range []int64{1, 0} {
				stats := f.expect("SELECT COUNT(*) FROM t WHERE v BETWEEN 100 AND 5099", "5000")
				asked := 0
				for name, m := range f.members {
					gets := m.gets.Swap(0)
					fetches := m.fetches.Swap(0)
					asked += int(gets)
					if gets > 1 || fetches != gets*wantFetches {
						f.Errorf("%d nodes, round %d: %s got %d reads of its set store and %d fetches", nodes, round, name, gets, fetches)
					}
				}

				if stats.Sets < 10 || asked < (nodes+1)/2 || (round == 1 && (stats.CacheHits != stats.Sets || stats.StoreRows != 0)) {
					f.Errorf("%d nodes, round %d: %d owners asked, %+v", nodes, round, asked, stats)
				}
			}
		})
	}
}

func TestHotQueriesReadNothing(t *testing.T) {
	for _, granularity := range granularities {
		withNodes(t, 3, func(f *fixture) {
			f.indexed(2000, granularity)
			for text, want := range map[string]string{
				"SELECT id FROM t WHERE v = 7":                                 "7",
				"SELECT id FROM t WHERE v = -7":                                "",
				"SELECT id FROM t WHERE v IN (1999, 3, 4) ORDER BY v DESC":     "1999 4 3",
				"SELECT SUM(id) FROM t WHERE v > 5 AND v < 1000":               "499485",
				"SELECT id FROM t WHERE v < 1500 ORDER BY v DESC LIMIT 3":      "1499 1498 1497",
				"SELECT id FROM t WHERE v > 0 AND id > 900 ORDER BY v LIMIT 1": "901",
			} {
				f.expect(text, want)
				if stats := f.expect(text, want); stats.Index != "by_v" || stats.Sets == 0 || stats.StoreRows != 0 || stats.CacheHits != stats.Sets {
					f.Errorf("granularity %s: the second %s had %+v", granularity, text, stats)
				}
			}
		})
	}
}

func TestLimitTouchesFewSets(t *testing.T) {
	for _, granularity := range granularities {
		withNodes(t, 3, func(f *fixture) {
			f.indexed(20_000, granularity)
			if stats := f.expect("SELECT v FROM t ORDER BY v DESC LIMIT 2", "19999 19998"); stats.Sets == 0 || stats.Sets > 8 || stats.StoreRows > 1000 {
				f.Errorf("granularity %s: %+v", granularity, stats)
			}
		})
	}
}

func TestVeryWideRangeLeavesTheCacheAlone(t *testing.T) {
	withNodes(t, 2, func(f *fixture) {
		f.indexed(6000, "'exact'")
		if stats := f.expect("SELECT COUNT(*) FROM t WHERE v >= 0", "6000"); stats.Index != "by_v" || stats.Sets != 0 {
			f.Errorf("the wide range had %+v", stats)
		}
		if stats := f.expect("SELECT id FROM t WHERE v = 5", "5"); stats.CacheHits != 0 {
			f.Errorf("the wide range had cached a set: %+v", stats)
		}

		// With a LIMIT it starts in the cache, and goes on in the store.
		if stats := f.expect("SELECT v FROM t WHERE v >= 0 ORDER BY v LIMIT 1 OFFSET 5990", "5990"); stats.Sets == 0 || stats.Sets > 4096 {
			f.Errorf("the long LIMIT had %+v", stats)
		}
	})
}

func TestSetsOfADeadNodeComeFromTheStoreInOrder(t *testing.T) {
	withNodes(t, 3, func(f *fixture) {
		f.indexed(300, "10")
		f.expect("SELECT COUNT(*) FROM t WHERE v >= 0", "300")
		var up, down []string
		for v := 5; v < 295; v++ {
			up = append(up, fmt.Sprint(v))
			down = append([]string{fmt.Sprint(v)}, down...)
		}

		f.check(f.members["node-1"].setStore.Lease(f.Context(), time.Time{}))
		f.expect("SELECT v FROM t WHERE v BETWEEN 5 AND 294 ORDER BY v", strings.Join(up, " "))
		stats := f.expect("SELECT v FROM t WHERE v BETWEEN 5 AND 294 ORDER BY v DESC", strings.Join(down, " "))
		if stats.CacheHits == 0 || stats.CacheHits == stats.Sets {
			f.Errorf("want some sets from each source, got %+v", stats)
		}
	})
}

func TestAHotQueryStaysHotWhileItsSetIsSplit(t *testing.T) {
	withNodes(t, 2, func(f *fixture) {
		f.indexed(1, "'auto'")
		f.load(numbers("t", 1, 1900, same))
		const text = "SELECT COUNT(*) FROM t WHERE v >= 0"
		stats := f.expect(text, "1900")
		for before, waited := stats.Sets, 0; stats.Sets == before; waited++ {
			time.Sleep(100 * time.Millisecond)
			if stats = f.expect(text, "1900"); stats.StoreRows != 0 || waited > 100 {
				f.Fatalf("after %d rounds: %+v", waited, stats)
			}
		}
	})
}

func TestExplainShowsSetsAndOwners(t *testing.T) {
	withNodes(t, 2, func(f *fixture) {
		f.indexed(300, "10")
		plan, _, err := f.try("EXPLAIN ANALYZE SELECT id FROM t WHERE v BETWEEN 0 AND 199")
		for _, want := range []string{"by_v", "sets: 20", "node-0 (", "node-1 (", "rows returned: 200"} {
			if !strings.Contains(plan, want) {
				f.Errorf("the plan %q, %v lacks %q", plan, err, want)
			}
		}
	})
}

func TestWarmFillsJustTheRange(t *testing.T) {
	withNodes(t, 2, func(f *fixture) {
		f.indexed(1000, "'exact'")
		var done, total int
		warmed, err := f.Warm(f.Context(), "by_v", "v < 300", func(d, t int) { done, total = d, t })
		if warmed != 300 || done != 300 || total != 300 || err != nil {
			f.Fatalf("warmed %d, %v, with progress %d of %d", warmed, err, done, total)
		}
		if stats := f.expect("SELECT COUNT(*) FROM t WHERE v BETWEEN 290 AND 309", "20"); stats.CacheHits != 10 {
			f.Errorf("got %+v, want 10 hits", stats)
		}
	})
}
