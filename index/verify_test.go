package index_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/verify"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

func rowsOf(s *sim.Stage, table string, prefix []byte) (all []store.Row) {
	s.Helper()
	s.Must(store.EachBatch(s.Context(), s.Data, table, store.Scan{Ranges: []store.Range{store.PrefixRange(prefix)}}, func(rows []store.Row) error {
		for _, row := range rows {
			all = append(all, store.Row{Key: row.Key, Cells: slices.Clone(row.Cells)})
		}
		return nil
	}))
	return all
}

// site is a table to damage. Its first row has the first entry, and no writer
// changes that row.
type site struct {
	*sim.Stage
	table *schema.Table
	index *schema.Index
}

// tamper deletes the first row under a prefix, or gives it another value, as an
// operator in HBase's shell would.
func (s site) tamper(table string, prefix []byte, change func(old []byte) []byte) {
	row := rowsOf(s.Stage, table, prefix)[0]
	m := schema.Delete(table, row.Key, time.Now().UnixMilli())
	if change != nil {
		m = schema.Put(table, row.Key, change(slices.Clone(row.Cells[0].Value)), time.Now().UnixMilli())
	}
	mutate(s.Stage, m)
}

func (s site) tamperWithIndex(section byte, change func([]byte) []byte) {
	s.tamper(s.index.Source, []byte{section}, change)
}

func flipLast(old []byte) []byte {
	old[len(old)-1] ^= 1
	return old
}

func (s site) changeFirstRow(change func(m *store.Mutation, c schema.Column)) {
	m := store.Mutation{Table: s.table.Source, Key: rowsOf(s.Stage, s.table.Source, nil)[0].Key}
	change(&m, s.table.Columns[2])
	mutate(s.Stage, m)
}

var damages = []struct {
	name, granularity string
	attached          bool
	do                func(site)
	finding           string
}{
	{"a cell changed", "'auto'", false, changeCell, "i has wrong values for the row with id = 0"},
	{"a row deleted", "'auto'", false, deleteRow, "i has a stray entry for the row with id = 0"},
	{"a cell changed unheard", "'auto'", true, changeCell, "i has wrong values for the row with id = 0"},
	{"a row deleted unheard", "'exact'", true, deleteRow, "i has a stray entry for the row with id = 0"},
	{"an entry deleted", "'auto'", false, func(s site) { s.tamperWithIndex(schema.EntrySection, nil) }, "i lacks the entry of the row with id = 0"},
	{"an attached row's entry deleted", "'auto'", true, func(s site) { s.tamperWithIndex(schema.EntrySection, nil) }, "i lacks the entry of the row with id = 0"},
	{"an entry changed", "'exact'", false, func(s site) { s.tamperWithIndex(schema.EntrySection, flipLast) }, "i has wrong values for the row with id = 0"},
	{"an entry malformed", "'auto'", false, func(s site) { mutate(s.Stage, schema.Put(s.index.Source, []byte("e\xfe"), []byte{0}, 5)) }, "i has a malformed entry"},
	{"a record changed", "'auto'", true, func(s site) { s.tamperWithRecord(flipLast) }, "i has a wrong record of the row with id = 0"},
	{"a record deleted", "'auto'", true, func(s site) { s.tamperWithRecord(nil) }, "i has a wrong record of the row with id = 0"},
	{"a page damaged", "'auto'", true, func(s site) {
		page := rowsOf(s.Stage, s.index.Source, []byte{schema.PageSection})[0]
		page.Cells[1].Value = []byte{0xff}
		mutate(s.Stage, store.Mutation{Table: s.index.Source, Key: page.Key, Puts: page.Cells})
	}, "i has a wrong record of the row with id = 0"},
	{"a listing deleted", "'exact'", false, func(s site) { s.tamperWithIndex(schema.ListingSection, nil) }, "the value table of i omits the set a = 0"},
	{"a listing changed", "2", false, func(s site) { s.tamperWithIndex(schema.ListingSection, flipLast) }, "the value table of i has wrong bounds for the set"},
	{"a listing malformed", "'exact'", false, func(s site) { mutate(s.Stage, schema.Put(s.index.Source, []byte("v\xfe"), []byte{0}, 5)) }, "the value table of i has a malformed row"},
	{"a layout deleted", "'auto'", false, func(s site) { s.tamper(catalog.Table, catalog.Layout.Prefix(s.index.ID), nil) }, "the value table of i is missing or damaged"},
	{"a layout changed", "'auto'", false, func(s site) { s.tamper(catalog.Table, catalog.Layout.Prefix(s.index.ID), flipLast) }, "the value table of i is missing or damaged"},
	{"cached sets emptied", "'exact'", false, func(s site) {
		s.Redis(sim.RedisOf("node")).Rewrite(func(id string, block sets.Packed) sets.Packed {
			if block.Len() == 1 {
				return new(sets.Packer).Finish(id)
			}
			return block
		})
	}, "the cache of node holds a wrong copy of the set a = 0"},
	{"cached sets garbled", "'exact'", false, func(s site) {
		s.Redis(sim.RedisOf("node")).Rewrite(func(_ string, block sets.Packed) sets.Packed { return flipLast(slices.Clone(block)) })
	}, "the cache of node holds a wrong copy of the set a = 0"},
}

func changeCell(s site) {
	s.changeFirstRow(func(m *store.Mutation, c schema.Column) {
		m.Puts = []store.Cell{{Family: c.Family, Qualifier: c.Qualifier, Value: []byte("changed"), Timestamp: store.ServerTime}}
	})
}

func deleteRow(s site) {
	s.changeFirstRow(func(m *store.Mutation, c schema.Column) {
		m.Deletes = []store.Tombstone{{Column: store.Column{Family: c.Family, WholeFamily: true}, Timestamp: store.ServerTime}}
	})
}

const siteRows = 40

// keepWriting changes every row but the first, until stop.
func keepWriting(s *sim.Stage, writer sim.Actor) (stop func()) {
	var running sync.WaitGroup
	stopped := make(chan struct{})
	dice := rand.New(rand.NewPCG(1, 1))
	running.Go(func() {
		for {
			select {
			case <-stopped:
				return
			case <-time.After(5 * time.Millisecond):
			}
			if _, err := writer.Run(fmt.Sprintf("UPSERT INTO t (id, a) VALUES (%d, %d)", 1+dice.IntN(siteRows), 2+dice.IntN(8))); err != nil && !writer.Dead() {
				s.Errorf("a live write failed: %v", err)
				return
			}
		}
	})

	return sync.OnceFunc(func() {
		close(stopped)
		running.Wait()
	})
}

// tamperWithRecord first gives row 0 a record of its own, which differs from its page's.
func (s site) tamperWithRecord(change func([]byte) []byte) {
	client(s.Stage, "editor").Do("UPDATE t SET a = 1 WHERE id = 0")
	s.tamperWithIndex(schema.RecordSection, change)
}

func TestVerifyFindsAndRepairsDamageBesideLiveWrites(t *testing.T) {
	for _, damage := range damages {
		t.Run(damage.name, func(t *testing.T) {
			sim.Play(t, func(s *sim.Stage) {
				s.Server("node", roomy)
				admin := skewed(s, "admin", -time.Hour)
				writer := client(s, "writer")
				scanner := s.Client("scanner", engine.Config{NoIndex: true})
				if damage.attached {
					attach(s, admin, 0)
				} else {
					admin.Do(createTable)
				}

				for id := range siteRows {
					admin.Do(fmt.Sprintf("INSERT INTO t VALUES (%d, %d, '%s')", id, min(id*2, 2+id%8), strings.Repeat("p", 1000)))
				}

				admin.Do(createIndex + " WITH (granularity = " + damage.granularity + ")")
				admin.Expect(everyRow, scanner.Do(everyRow).String())
				stop := keepWriting(s, writer)
				defer stop()

				time.Sleep(time.Second)
				table := admin.Table()
				damage.do(site{s, table, table.Indexes[0]})
				for _, repair := range []bool{false, true} {
					found, err := admin.Engine.Verify(s.Context(), "t", repair)
					if err != nil || !slices.ContainsFunc(found.Examples, func(text string) bool { return strings.HasPrefix(text, damage.finding) }) {
						t.Fatalf("with repair %v, verify found %q and ended with %v; want %q", repair, found.Examples, err, damage.finding)
					}
				}

				// On an attached table, even HiBase's own writes are ahead of their entries for a moment.
				if !damage.attached {
					admin.ExpectSound()
				}

				stop()
				admin.ExpectSound()
				admin.Expect(everyRow, scanner.Do(everyRow).String())
				writer.Do("UPSERT INTO t VALUES (0, 1, 'moved')")
				admin.Expect(everyRow, scanner.Do(everyRow).String())
			})
		})
	}
}

func TestVerifyIsNotFooledByLiveWrites(t *testing.T) {
	for _, granularity := range []string{"'auto'", "'exact'"} {
		sim.Play(t, func(s *sim.Stage) {
			s.Server("node", roomy)
			s.Data.SetScanBatch(3)
			admin := client(s, "admin")
			admin.Do(createTable, createIndex+" WITH (granularity = "+granularity+")")
			for i := range 3 {
				defer keepWriting(s, client(s, fmt.Sprint("writer-", i)))()
			}

			for range 20 {
				admin.Do(everyRow)
				admin.ExpectSound()
			}
		})
	}
}

func TestRepairKeepsTheListingsOfPrefixes(t *testing.T) {
	for _, direction := range []string{"", " DESC"} {
		sim.Play(t, func(s *sim.Stage) {
			s.Server("node", roomy)
			a := client(s, "a")
			a.Do(createTable, "CREATE INDEX i ON t (c"+direction+") WITH (granularity = 2)",
				"INSERT INTO t (id, c) VALUES (1, ''), (2, 'a'), (3, 'ab'), (4, 'abc'), (5, 'é'), (6, NULL)")
			if found, err := a.Engine.Verify(s.Context(), "t", true); err != nil || found.Differences > 0 {
				t.Errorf("verify found %q and ended with %v", found.Examples, err)
			}
			a.Expect("SELECT COUNT(*) FROM t WHERE c >= ''", "5")
		})
	}
}

func TestVerifyPassesOverAnIndexDroppedMeanwhile(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		admin := client(s, "admin")
		verifier := client(s, "verifier")
		admin.Do(createTable, createIndex)
		scan := s.Trap(sim.StallBefore, verifier.Touching("t", "Scan"))
		verified := make(chan error, 1)
		var found verify.Report
		go func() {
			var err error
			found, err = verifier.Engine.Verify(s.Context(), "t", false)
			verified <- err
		}()

		s.Await(scan)
		erasure := s.Trap(sim.StallBefore, admin.Touching("i", "DropTable"))
		dropped := admin.Begin("DROP INDEX i")
		s.Await(erasure)
		admin.Do("INSERT INTO t VALUES (1, 1, 'x')")
		scan.Release()
		if err := <-verified; err != nil || found.Differences > 0 || found.Rows != 1 {
			t.Errorf("verify found %q in %d rows, and ended with %v", found.Examples, found.Rows, err)
		}

		erasure.Release()
		s.Must(dropped())
	})
}
