package index_test

import (
	"testing"
	"time"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// eachKind plays a scene on a table of HiBase's own, and on an attached one.
func eachKind(t *testing.T, scene func(s *sim.Stage, admin, writer sim.Actor)) {
	for _, kind := range []string{"own", "attached"} {
		t.Run(kind, func(t *testing.T) {
			sim.Play(t, func(s *sim.Stage) {
				admin := client(s, "admin")
				writer := client(s, "writer")
				if kind == "own" {
					admin.Do(createTable)
				} else {
					attach(s, admin, 0)
				}
				writer.Do("INSERT INTO t VALUES (1, 1, 'x'), (2, 1, 'x')")
				scene(s, admin, writer)
			})
		})
	}
}

func build(s *sim.Stage, a sim.Actor) {
	s.Helper()
	_, err := a.Engine.Build(s.Context(), "i", builder.Options{})
	s.Must(err)
}

func TestBuildLosesToLiveWrites(t *testing.T) {
	eachKind(t, func(s *sim.Stage, admin, writer sim.Actor) {
		scanned := s.Trap(sim.StallBefore, admin.Touching("i", "Mutate"))
		built := admin.Begin(createIndex)
		s.Await(scanned)
		writer.Do("UPDATE t SET a = 2 WHERE id = 1", "DELETE FROM t WHERE id = 2")
		s.Data.Compact()
		scanned.Release()
		s.Must(built())
		admin.Expect(everyRow, "1 2 'x'")
		admin.ExpectSound()
	})
}

func TestBuildThatStoodStillTooLongWritesNothing(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		admin := client(s, "admin")
		admin.Do(createTable, "INSERT INTO t VALUES (1, 1, 'x')", createIndex+" ASYNC")
		table := admin.Table()
		backfill := admin.Engine.Writer.NewBackfill(table, table.Indexes[0])
		batch, err := backfill.Prepare(rowsOf(s, table.Source, nil), time.Now().Add(-schema.MaxDelay))
		s.Must(err)
		if err := backfill.Write(s.Context(), batch); err == nil || len(rowsOf(s, table.Indexes[0].Source, nil)) > 0 {
			t.Errorf("Write = %v", err)
		}
	})
}

func TestWriteThatSleptThroughABuildKeepsUpItsIndex(t *testing.T) {
	for name, step := range map[string]int{"before its intent": 2, "after its intent": 4} {
		t.Run(name, func(t *testing.T) {
			sim.Play(t, func(s *sim.Stage) {
				admin := client(s, "admin")
				writer := client(s, "writer")
				writer.Do(createTable, "INSERT INTO t VALUES (1, 1, 'x')")
				asleep := s.Trap(sim.StallBefore, writer.AtStep(step))
				written := writer.Begin("UPSERT INTO t VALUES (1, 2, 'y'), (2, 2, 'y')")
				s.Await(asleep)
				admin.Do(createIndex)
				asleep.Release()
				s.Must(written())
				admin.Expect(everyRow, "1 2 'y'; 2 2 'y'")
			})
		})
	}
}

func TestBuildFencesAWriteOfUnknownOutcome(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		admin := client(s, "admin")
		writer := client(s, "writer")
		writer.Do(createTable)
		late := s.Trap(sim.LandLate, writer.AtStep(4))
		written := writer.Begin("INSERT INTO t VALUES (1, 1, 'late')")
		s.Await(late)
		writer.Cut(sim.Store, time.Minute)
		if written() == nil {
			t.Fatal("the write was acknowledged")
		}

		writer.Cut(sim.Store, 0)
		writer.Do("INSERT INTO t VALUES (2, 2, 'next')")
		admin.Do(createIndex)
		late.Release()
		time.Sleep(time.Second)
		admin.ExpectSound()
	})
}

func TestBuildWaitsForWritersWhoHaveNotHeard(t *testing.T) {
	eachKind(t, func(s *sim.Stage, admin, writer sim.Actor) {
		deafen(s, writer)
		built := admin.Begin(createIndex)
		time.Sleep(catalog.Lease / 2)
		writer.Do("UPDATE t SET a = 2 WHERE id = 1")
		s.Must(built())
		admin.Expect(everyRow, "2 1 'x'; 1 2 'x'")
	})
}

func TestWritersWhoHaveAndHaveNotHeardOfAnIndex(t *testing.T) {
	eachKind(t, func(s *sim.Stage, admin, writer sim.Actor) {
		deafen(s, writer)
		admin.Do(createIndex+" ASYNC", "UPDATE t SET a = 2 WHERE id >= 1")
		writer.Do("UPDATE t SET a = 3 WHERE id = 1", "DELETE FROM t WHERE id = 2")
		build(s, admin)
		admin.Expect(everyRow, "1 3 'x'")
		admin.ExpectSound()
	})
}

func TestDroppedIndexIsKeptUpWhileAnyoneReadsIt(t *testing.T) {
	eachKind(t, func(s *sim.Stage, admin, reader sim.Actor) {
		admin.Do(createIndex)
		deafen(s, reader)
		dropped := admin.Begin("DROP INDEX i")
		time.Sleep(100 * time.Millisecond)
		admin.Do("DELETE FROM t WHERE id = 2")
		reader.Expect(everyRow, "1 1 'x'")
		s.Must(dropped())
	})
}
