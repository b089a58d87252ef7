package engine_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

const createPlain = "CREATE TABLE t (id INTEGER PRIMARY KEY, v INTEGER)"

func expectRowCache(s *sim.Stage, a sim.Actor, state schema.RowCacheState, generation uint64) {
	s.Helper()
	if got, want := a.Table().RowCache, (schema.RowCache{State: state, Generation: generation}); got != want {
		s.Fatalf("the row cache is %+v, want %+v", got, want)
	}
}

func alter(setting string) string { return "ALTER TABLE t SET (cache = '" + setting + "')" }

func TestTheRowCacheOption(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		f.load(numbers("imported", 0, 1, same))
		f.exec(createPlain, "CREATE TABLE cold (id INTEGER PRIMARY KEY) WITH (cache = OFF)", "CREATE TABLE hot (id INTEGER PRIMARY KEY) WITH (cache = 'Heat')")
		on := schema.RowCache{State: schema.RowCacheOn, Generation: 1}
		for name, want := range map[string]schema.RowCache{"imported": on, "t": on, "hot": on, "cold": {}} {
			if got := f.Catalog.Last().Named(name).RowCache; got != want {
				f.Errorf("%s has %+v, want %+v", name, got, want)
			}
		}

		f.exec("CREATE TABLE IF NOT EXISTS cold (id INTEGER PRIMARY KEY) WITH (cache = 'heat')")
		f.expect("SHOW CREATE TABLE cold", "CREATE TABLE cold (id INTEGER, PRIMARY KEY (id)) WITH (cache = 'off')")
		f.refuses("CREATE TABLE u (id INTEGER PRIMARY KEY) WITH (cahce = 'off')", `did you mean "cache"`)
		f.refuses("ALTER TABLE t SET (cache = 'pin')", "'heat' or 'off', not 'pin'")
		f.refuses("ALTER TABLE t SET (cache = 1)", "'heat' or 'off', not 1")
		f.refuses("ALTER TABLE t SET (feed = 'off')", `"feed"`)
		f.refuses("ALTER TABLE tt SET (cache = 'off')", `did you mean "t"`)
		f.expectStoreTables(4)
	})
}

func TestShowCreateTableDefinesTheTableAgain(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		f.check(f.Store.CreateTable(f.Context(), store.TableSpec{Name: "theirs", Families: []store.Family{{Name: "f"}}}))
		const attach = `ATTACH TABLE t FROM 'theirs' (a TEXT TERMINATED BY x'00', b TEXT WIDTH 4, c INTEGER ENCODING int32, ` +
			`v FLOAT FROM 'f:it''s', w BLOB FROM x'663aff', PRIMARY KEY (a, b, c)) WITH (feed = 'off'`
		for statement, shown := range map[string]string{
			`CREATE TABLE t ("from" TEXT NOT NULL, "a b" TIMESTAMP, primary BOOLEAN, PRIMARY KEY ("a b", "from")) WITH (cache = 'heat')`: "",
			attach + ", cache = 'heat')": "",
			attach + ")":                 attach + ", cache = 'off')",
		} {
			f.exec(statement)
			f.expect("SHOW CREATE TABLE t", cmp.Or(shown, statement))
			f.exec("DROP TABLE t")
		}
	})
}

func TestSwitchingTheRowCacheCanBeRepeated(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		admin := s.Client("admin", engine.Config{})
		admin.Do(createPlain, alter("heat"))
		expectRowCache(s, admin, schema.RowCacheOn, 1)
		admin.Do(alter("off"), alter("off"))
		expectRowCache(s, admin, schema.RowCacheOff, 1)
		admin.Do(alter("heat"), alter("heat"))
		expectRowCache(s, admin, schema.RowCacheOn, 2)
	})
}

func TestASwitchOfTheRowCacheThatDiedIsFinished(t *testing.T) {
	for _, c := range []struct {
		from, dying string
		// next is empty where a node's chores must do it.
		next       string
		state      schema.RowCacheState
		generation uint64
	}{
		{"off", "heat", "heat", schema.RowCacheOn, 1},
		{"off", "heat", "off", schema.RowCacheOff, 1},
		{"off", "heat", "", schema.RowCacheOn, 1},
		{"heat", "off", "off", schema.RowCacheOff, 1},
		{"heat", "off", "heat", schema.RowCacheOn, 2},
		{"heat", "off", "", schema.RowCacheOff, 1},
	} {
		sim.Play(t, func(s *sim.Stage) {
			admin := s.Server("admin", 1<<20)
			admin.Do(createPlain + " WITH (cache = '" + c.from + "')")
			dying := s.Client("dying", engine.Config{})
			dying.Begin(alter(c.dying))
			time.Sleep(catalog.Lease / 2)
			dying.Kill()
			if shown := admin.Do("SHOW CREATE TABLE t").String(); !strings.Contains(shown, "ing */") {
				s.Fatalf("%+v: the table is shown as %s", c, shown)
			}

			if c.next == "" {
				time.Sleep(3 * time.Minute)
			} else {
				admin.Do(alter(c.next))
			}
			expectRowCache(s, admin, c.state, c.generation)
		})
	}
}

// Whatever rivals do, a process whose lease lets it read a generation's rows never meets
// one whose lease lets it write without keeping them.
func TestNobodyReadsARowCacheThatAWriterIgnores(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		first := s.Client("first", engine.Config{})
		first.Do(createPlain)
		time.Sleep(2 * catalog.Lease)

		var rivals sync.WaitGroup
		for i := range 3 {
			rival := s.Client(fmt.Sprint("rival-", i), engine.Config{})
			dice := rand.New(rand.NewPCG(1, uint64(i)))
			rivals.Go(func() {
				for range 25 {
					time.Sleep(time.Duration(dice.Int64N(int64(2 * catalog.Lease))))
					if _, err := rival.Run(alter([]string{"heat", "off"}[dice.IntN(2)])); err != nil {
						s.Error(err)
					}
				}
			})
		}

		var ended atomic.Bool
		go func() {
			rivals.Wait()
			ended.Store(true)
		}()

		// Any process may go by any state that the catalog has had within a lease.
		lastSeen := map[schema.RowCache]time.Time{}
		for !ended.Load() {
			asked := time.Now()
			lastSeen[first.Table().RowCache] = asked
			maps.DeleteFunc(lastSeen, func(_ schema.RowCache, at time.Time) bool { return time.Since(at) > catalog.Lease })
			for reader := range lastSeen {
				for writer := range lastSeen {
					if reader.Readable() && (!writer.Kept() || writer.Generation != reader.Generation) {
						s.Errorf("a reader may have %+v while a writer has %+v", reader, writer)
					}
				}
			}
			time.Sleep(20 * time.Millisecond)
		}

		if cache := first.Table().RowCache; cache.Generation < 5 || cache.Kept() != cache.Readable() {
			s.Errorf("the rivals left %+v", cache)
		}
	})
}

func TestFormat1RefusesTheRowCacheAndDoesNothing(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		s.Must(s.StartInFormat1())
		admin := s.Client("admin", engine.Config{})
		admin.Do(createPlain, alter("off"), "CREATE TABLE IF NOT EXISTS t (id INTEGER PRIMARY KEY) WITH (cache = 'heat')")
		for _, statement := range []string{
			alter("heat"),
			"CREATE TABLE u (id INTEGER PRIMARY KEY) WITH (cache = 'heat')",
			"ATTACH TABLE u FROM 'theirs' (id TEXT PRIMARY KEY) WITH (cache = 'heat')",
		} {
			if _, err := admin.Run(statement); !errors.Is(err, catalog.ErrNeedsUpgrade) {
				s.Errorf("%s: %v", statement, err)
			}
		}

		expectRowCache(s, admin, schema.RowCacheOff, 0)
		if tables := admin.Do("SHOW TABLES").Rows; len(tables) != 1 {
			s.Errorf("the tables are %v", tables)
		}
	})
}

func TestAWriteFromBeforeTheRowCacheCannotLandUnseen(t *testing.T) {
	// Before step 2 the row bears no mark yet, and comes from the cache. Before step 4 it
	// does, and comes from the store.
	for step, wantReads := range map[int]int64{2: 0, 4: 1} {
		sim.Play(t, func(s *sim.Stage) {
			s.Server("node", 1<<20)
			admin := s.Client("admin", engine.Config{})
			admin.Do(createPlain+" WITH (cache = 'off')", "INSERT INTO t VALUES (1, 10)")

			writer := s.Client("writer", engine.Config{})
			stalled := s.Trap(sim.StallBefore, writer.AtStep(step))
			written := writer.Begin("UPDATE t SET v = 11 WHERE id = 1")
			s.Await(stalled)

			admin.Do(alter("heat"))
			const read = "SELECT v FROM t WHERE id = 1"
			if stats := admin.Do(read, read, read).Stats; stats.StoreRows != wantReads {
				s.Errorf("with a write before step %d, a read had %+v", step, stats)
			}

			stalled.Release()
			s.Must(written())
			if got := admin.Do(read).String(); got != "11" {
				s.Errorf("after a write that stalled before step %d, v is %s", step, got)
			}
		})
	}
}
