package sim_test

import (
	"bytes"
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/assemble"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// What statements cost, in calls and in bytes.

// toData matches the calls of these processes to the store, but for the catalog's.
func toData(actors ...sim.Actor) func(sim.Call) bool {
	return func(c sim.Call) bool {
		return c.To == sim.Store && c.Table != catalog.Table && slices.ContainsFunc(actors, func(a sim.Actor) bool { return a.Process == c.From })
	}
}

func insertRows(a sim.Actor, count int, columns func(id int) string) {
	var rows []string
	for id := range count {
		rows = append(rows, fmt.Sprintf("(%d, %s)", id, columns(id)))
	}
	a.Do("UPSERT INTO t VALUES " + strings.Join(rows, ", "))
}

func TestCallsBeforeAnAcknowledgement(t *testing.T) {
	withSeven(t, func(s *sim.Stage, _, writer sim.Actor) {
		local := s.Client("local", engine.Config{LocalBytes: roomy})
		heatRow(s, local, "'old'")
		for _, test := range []struct {
			by          sim.Actor
			write, want string
		}{
			{local, "UPDATE t SET a = 2 WHERE id = 7", "Mutate Mutate"},
			{writer, "UPDATE t SET a = 3 WHERE id = 7", "Get Mutate Mutate"},
			{writer, "INSERT INTO t VALUES (8, 1, 'x')", "Mutate Mutate"},
			{writer, "DELETE FROM t WHERE id = 8", "Get Mutate Mutate"},
		} {
			calls := s.Record(toData(test.by))
			test.by.Do(test.write)

			var methods []string
			for _, c := range calls() {
				methods = append(methods, c.Method)
			}
			if got := strings.Join(methods, " "); got != test.want {
				t.Errorf("%s: %s called %q; want %q", test.by.Name, test.write, got, test.want)
			}
			time.Sleep(time.Second)
		}
	})
}

func TestWritesLeaveTheCatalogAlone(t *testing.T) {
	withSeven(t, func(s *sim.Stage, _, writer sim.Actor) {
		calls := s.Record(func(c sim.Call) bool {
			inCatalog := func(m store.Mutation) bool { return m.Table == catalog.Table }
			return c.From == writer.Process && (c.Table == catalog.Table || slices.ContainsFunc(c.Mutations, inCatalog))
		})

		began := time.Now()
		for id := 10; id < 40; id++ {
			writer.Do(fmt.Sprintf("INSERT INTO t VALUES (%d, 1, 'x')", id), fmt.Sprint("UPDATE t SET a = 2 WHERE id = ", id), "DELETE FROM t WHERE a = 2")
		}

		// A process renews its copy five times a second, whatever it does.
		renewals := 1 + int(5*time.Since(began).Seconds())
		if made := calls(); len(made) > renewals || slices.ContainsFunc(made, func(c sim.Call) bool { return c.Method != "Get" }) {
			t.Errorf("90 writes made %d calls to the catalog's table, beside at most %d renewals", len(made), renewals)
		}
	})
}

func TestUpdatesOfOneRowShareTheirAttempts(t *testing.T) {
	withSeven(t, func(s *sim.Stage, _, writer sim.Actor) {
		attempts := s.Record(writer.AtStep(4))
		var updates []<-chan outcome
		for n := range 32 {
			updates = append(updates, start(s.Context(), writer, fmt.Sprintf("UPDATE t SET a = %d WHERE id = 7 AND a = %d", n+2, n+1)))
		}
		for _, ended := range updates {
			expectAffected(s, ended, 1)
		}

		if count := len(attempts()); count != 2 {
			t.Errorf("32 updates took %d attempts; want the first's, and one for the rest", count)
		}
		writer.Expect("SELECT id FROM t WHERE a = 33", "7")
	})
}

func TestLoserThatNoLongerMatchesStops(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		loser := s.Client("loser", engine.Config{})
		winner := s.Client("winner", engine.Config{})
		loser.Do(createTable, createIndex, insertSeven)
		row := s.Trap(sim.StallBefore, loser.AtStep(4))
		lost := start(s.Context(), loser, "UPDATE t SET a = 2 WHERE id = 7 AND a = 1")
		s.Await(row)
		winner.Do("UPDATE t SET a = 3 WHERE id = 7")

		attempts := s.Record(loser.AtStep(2))
		row.Release()
		expectAffected(s, lost, 0)
		time.Sleep(time.Second)
		if found := winner.ExpectSound(); len(attempts()) != 0 || found.Pending != 0 || found.Entries != 1 {
			t.Errorf("after %d more attempts, %d of %d entries are pending", len(attempts()), found.Pending, found.Entries)
		}
	})
}

func TestSetsStayHotThroughWrites(t *testing.T) {
	const setCount, rowsEach, seconds = 20, 10, 4
	for level, config := range map[string]engine.Config{"redis": {}, "local": {LocalBytes: roomy}} {
		t.Run(level, func(t *testing.T) {
			sim.Play(t, func(s *sim.Stage) {
				nodes := []sim.Actor{s.Server("node-1", roomy), s.Server("node-2", roomy)}
				readers := []sim.Actor{s.Client("reader-1", config), s.Client("reader-2", config)}
				writer := s.Client("writer", engine.Config{})
				writer.Do(createTable, createIndex+" WITH (granularity = 'exact')")
				insertRows(writer, setCount*rowsEach, func(id int) string { return fmt.Sprint(id%setCount, ", ''") })

				// Each reader reads no more often than the writer writes, from a cold start.
				calls := s.Record(toData(slices.Concat(nodes, readers)...))
				var load sync.WaitGroup
				repeat := func(a sim.Actor, statement func(n int) string) {
					for n := range 100 * seconds {
						load.Go(func() {
							time.Sleep(time.Duration(n) * 10 * time.Millisecond)
							if _, err := a.Run(statement(n)); err != nil {
								t.Error(err)
							}
						})
					}
				}
				repeat(writer, func(n int) string {
					return fmt.Sprintf("UPDATE t SET a = %d, c = '%d' WHERE id = %d", n*3%setCount, n, n*7%(setCount*rowsEach))
				})
				for i, reader := range readers {
					repeat(reader, func(n int) string { return fmt.Sprint("SELECT id, c FROM t WHERE a = ", n*(9+2*i)%setCount) })
				}
				load.Wait()

				reads := len(readers) * 100 * seconds
				t.Logf("%d reads, and the nodes, made %d calls to the store", reads, len(calls()))
				if 5*len(calls()) > reads {
					t.Error("more than a fifth of the reads touched the store")
				}
			})
		})
	}
}

func TestWideReadsLeaveHotRowsCached(t *testing.T) {
	const rows, hot = 3000, "SELECT c FROM t WHERE id IN (1, 2, 3, 4, 5, 6, 7, 8)"
	sim.Play(t, func(s *sim.Stage) {
		node := s.Server("node", 256<<10)
		reader := s.Client("reader", engine.Config{})
		reader.Do(createTable, "CREATE INDEX i ON t (a)")
		insertRows(reader, rows, func(id int) string { return fmt.Sprint(id/500, ", 'text'") })
		time.Sleep(time.Second)
		for range 20 {
			reader.Do(hot)
			time.Sleep(10 * time.Millisecond)
		}

		time.Sleep(time.Second)
		reader.Do("SELECT * FROM t")
		for a := range rows / 500 {
			reader.Do(fmt.Sprint("SELECT * FROM t WHERE a = ", a))
		}

		status, err := node.Node.Status(s.Context(), 0)
		s.Must(err)
		if status.RowMisses < rows || status.Rows > rows/3 {
			t.Fatalf("the reads did not press on the cache: %+v", status)
		}
		if stats := reader.Do(hot).Stats; stats.CacheHits != 8 || stats.StoreRows != 0 {
			t.Errorf("the hot rows were read with %+v", stats)
		}
	})
}

// weighedStore gives each read its own bytes, as a network would, and notes what is live
// at the first write, when every row has been read.
type weighedStore struct {
	store.Store
	read, heap atomic.Int64
}

func (w *weighedStore) Get(ctx context.Context, table string, keys [][]byte, columns []store.Column) ([]store.Row, error) {
	rows, err := w.Store.Get(ctx, table, keys, columns)
	for i := range rows {
		rows[i].Cells = slices.Clone(rows[i].Cells)
		for j, cell := range rows[i].Cells {
			rows[i].Cells[j].Value = bytes.Clone(cell.Value)
			w.read.Add(int64(len(cell.Value)))
		}
	}
	return rows, err
}

func (w *weighedStore) Mutate(ctx context.Context, mutations []store.Mutation) ([]store.Outcome, error) {
	w.heap.CompareAndSwap(0, liveHeap())
	return w.Store.Mutate(ctx, mutations)
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // the first leaves what pools hold
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestWriteOfManyLargeRowsKeepsLittleInMemory(t *testing.T) {
	const rows, rowSize = 100, 256 << 10
	sim.Play(t, func(s *sim.Stage) {
		admin := s.Client("admin", engine.Config{})
		admin.Do(createTable, "CREATE INDEX i ON t (a)")
		insertRows(admin, rows, func(int) string { return "1, '" + strings.Repeat("x", rowSize) + "'" })

		p := s.NewProcess("writer")
		weighed := &weighedStore{Store: p.Store()}
		db, err := assemble.Open(s.Context(), engine.Config{Store: weighed, Registry: p.Registry(), Connect: p.Connect, Logger: admin.Engine.Logger})
		s.Must(err)
		p.OnExit(func() { _ = db.Close() }) // only a store of its own could fail to close
		writer := &sim.Program{Process: p, Engine: db}

		// The UPDATE has no need of the large column. The DELETE reads it, and lets it go.
		for _, test := range []struct {
			write    string
			mostRead int64
		}{{"UPDATE t SET a = 2 WHERE a = 1", rowSize}, {"DELETE FROM t WHERE a = 2", 2 * rows * rowSize}} {
			time.Sleep(time.Second)
			before := liveHeap()
			weighed.read.Store(0)
			weighed.heap.Store(0)
			answer, err := writer.Run(test.write)
			s.Must(err)

			held := weighed.heap.Load() - before
			t.Logf("%s read %d bytes, and held %d", test.write, weighed.read.Load(), held)
			if answer.Affected != rows || weighed.read.Load() > test.mostRead || held > rows*rowSize/10 {
				t.Errorf("that is too much for %d rows", answer.Affected)
			}
		}
	})
}
