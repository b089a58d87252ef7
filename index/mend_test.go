package index_test

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// countCalls counts the calls that match, from now on.
func countCalls(s *sim.Stage, matches func(sim.Call) bool) *atomic.Int64 {
	var calls atomic.Int64
	s.Trap(sim.Refuse, func(c sim.Call) bool {
		if matches(c) {
			calls.Add(1)
		}
		return false
	})
	return &calls
}

func TestSyncMendsAllIndexesTogether(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		a := client(s, "a")
		attach(s, a, 0)
		a.Do(createIndex, "CREATE INDEX j ON t (c)", "CREATE INDEX k ON t (a DESC)")
		putRows(s, "a", "1", 1, 2)
		putRows(s, "c", "x", 1, 2)

		table := a.Table().ID
		reads := countCalls(s, a.Touching(outside, "Get"))
		decisions := countCalls(s, a.AtStep(4))
		s.Must(syncRows(s, a, table, 2, 1))
		if reads.Load() != 1 || decisions.Load() != 1 {
			t.Errorf("%d reads of the rows and %d calls with conditions", reads.Load(), decisions.Load())
		}
		if found := a.ExpectSound(); found.Entries != 6 {
			t.Errorf("%d entries", found.Entries)
		}
	})
}

func TestSyncLeavesAloneAnIndexThatTheEditCannotChange(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		a := client(s, "a")
		attach(s, a, 0)
		a.Do("CREATE INDEX i ON t (a)", "CREATE INDEX j ON t (c)", "INSERT INTO t VALUES (1, 1, 'x')")
		table := a.Table().ID
		editC := func(id int) {
			_, err := a.Engine.Writer.SyncColumns(s.Context(), table, rowKeys(id), []store.Column{{Family: family, Qualifier: []byte("c")}})
			s.Must(err)
		}

		touches := countCalls(s, func(c sim.Call) bool {
			return c.Table == a.Engine.Catalog.Last().Named("t").Indexes[0].Source ||
				slices.ContainsFunc(c.Mutations, func(m store.Mutation) bool { return m.Table == a.Engine.Catalog.Last().Named("t").Indexes[0].Source })
		})
		putRows(s, "c", "y", 1)
		editC(1)
		if touches.Load() > 0 {
			t.Errorf("%d calls on the index of another column", touches.Load())
		}
		a.Expect("SELECT id FROM t WHERE c = 'y'", "1")

		// That column alone can make a row, and remove it.
		putRows(s, "c", "y", 2)
		editC(2)
		a.Expect("SELECT id FROM t WHERE a IS NULL", "2")
		gone := store.Tombstone{Column: store.Column{Family: family, Qualifier: []byte("c")}, Timestamp: store.ServerTime}
		mutate(s, store.Mutation{Table: outside, Key: []byte("2"), Deletes: []store.Tombstone{gone}})
		editC(2)
		a.Expect("SELECT id FROM t WHERE a IS NULL", "")
	})
}

// invalidations is a cache that remembers what it was told to drop.
type invalidations []string

func (c *invalidations) Invalidate(_ context.Context, ids []string) error {
	*c = append(*c, ids...)
	return nil
}

func TestSyncDropsCachedRowsOfATableWithoutIndexes(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		a := client(s, "a")
		attach(s, a, 0)
		_, err := a.Engine.Catalog.Change(s.Context(), func(snapshot *catalog.Snapshot) error {
			snapshot.Named("t").RowCache = schema.RowCache{State: schema.RowCacheStarting, Generation: 3}
			return nil
		})
		s.Must(err)

		var dropped invalidations
		config := a.Engine.Writer.Config
		config.Cache = &dropped
		table := a.Table().ID
		_, err = index.NewWriter(config).Sync(s.Context(), table, rowKeys(1, 2))
		s.Must(err)
		if want := []string{sets.RowID(table, 3, []byte("1")), sets.RowID(table, 3, []byte("2"))}; !slices.Equal(dropped, want) {
			t.Errorf("dropped %q, want %q", dropped, want)
		}
	})
}

// The catalog says ten seconds, as it does after the TTL is raised in HBase to an hour.
func TestRowThatOutlivesItsTTLIsNotRewrittenForEver(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		node := s.Server("node", roomy)
		a := client(s, "a")
		attach(s, a, time.Hour)
		_, err := a.Engine.Catalog.Change(s.Context(), func(snapshot *catalog.Snapshot) error {
			snapshot.Named("t").Attached.TTL["f"] = 10 * time.Second
			return nil
		})
		s.Must(err)
		putRows(s, "a", "1", 1)
		a.Do(createIndex)

		time.Sleep(time.Minute)
		rewrites := countCalls(s, node.AtStep(4))
		time.Sleep(10 * time.Minute)
		if n := rewrites.Load(); n == 0 || n > 5 {
			t.Errorf("the row was rewritten %d times in ten minutes", n)
		}
		a.Expect(everyRow, "1 1 NULL")
	})
}
