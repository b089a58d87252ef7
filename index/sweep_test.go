package index_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// crash kills a writer just before a step of a statement.
func crash(s *sim.Stage, step int, statement string) {
	s.Helper()
	writer := client(s, "doomed")
	trap := s.Trap(sim.StallBefore, writer.AtStep(step))
	writer.Begin(statement)
	s.Await(trap)
	writer.Kill()
}

func expectRowsRead(s *sim.Stage, answer sim.Answer, want int64) {
	s.Helper()
	if answer.Stats.StoreRows != want {
		s.Errorf("the query read %d rows of the store; want %d", answer.Stats.StoreRows, want)
	}
}

func TestNodeResolvesWhatACrashLeftPending(t *testing.T) {
	for step, want := range map[int]string{4: "1 1 'x'", 5: "1 2 'x'"} {
		sim.Play(t, func(s *sim.Stage) {
			reader := client(s, "reader")
			reader.Do(createTable+" WITH (cache = 'off')", createIndex, "INSERT INTO t VALUES (1, 1, 'x')")
			reader.Engine.Writer.Drain(s.Context())
			crash(s, step, "UPDATE t SET a = 2 WHERE id = 1")
			s.Server("node", roomy)
			expectRowsRead(s, reader.Expect(everyRow, want), 2)
			time.Sleep(4 * time.Second)
			expectRowsRead(s, reader.Expect(everyRow, want), 0)
			if found := reader.ExpectSound(); found.Entries != 1 || found.Pending != 0 {
				t.Errorf("%d entries, of which %d are pending", found.Entries, found.Pending)
			}
		})
	}
}

func TestPendingEntryThatNoNodeCachesCostsOneRow(t *testing.T) {
	const query = "SELECT c FROM t WHERE a = 1"
	sim.Play(t, func(s *sim.Stage) {
		node := s.Server("node", roomy)
		reader := client(s, "reader")
		reader.Do(createTable+" WITH (cache = 'off')", createIndex+" WITH (cache = 'off')", "INSERT INTO t VALUES (1, 1, 'x')")
		reader.Engine.Writer.Drain(s.Context())
		expectRowsRead(s, reader.Expect(query, "'x'"), 1)
		crash(s, 5, "UPDATE t SET c = 'y' WHERE id = 1")
		expectRowsRead(s, reader.Expect(query, "'y'"), 2)
		_, err := reader.Engine.Verify(s.Context(), "t", true)
		s.Must(err)
		expectRowsRead(s, reader.Expect(query, "'y'"), 1)
		if status, _ := node.Node.Status(s.Context(), 0); status.Misses+status.Hits+status.Invalidations > 0 {
			t.Errorf("an index that is kept out of the cache reached the node: %+v", status.Counters)
		}
	})
}

func TestIntentsAreSwept(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		s.Must(s.StartInFormat1())
		writer := client(s, "writer")
		writer.Do(createTable, "INSERT INTO t (id) VALUES (1)", "INSERT INTO t (id) VALUES (2)")
		prefix := catalog.Intent.Prefix(writer.Table().ID)
		expect := func(when string, want int) {
			if got := len(rowsOf(s, catalog.Table, prefix)); got != want {
				t.Errorf("%d intents %s; want %d", got, when, want)
			}
		}

		expect("of a live writer", 1)
		writer.Stop()
		expect("after it has closed", 0)
		crash(s, 4, "INSERT INTO t (id) VALUES (3)")
		expect("after a crash", 1)
		time.Sleep(10 * time.Minute)
		s.Server("node", roomy)
		time.Sleep(time.Minute)
		expect("after a node's round", 0)
	})
}

func TestWhatADeletedRowLeaves(t *testing.T) {
	const rows = 10
	for granularity, emptySets := range map[string]int{"'auto'": 1, "'exact'": rows} {
		sim.Play(t, func(s *sim.Stage) {
			s.Server("node", roomy)
			a := client(s, "a")
			a.Do(createTable, createIndex+" WITH (granularity = "+granularity+")")
			for id := range rows {
				a.Do(fmt.Sprintf("INSERT INTO t VALUES (%d, %[1]d, 'x')", id))
			}

			a.Do("DELETE FROM t WHERE id >= 0")
			left := rowsOf(s, a.Table().Source, nil)
			if len(left) != rows || slices.ContainsFunc(left, func(row store.Row) bool {
				return len(row.Cells) != 2 || len(row.Cells[0].Value) != schema.VersionSize || schema.Marked(row) != 0
			}) {
				t.Errorf("the table holds %v; want a version cell and a void mark for each row", left)
			}
			if answer := a.Expect(everyRow, ""); answer.Stats.Sets != emptySets || answer.Stats.StoreRows != 0 || a.ExpectSound().Entries != 0 {
				t.Errorf("granularity %s: %+v; want %d empty sets, all cached", granularity, answer.Stats, emptySets)
			}
			expectRowsRead(s, s.Client("scanner", engine.Config{NoIndex: true}).Do(everyRow), rows)
		})
	}
}
