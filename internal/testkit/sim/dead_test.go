package sim_test

import (
	"testing"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/chores"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

const day = 24 * time.Hour

// deletedLongAgo has row 7 come and go, and then lets eight days pass with no process running.
func deletedLongAgo(s *sim.Stage) {
	past := s.Client("past", engine.Config{})
	past.Do("CREATE TABLE t (id INT PRIMARY KEY, a TEXT)", "CREATE INDEX i ON t (a)", "INSERT INTO t VALUES (7, 'x')", "DELETE FROM t")
	time.Sleep(time.Second)
	past.Kill()
	time.Sleep(8 * day)
}

func behindBy(d time.Duration) engine.Config {
	return engine.Config{Clock: func() time.Time { return time.Now().Add(-d) }}
}

func expectRemoved(s *sim.Stage, a sim.Actor, want int) {
	s.Helper()
	if removed, err := chores.RemoveDeadVersions(s.Context(), a.Engine.Writer, a.Table()); removed != want || err != nil {
		s.Fatalf("%d versions were removed with %v, want %d", removed, err, want)
	}
}

func storedRows(s *sim.Stage, t *schema.Table) (count int) {
	s.Must(store.EachBatch(s.Context(), s.Data, t.Source, store.Scan{}, func(rows []store.Row) error {
		count += len(rows)
		return nil
	}))
	return count
}

func TestANodeRemovesOldVersionsInItsHour(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		deletedLongAgo(s)
		const tableID = 1
		for uint64(time.Now().Unix()/3600)%24 != tableID {
			time.Sleep(20 * time.Minute)
		}

		node := s.Server("node", roomy)
		node.Do("INSERT INTO t VALUES (1, 'live'), (2, 'recent')", "DELETE FROM t WHERE id = 2")
		before := storedRows(s, node.Table())
		time.Sleep(70 * time.Second)
		if after := storedRows(s, node.Table()); before != 3 || after != 2 {
			s.Errorf("%d stored rows became %d", before, after)
		}
	})
}

// With its own version, the row and its entry would lie beneath their old tombstones.
func TestASlowClockInsertsOverARemovedVersion(t *testing.T) {
	for _, mendFirst := range []bool{false, true} {
		sim.Play(t, func(s *sim.Stage) {
			deletedLongAgo(s)
			slow := s.Client("slow", behindBy(30*day))
			table := slow.Table()
			var key []byte
			s.Must(store.EachBatch(s.Context(), s.Data, table.Source, store.Scan{}, func(rows []store.Row) error {
				key = rows[0].Key
				return nil
			}))
			expectRemoved(s, slow, 1)

			// The table is compacted and its index is not, and a mender leaves a version lower than the first.
			if mendFirst {
				spec, err := s.Data.Describe(s.Context(), table.Source)
				s.Must(err)
				s.Must(s.Data.DropTable(s.Context(), table.Source))
				s.Must(s.Data.CreateTable(s.Context(), spec))
				s.Must(slow.Engine.Writer.Mend(s.Context(), table, table.Indexes[0], []index.Suspect{{RowKey: key}}))
			}

			slow.Do("INSERT INTO t VALUES (7, 'x')")
			slow.Expect("SELECT id FROM t WHERE a = 'x'", "7")
			slow.ExpectSound()
		})
	}
}

func TestARemovalLosesToAnInsert(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		deletedLongAgo(s)
		remover := s.Client("remover", engine.Config{})
		writer := s.Client("writer", engine.Config{})

		late := s.Trap(sim.LandLate, remover.Touching("t", "Mutate"))
		if _, err := chores.RemoveDeadVersions(s.Context(), remover.Engine.Writer, remover.Table()); err == nil {
			s.Fatal("the removal was not held up")
		}
		writer.Do("INSERT INTO t VALUES (7, 'x')")
		late.Release()
		time.Sleep(time.Second)

		writer.Expect("SELECT id FROM t WHERE a = 'x'", "7")
		writer.ExpectSound()
	})
}

// However slow the clocks, the version that fails a late INSERT counts as recent.
func TestAVersionThatFailsALateInsertIsKept(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		paused := s.Client("paused", behindBy(30*day))
		other := s.Client("other", behindBy(30*day))
		other.Do("CREATE TABLE t (id INT PRIMARY KEY, a TEXT)", "CREATE INDEX i ON t (a)")

		row := s.Trap(sim.StallBefore, paused.AtStep(4))
		inserted := paused.Begin("INSERT INTO t VALUES (7, 'x')")
		s.Await(row)
		other.Do("INSERT INTO t VALUES (7, 'x')", "DELETE FROM t WHERE id = 7")
		expectRemoved(s, other, 0)

		row.Release()
		s.Must(inserted())
		other.Expect("SELECT id FROM t WHERE a = 'x'", "7")
		other.ExpectSound()
	})
}
