//go:build integration

package it

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

const firstServer, secondServer = "regionserver-1", "regionserver-2"

// storm is the traffic, and beside it a load on the bare HBase client.
type storm struct {
	*traffic
	bare *hbaseLoad
}

// hbaseFault disturbs HBase or ZooKeeper, and undoes that.
type hbaseFault struct {
	name string
	bounds
	strike func(*testing.T, storm)
}

var hbaseFaults = []hbaseFault{
	{"RegionsChangeDuringABuild", bounds{}, reshapeRegions},
	{"ZooKeeperIsKilled", bounds{query: slowestQuery}, killZooKeeper},
	{"RegionServerIsKilled", bounds{hbaseIsDown: true}, killRegionServer},
	{"MasterIsKilled", withinTheSession, func(t *testing.T, s storm) {
		testcluster.Kill(t, "master")
		s.awaitBoth(t)
		s.query(&worker{sqlClient: openAPI(t, hibase.Options{NoCache: true}), name: "a new reader"}, "exact", 0, placesInBand)

		// The statement meets a master that is absent, then one that is starting.
		table := testcluster.UniqueName("early")
		created := make(chan error, 1)
		s.admin.dropAtEnd(t, table)
		go func() {
			_, err := s.admin.Exec(t.Context(), "CREATE TABLE "+table+" (id INTEGER PRIMARY KEY)")
			created <- err
		}()
		testcluster.Start(t, "master")
		succeed(t, <-created)
	}},
	{"EverythingIsKilled", bounds{hbaseIsDown: true}, func(t *testing.T, _ storm) {
		var all []string
		for _, process := range testcluster.Processes(t) {
			all = append(all, process.Name)
		}
		testcluster.Kill(t, all...)
		testcluster.Start(t, all...)
	}},
}

func TestChaosHBase(t *testing.T) { strikeHBase(t, hbaseFaults) }

func strikeHBase(t *testing.T, faults []hbaseFault) {
	expectNoLeaks(t)
	testcluster.Start(t, secondServer)
	s := storm{traffic: newTraffic(t)}

	// Only regions that were split while empty can be merged without a long wait.
	table := s.inspector.definition(t, s.table)
	for _, id := range []int64{ledgerRows / 4, ledgerRows / 2} {
		succeed(t, testcluster.HBase(t).Split(t.Context(), table.Source, rowKey(t, table, id)))
	}

	s.start(t)
	splits := [][]byte{hbaseKey(10), hbaseKey(hbaseLoadRows / 2)}
	s.bare = startHBaseLoad(newHBaseTable(t, testcluster.HBase(t), store.TableSpec{Conditional: true, Splits: splits}))
	for _, fault := range faults {
		t.Run(fault.name, func(t *testing.T) {
			fault.strike(t, s)
			s.awaitBoth(t)
			s.awaitCache(t, 3)
			s.endPhase(t, fault.bounds)
		})
	}
	s.bare.halt()
	s.admin.expectSound(t, s.table)
}

func (s storm) awaitBoth(t *testing.T) {
	t.Helper()
	s.awaitProgress(t)
	s.bare.awaitProgress(t)
}

// adminOf reshapes a table through a client of its own, so that those at work are
// left with stale locations.
func adminOf(t *testing.T, source string) *hbaseTable {
	return &hbaseTable{TB: t, client: testcluster.HBase(t), name: source}
}

// place puts some of the rows and some of the entries on each region server.
func (s storm) place(t *testing.T) {
	table := s.inspector.definition(t, s.table)
	rows := adminOf(t, table.Source)
	bare := adminOf(t, s.bare.name)
	rows.moveTo(rowKey(t, table, 0), secondServer)
	rows.moveTo(rowKey(t, table, ledgerRows-1), firstServer)
	bare.moveTo(hbaseKey(0), firstServer)
	bare.moveTo(hbaseKey(hbaseLoadRows/2), secondServer)
	adminOf(t, table.Indexes[0].Source).moveTo([]byte{schema.EntrySection}, secondServer)
	adminOf(t, table.Indexes[1].Source).moveTo([]byte{schema.EntrySection}, firstServer)
	s.awaitBoth(t)
}

// entryKey returns where an index's entries begin that have n in its first column.
func entryKey(table *schema.Table, ix *schema.Index, n int64) []byte {
	row := table.NewRow()
	row[ix.Columns[0].Column] = value.NewInt(n)
	return ix.AppendEntryKey(nil, row, nil)
}

func reshapeRegions(t *testing.T, s storm) {
	const stillRows, stillPlace = 8000, 1000
	columns := []hibase.Column{{Name: "id", Type: hibase.Integer}, {Name: "late", Type: hibase.Integer}, {Name: "padding", Type: hibase.Text}}
	s.admin.load(t, s.table, columns, stillRows, func(i int) []hibase.Value {
		return []hibase.Value{value.NewInt(int64(ledgerRows + i)), value.NewInt(int64(stillPlace + i)), value.NewText(padding)}
	})
	late := s.table + "_late"
	mustRun(t, s.admin, "CREATE INDEX %s ON %s (late) INCLUDE (version, tally, padding) ASYNC", late, s.table)

	// The build stands still, in its longest split, while the regions change.
	halfway := make(chan struct{})
	resume := make(chan struct{})
	built := make(chan error, 1)
	goOn := sync.OnceFunc(func() { close(resume) })
	defer goOn()

	pause := sync.OnceFunc(func() {
		close(halfway)
		<-resume
	})

	go func() {
		_, err := s.admin.Build(t.Context(), late, hibase.BuildOptions{Workers: 1, RowsPerSecond: 4000, Progress: func(p hibase.BuildProgress) {
			if p.Rows > ledgerRows && p.Rows < stillRows/2 {
				pause()
			}
		}})
		built <- err
	}()

	select {
	case <-halfway:
	case err := <-built:
		t.Fatalf("the build ended before the regions changed: %v", err)
	}

	ctx := t.Context()
	table := s.inspector.definition(t, s.table)
	client := testcluster.HBase(t)
	exact := table.Indexes[0]
	building := table.Indexes[2]
	s.place(t)
	succeed(t, client.Split(ctx, table.Source, rowKey(t, table, stillRows*3/4)))
	succeed(t, client.Merge(ctx, table.Source, rowKey(t, table, ledgerRows/4)))
	succeed(t, client.Split(ctx, exact.Source, entryKey(table, exact, ledgerBands*placesInBand/2)))
	succeed(t, client.Split(ctx, s.bare.name, hbaseKey(hbaseLoadRows*3/4)))
	succeed(t, client.Merge(ctx, s.bare.name, hbaseKey(10)))
	goOn()
	succeed(t, client.Split(ctx, building.Source, entryKey(table, building, stillPlace+stillRows/2)))
	for _, source := range []string{table.Source, exact.Source, building.Source} {
		adminOf(t, source).compact()
	}

	succeed(t, <-built)
	s.lateIsBuilt.Store(true)
	counted := mustRun(t, s.admin, "SELECT COUNT(*) FROM %s WHERE late >= %d", s.table, stillPlace)
	if counted.rows[0][0] != stillRows || counted.Index != late {
		t.Errorf("index %q has %d of %d rows", counted.Index, counted.rows[0][0], stillRows)
	}
}

func killRegionServer(t *testing.T, s storm) {
	s.place(t)
	testcluster.Kill(t, secondServer)
	testcluster.Start(t, secondServer)
}

// awaitDistrust returns once every node's lease has lapsed, and HBase goes on.
func (s storm) awaitDistrust(t *testing.T) {
	within(t, sessionTimeout, "the cache is no longer trusted", func() bool {
		return mustRun(t, s.admin, "SELECT id FROM %s WHERE exact BETWEEN 0 AND 30", s.table).CacheHits == 0
	})
	s.bare.awaitProgress(t)
}

func killZooKeeper(t *testing.T, s storm) {
	testcluster.Kill(t, "zookeeper")
	s.awaitDistrust(t)
	testcluster.Start(t, "zookeeper")
	back := time.Now()
	s.awaitProgress(t)
	if time.Since(back) > slowestWrite {
		t.Errorf("writes resumed %v after ZooKeeper", time.Since(back))
	}
}

func TestChaosIndexSplitsDuringAQuery(t *testing.T) {
	const count, readFirst, splitAt = 1000, 10, 500
	db := openAPI(t, hibase.Options{})
	table := testcluster.UniqueName("split")
	db.dropAtEnd(t, table)

	// Wide entries keep the client from reading them all ahead.
	wide := value.NewText(strings.Repeat("w", 16<<10))
	columns := []hibase.Column{{Name: "id", Type: hibase.Integer}, {Name: "v", Type: hibase.Integer}, {Name: "wide", Type: hibase.Text}}
	db.load(t, table, columns, count, func(i int) []hibase.Value {
		return []hibase.Value{value.NewInt(int64(-i)), value.NewInt(int64(i + 1)), wide}
	})
	mustRun(t, db, "CREATE INDEX %s_v ON %[1]s (v) INCLUDE (wide) WITH (cache = 'off')", table)

	open := map[string]*hibase.Rows{}
	got := map[string][]int64{}
	for _, order := range []string{"ASC", "DESC"} {
		rows, err := db.Query(t.Context(), fmt.Sprintf("SELECT v, wide FROM %s WHERE v >= 1 ORDER BY v %s", table, order))
		succeed(t, err)
		defer rows.Close()
		for open[order] = rows; len(got[order]) < readFirst && rows.Next(); {
			got[order] = append(got[order], rows.Values()[0].Int())
		}
		if stats := rows.Stats(); stats.Index == "" || stats.StoreRows >= splitAt {
			t.Fatalf("the query is not in the index's first half: %+v", stats)
		}
	}

	definition := openEngine(t, 0).definition(t, table)
	client := testcluster.HBase(t)
	ix := definition.Indexes[0]
	before, err := client.Regions(t.Context(), ix.Source)
	succeed(t, err)
	succeed(t, client.Split(t.Context(), ix.Source, entryKey(definition, ix, splitAt)))
	if after, err := client.Regions(t.Context(), ix.Source); err != nil || len(after) <= len(before) {
		t.Fatalf("the index went from %d regions to %d: %v", len(before), len(after), err)
	}

	for order, rows := range open {
		for rows.Next() {
			got[order] = append(got[order], rows.Values()[0].Int())
		}
		succeed(t, rows.Err())
		if len(got[order]) != count {
			t.Fatalf("%s gave %d rows", order, len(got[order]))
		}
	}

	for i := range int64(count) {
		up := got["ASC"][i]
		down := got["DESC"][i]
		if up != i+1 || down != count-i {
			t.Fatalf("row %d is %d ascending and %d descending", i+1, up, down)
		}
	}
}
