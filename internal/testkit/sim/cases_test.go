package sim_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// The cases in which other indexes for HBase have given wrong answers.

const roomy = 16 << 20

// eachLevel plays a scene with a reader of the store, of Redis and of its own memory.
func eachLevel(t *testing.T, scene func(s *sim.Stage, reader, writer sim.Actor)) {
	for level, config := range map[string]engine.Config{"store": {NoCache: true}, "redis": {}, "local": {LocalBytes: roomy}} {
		t.Run(level, func(t *testing.T) {
			sim.Play(t, func(s *sim.Stage) {
				s.Server("node", roomy)
				scene(s, s.Client("reader", config), s.Client("writer", engine.Config{}))
			})
		})
	}
}

// heat brings a query's sets into the highest level that the reader has.
func heat(s *sim.Stage, reader sim.Actor, query, want string) {
	s.Helper()
	var last sim.Answer
	for range 10 {
		last = reader.Expect(query, want)
		time.Sleep(100 * time.Millisecond)
	}

	config := reader.Engine.Config
	if stats := last.Stats; (stats.CacheHits > 0) == config.NoCache || (stats.LocalHits > 0) != (config.LocalBytes > 0) {
		s.Fatalf("%s is not served by the level meant: %+v", query, stats)
	}
}

func TestWriteDiesBeforeItsRow(t *testing.T) {
	eachLevel(t, func(s *sim.Stage, reader, writer sim.Actor) {
		writer.Do("CREATE TABLE t (id INT PRIMARY KEY, a TEXT, c INT)", "CREATE INDEX i ON t (a) INCLUDE (c)", "INSERT INTO t VALUES (7, 'x', 1)")
		heat(s, reader, "SELECT id FROM t WHERE a = 'x' AND c = 1", "7")
		row := s.Trap(sim.StallBefore, writer.AtStep(4))
		writer.Begin("UPDATE t SET c = 2 WHERE id = 7")
		s.Await(row)
		writer.Kill()
		reader.Expect("SELECT id FROM t WHERE a = 'x' AND c = 1", "7")
		reader.Expect("SELECT id FROM t WHERE a = 'x' AND c = 2", "")
	})
}

func TestLimitCountsOnlyTrueEntries(t *testing.T) {
	const query = "SELECT v FROM t WHERE v <= 5 ORDER BY v LIMIT 2"
	eachLevel(t, func(s *sim.Stage, reader, writer sim.Actor) {
		writer.Do("CREATE TABLE t (id INT PRIMARY KEY, v INT)", "CREATE INDEX i ON t (v)", "INSERT INTO t VALUES (1, 1), (2, 2), (3, 3), (4, 4), (5, 5)")
		heat(s, reader, query, "1; 2")
		cleanUp := s.Trap(sim.Refuse, writer.AtStep(5))
		writer.Do("UPDATE t SET v = 9 WHERE id <= 2")
		s.Await(cleanUp)
		reader.Expect(query, "3; 4")
	})
}

func TestTwoWritersOfOneRowsColumns(t *testing.T) {
	for step := 2; step <= 5; step++ {
		t.Run(fmt.Sprint("overtaken before step ", step), func(t *testing.T) {
			eachLevel(t, func(s *sim.Stage, reader, writer sim.Actor) {
				writer.Do("CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT)", "CREATE INDEX i ON t (a, b)", "INSERT INTO t VALUES (7, 0, 0)")
				heat(s, reader, "SELECT id FROM t WHERE a = 0 AND b = 0", "7")
				overtaken := s.Trap(sim.StallBefore, writer.AtStep(step))
				first := writer.Begin("UPDATE t SET a = 1 WHERE id = 7")
				s.Await(overtaken)
				s.Client("rival", engine.Config{}).Do("UPDATE t SET b = 2 WHERE id = 7")
				overtaken.Release()
				s.Must(first())
				for pair, want := range map[string]string{"0 AND b = 0": "", "1 AND b = 0": "", "0 AND b = 2": "", "1 AND b = 2": "7"} {
					reader.Expect("SELECT id FROM t WHERE a = "+pair, want)
				}
				reader.ExpectSound()
			})
		})
	}
}

func TestIndexCreatedDuringAnotherProcessesInserts(t *testing.T) {
	const rows, batch = 10_000, 50
	sim.Play(t, func(s *sim.Stage) {
		s.Server("node", roomy)
		writer := s.Client("writer", engine.Config{})
		admin := s.Client("admin", engine.Config{})
		writer.Do("CREATE TABLE t (id INT PRIMARY KEY, v INT)")
		var created func() error
		for first := 0; first < rows; first += batch {
			if first == rows/10 {
				created = admin.Begin("CREATE INDEX i ON t (v)")
			}
			var values []string
			for id := first; id < first+batch; id++ {
				values = append(values, fmt.Sprintf("(%d, %d)", id, id%100))
			}
			writer.Do("INSERT INTO t VALUES " + strings.Join(values, ", "))
			time.Sleep(10 * time.Millisecond)
		}

		s.Must(created())
		admin.Expect("SELECT COUNT(*) FROM t WHERE v >= 0", fmt.Sprint(rows))
		if found := admin.ExpectSound(); found.Entries != rows || found.Pending > batch {
			t.Errorf("%d entries, of which %d are pending", found.Entries, found.Pending)
		}
	})
}

func TestPausedWriteMeetsAQueryAndARepair(t *testing.T) {
	eachLevel(t, func(s *sim.Stage, reader, writer sim.Actor) {
		writer.Do("CREATE TABLE t (id INT PRIMARY KEY, v INT)", "CREATE INDEX i ON t (v)", "INSERT INTO t VALUES (7, 1)")
		heat(s, reader, "SELECT id FROM t WHERE v = 2", "")
		row := s.Trap(sim.StallBefore, writer.AtStep(4))
		written := writer.Begin("UPSERT INTO t VALUES (7, 2), (8, 2)")
		s.Await(row)
		reader.Expect("SELECT id FROM t WHERE v = 2", "")
		_, err := reader.Engine.Verify(s.Context(), "t", true)
		s.Must(err)
		if pending := reader.ExpectSound().Pending; pending > 0 {
			s.Fatalf("the repair left %d entries pending", pending)
		}

		heat(s, reader, "SELECT id FROM t WHERE v = 2", "")
		row.Release()
		s.Must(written())
		reader.Expect("SELECT id FROM t WHERE v = 2", "7; 8")
		reader.Expect("SELECT id FROM t WHERE v = 1", "")
	})
}

func TestStalledFillLosesToAWrite(t *testing.T) {
	const query = "SELECT c FROM t WHERE a = 'x'"
	sim.Play(t, func(s *sim.Stage) {
		node := s.Server("node", roomy)
		reader := s.Client("reader", engine.Config{})
		writer := s.Client("writer", engine.Config{})
		writer.Do("CREATE TABLE t (id INT PRIMARY KEY, a TEXT, c INT)", "CREATE INDEX i ON t (a) INCLUDE (c)", "INSERT INTO t VALUES (7, 'x', 42)")
		fill := s.Trap(sim.StallAfter, node.Touching("i", "Scan"))
		read := reader.Begin(query)
		s.Await(fill)
		writer.Do("UPDATE t SET c = 43 WHERE id = 7")
		fill.Release()
		s.Must(read())
		heat(s, reader, query, "43")
	})
}

func TestTableDroppedAndCreatedAgain(t *testing.T) {
	const query = "SELECT id FROM t WHERE v = 1"
	create := []string{"CREATE TABLE t (id INT PRIMARY KEY, v INT)", "CREATE INDEX i ON t (v)"}
	eachLevel(t, func(s *sim.Stage, reader, writer sim.Actor) {
		writer.Do(append(create, "INSERT INTO t VALUES (7, 1)")...)
		heat(s, reader, query, "7")
		late := s.Trap(sim.LandLate, writer.AtStep(2))
		if _, err := writer.Run("INSERT INTO t VALUES (9, 1)"); err == nil {
			s.Fatal("the write did not time out")
		}

		// The reader hears of the drop as late as it can.
		s.Await(s.Trap(sim.StallAfter, reader.Touching("hibase:catalog", "Get")))
		writer.Do("DROP TABLE t")
		if answer, err := reader.Run(query); err == nil {
			s.Fatalf("the dropped table answered %q", answer)
		}

		writer.Do(append(create, "INSERT INTO t VALUES (8, 1)")...)
		late.Release()
		time.Sleep(time.Second)
		heat(s, reader, query, "8")
		if found := reader.ExpectSound(); found.Entries != 1 {
			t.Errorf("the new index has %d entries", found.Entries)
		}
	})
}
