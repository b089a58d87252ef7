package pebblestore

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/hibase-db/hibase/internal/store"
)

func numbered(i int) string { return fmt.Sprintf("%06d", i) }

func remove(key string, timestamp int64) store.Mutation {
	return store.Mutation{Table: "t", Key: []byte(key), Lazy: true, Deletes: []store.Tombstone{{Column: store.Column{Family: family}, Timestamp: timestamp}}}
}

// trackMarkers has the value "dead" stand for a deleted row.
func trackMarkers(s *Store) {
	s.TrackDead(func(c *store.Cell) bool { return string(c.Value) == "dead" }, make(chan struct{}, 1))
}

func keysOf(t testing.TB, s *Store, scan store.Scan) (keys []string) {
	err := store.EachBatch(t.Context(), s, "t", scan, func(rows []store.Row) error {
		for _, row := range rows {
			keys = append(keys, string(row.Key))
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
	return keys
}

// expectFirst returns how many keys the scan passed.
func expectFirst(t *testing.T, s *Store, reverse bool, want string) int64 {
	t.Helper()
	before := s.KeysPassed()
	if got := keysOf(t, s, store.Scan{Limit: 1, Reverse: reverse}); !slices.Equal(got, []string{want}) {
		t.Fatalf("the first row is %v, want %s", got, want)
	}
	return s.KeysPassed() - before
}

// withDeadEnds has rows 0 to 4,099, of which only 2,000 to 2,099 are live.
func withDeadEnds(t *testing.T, dir string) *Store {
	s := openTable(t, dir, vfs.Default)
	trackMarkers(s)
	var puts, deletes []store.Mutation
	for i := range 4100 {
		puts = append(puts, put(numbered(i), 1, "v"))
		if i < 2000 || i >= 2100 {
			deletes = append(deletes, remove(numbered(i), 2))
		}
	}
	mutate(t, s, puts...)
	mutate(t, s, deletes...)
	return s
}

func TestDeadRowsArePassedOnce(t *testing.T) {
	s := withDeadEnds(t, t.TempDir())
	for reverse, want := range map[bool]string{false: numbered(2000), true: numbered(2099)} {
		first := expectFirst(t, s, reverse, want)
		if again := expectFirst(t, s, reverse, want); first < 2000 || again > 4 {
			t.Errorf("reverse %v: the scans passed %d keys and then %d", reverse, first, again)
		}
	}

	mutate(t, s, put(numbered(1500), 3, "back"))
	if passed := expectFirst(t, s, false, numbered(1500)); passed > 4 {
		t.Errorf("after a write into the gap, a scan passed %d keys", passed)
	}
}

func TestGapsOutliveACleanCloseOnly(t *testing.T) {
	dir := t.TempDir()
	s := withDeadEnds(t, dir)
	must(t, s.Purge(t.Context(), s.TakeDead()))
	key := s.tables["t"].rowKey(nil, []byte(numbered(5)))
	row, err := readRow(s.db, s.tables["t"].rowKey(nil, []byte(numbered(2000))))
	must(t, err)
	must(t, s.Close())

	s = openTable(t, dir, vfs.Default)
	if passed := expectFirst(t, s, false, numbered(2000)); passed > 4 {
		t.Errorf("a new process passed %d keys", passed)
	}
	must(t, s.Close())

	// A release that knows nothing of gaps writes into one.
	db, err := pebble.Open(dir, options())
	must(t, err)
	must(t, db.Set(key, row, pebble.Sync))
	must(t, db.Close())
	expectFirst(t, openTable(t, dir, vfs.Default), false, numbered(5))
}

func TestPurgeTakesOnlyWhatIsStillDead(t *testing.T) {
	s := openTable(t, t.TempDir(), vfs.Default)
	trackMarkers(s)
	mutate(t, s, put("gone", 1, "v"), put("hidden", 9, "v"), put("live", 1, "v"))
	mutate(t, s, remove("gone", 2), remove("hidden", 2), remove("back", 2), remove("again", 2), put("marked", 2, "dead"), put("raised", 2, "dead"))
	noted := s.TakeDead()

	mutate(t, s, put("back", 3, "v"), remove("again", 3), put("raised", 3, "dead"))
	must(t, s.Purge(t.Context(), noted))

	// Only a row that has been purged takes a cell as old as this.
	mutate(t, s, put("gone", 1, "late"), put("again", 1, "late"), put("marked", 1, "late"))
	expectContents(t, s, "back=v gone=late hidden=v live=v marked=late raised=dead ")
}

func TestScansAgreeWithAModel(t *testing.T) {
	const keys = 400
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := openTable(t, t.TempDir(), vfs.Default)
		trackMarkers(s)
		live := map[string]bool{}
		withGaps := 0
		for version := int64(1); version < 400; version++ {
			first := random.IntN(keys)
			count := 1 + random.IntN(1+random.IntN(150))
			deleting := random.IntN(3) > 0
			var batch []store.Mutation
			for i := first; i < first+count; i++ {
				if deleting {
					batch = append(batch, remove(numbered(i), version))
					delete(live, numbered(i))
				} else if random.IntN(8) == 0 {
					batch = append(batch, lazily(put(numbered(i), version, "v")))
					live[numbered(i)] = true
				}
			}
			mutate(t, s, batch...)
			if random.IntN(5) == 0 {
				must(t, s.Purge(t.Context(), s.TakeDead()))
			}

			start := random.IntN(keys)
			r := store.Range{Start: []byte(numbered(start)), Stop: []byte(numbered(start + 1 + random.IntN(keys)))}
			scan := store.Scan{Ranges: []store.Range{r}, Reverse: random.IntN(2) == 0, FirstBatch: random.IntN(4)}
			want := slices.DeleteFunc(slices.Sorted(maps.Keys(live)), func(key string) bool { return !r.Contains([]byte(key)) })
			if scan.Reverse {
				slices.Reverse(want)
			}
			if got := keysOf(t, s, scan); !slices.Equal(got, want) {
				t.Fatalf("seed %d, step %d: got %v, want %v", seed, version, got, want)
			}
			withGaps += min(len(s.gaps.list()), 1)
		}

		if withGaps < 200 {
			t.Errorf("seed %d had gaps in only %d steps", seed, withGaps)
		}
	}
}

// Each writer's rows land in the gaps that the other scans are learning at that moment.
func TestAWriteIsSeenWhileGapsAreLearned(t *testing.T) {
	s := withDeadEnds(t, t.TempDir())
	var done atomic.Bool
	var learner, writers sync.WaitGroup
	learner.Go(func() {
		all := store.PrefixRange(s.tables["t"].prefix(nil, rowSpace))
		for !done.Load() {
			s.gaps.learn(s.db, all)
		}
	})

	for w := range 3 {
		writers.Go(func() {
			for i := range int64(500) {
				key := numbered(3*rand.IntN(600) + w)
				_, err := s.Mutate(t.Context(), []store.Mutation{lazily(put(key, 10+2*i, "v"))})
				seen := keysOf(t, s, store.Scan{Ranges: []store.Range{{Start: []byte(key), Stop: store.After([]byte(key))}}})
				if err != nil || len(seen) != 1 {
					t.Errorf("after writing %s with %v, a scan gave %v", key, err, seen)
					return
				}
				_, _ = s.Mutate(t.Context(), []store.Mutation{remove(key, 11+2*i)})
			}
		})
	}

	writers.Wait()
	done.Store(true)
	learner.Wait()
	if !slices.IsSortedFunc(s.gaps.list(), func(a, b gap) int { return bytes.Compare(a.Start, b.Start) }) {
		t.Errorf("the gaps are out of order: %v", s.gaps.list())
	}
}
