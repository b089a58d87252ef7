package sim_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// inFormat1 plays a scene on a database of format 1, whose table t has row 7.
func inFormat1(t *testing.T, scene func(s *sim.Stage, admin sim.Actor)) {
	sim.Play(t, func(s *sim.Stage) {
		s.Must(s.StartInFormat1())
		s.Server("node", roomy)
		admin := s.Client("admin", engine.Config{})
		admin.Do("CREATE TABLE t (id INT PRIMARY KEY, a INT, c INT)", "CREATE INDEX i ON t (a) INCLUDE (c)", "INSERT INTO t VALUES (7, 1, 0)")
		expectFormat(s, admin, 1, false, schema.RowCacheOff)
		scene(s, admin)
	})
}

func expectFormat(s *sim.Stage, a sim.Actor, format int, upgrading bool, rows schema.RowCacheState) {
	s.Helper()
	got := a.Table().RowCache
	if snapshot := a.Engine.Catalog.Last(); snapshot.Format != format || snapshot.Upgrading != upgrading || got.State != rows {
		s.Fatalf("format %d, upgrading %v, row cache %+v; want %d, %v, %q", snapshot.Format, snapshot.Upgrading, got, format, upgrading, rows)
	}
}

func upgrade(s *sim.Stage, a sim.Actor, wantFrom int) {
	s.Helper()
	if from, err := a.Engine.Definitions.Upgrade(s.Context()); from != wantFrom || err != nil {
		s.Fatalf("upgraded from format %d, %v; want from %d", from, err, wantFrom)
	}
}

func TestUpgradeUnderLoad(t *testing.T) {
	inFormat1(t, func(s *sim.Stage, admin sim.Actor) {
		// Each row has one writer, and a reader elsewhere that must see every write.
		var load sync.WaitGroup
		end := time.Now().Add(4 * time.Second)
		for id := range 4 {
			writer := s.Client(fmt.Sprint("writer-", id), engine.Config{LocalBytes: roomy})
			reader := s.Client(fmt.Sprint("reader-", id), engine.Config{LocalBytes: roomy})
			load.Go(func() {
				for n := 0; time.Now().Before(end) && !s.Failed(); n++ {
					if _, err := writer.Run(fmt.Sprintf("UPSERT INTO t VALUES (%d, %d, %d)", id, 100+id, n)); err != nil {
						s.Error(err)
					}
					for _, where := range []string{fmt.Sprint("id = ", id), fmt.Sprint("a = ", 100+id)} {
						if got, err := reader.Run("SELECT c FROM t WHERE " + where); got.String() != fmt.Sprint(n) || err != nil {
							s.Errorf("%s: read %q, %v after the write of %d", where, got, err, n)
						}
					}
					time.Sleep(time.Duration(id*id) * 20 * time.Millisecond)
				}
			})
		}
		defer load.Wait()

		time.Sleep(time.Second)
		upgrade(s, admin, 1)
		expectFormat(s, admin, 2, false, schema.RowCacheOn)
		load.Wait()
		admin.ExpectSound()
		upgrade(s, admin, 2)
	})
}

// A write of format 1 tells the cache nothing of its row, so it must not land once
// rows are cached.
func TestUpgradeFailsAWriteInFlight(t *testing.T) {
	inFormat1(t, func(s *sim.Stage, admin sim.Actor) {
		writer := s.Client("writer", engine.Config{})
		late := s.Trap(sim.LandLate, writer.AtStep(4))
		writer.Begin("UPDATE t SET c = 1 WHERE id = 7")
		s.Await(late)
		writer.Kill()

		upgrade(s, admin, 1)
		late.Release()
		time.Sleep(time.Second)
		if got := admin.Do("SELECT c FROM t").String(); got != "0" {
			s.Fatalf("the row holds %s: the write landed after the upgrade", got)
		}
	})
}

func TestKilledUpgradeIsFinished(t *testing.T) {
	for name, finish := range map[string]func(*sim.Stage, sim.Actor){
		"by another": func(s *sim.Stage, admin sim.Actor) { upgrade(s, admin, 1) },
		"by a node":  func(*sim.Stage, sim.Actor) { time.Sleep(3 * time.Minute) },
		"by a statement that needs it": func(s *sim.Stage, admin sim.Actor) {
			_, err := admin.Engine.Definitions.RequireFormat2(s.Context(), "this")
			s.Must(err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inFormat1(t, func(s *sim.Stage, admin sim.Actor) {
				doomed := s.Client("doomed", engine.Config{})
				go func() { _, _ = doomed.Engine.Definitions.Upgrade(s.Context()) }()
				time.Sleep(catalog.Lease / 2)
				doomed.Kill()

				expectFormat(s, admin, 2, true, schema.RowCacheStarting)
				admin.Do("UPDATE t SET c = 1 WHERE id = 7")
				finish(s, admin)
				expectFormat(s, admin, 2, false, schema.RowCacheOn)
				admin.Expect("SELECT c FROM t WHERE a = 1", "1")
			})
		})
	}
}

func joinReleasedNode(s *sim.Stage) membership.Session {
	session, err := s.NewProcess("released").Registry().Join(s.Context(), membership.Member{Name: "old:7100", Incarnation: 1, Weight: 1})
	s.Must(err)
	return session
}

func TestUpgradeRefusesBesideAReleasedNode(t *testing.T) {
	expectRefusal := func(s *sim.Stage, err error) {
		s.Helper()
		if err == nil || !strings.Contains(err.Error(), "old:7100") {
			s.Fatalf("the upgrade ended with %v", err)
		}
	}

	inFormat1(t, func(s *sim.Stage, admin sim.Actor) {
		released := joinReleasedNode(s)
		_, err := admin.Engine.Definitions.Upgrade(s.Context())
		expectRefusal(s, err)
		expectFormat(s, admin, 1, false, schema.RowCacheOff)
		released.Leave()

		// One that joins after the check keeps rows from being cached.
		raise := s.Trap(sim.StallBefore, admin.Touching(catalog.Table, "Mutate"))
		ended := make(chan error)
		go func() {
			_, err := admin.Engine.Definitions.Upgrade(s.Context())
			ended <- err
		}()
		s.Await(raise)
		released = joinReleasedNode(s)
		raise.Release()
		expectRefusal(s, <-ended)
		expectFormat(s, admin, 2, true, schema.RowCacheStarting)

		released.Leave()
		upgrade(s, admin, 1)
	})
}

func TestClusterInFormat1RefusesWithAdvice(t *testing.T) {
	inFormat1(t, func(s *sim.Stage, admin sim.Actor) {
		_, err := admin.Engine.Definitions.RequireFormat2(s.Context(), "the row cache")
		if !errors.Is(err, catalog.ErrNeedsUpgrade) || !strings.Contains(err.Error(), "hibase-cli upgrade") {
			s.Fatalf("got %v", err)
		}
		expectFormat(s, admin, 1, false, schema.RowCacheOff)
	})
}

func TestEmptyDatabaseStartsInTheFormatThatItsNodesKnow(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		s.Server("node", roomy)
		admin := s.Client("admin", engine.Config{})
		admin.Do("CREATE TABLE t (id INT PRIMARY KEY)")
		expectFormat(s, admin, 2, false, schema.RowCacheOn)
	})

	sim.Play(t, func(s *sim.Stage) {
		joinReleasedNode(s)
		admin := s.Client("admin", engine.Config{})
		admin.Do("CREATE TABLE t (id INT PRIMARY KEY)")
		expectFormat(s, admin, 1, false, schema.RowCacheOff)
	})
}

func TestUpgradeOutwaitsAWriterThatHasNotHeard(t *testing.T) {
	const query = "SELECT c FROM t WHERE id = 7"
	inFormat1(t, func(s *sim.Stage, admin sim.Actor) {
		writer := s.Client("writer", engine.Config{})
		s.Await(s.Trap(sim.StallBefore, writer.Touching(catalog.Table, "Get")))
		upgrade(s, admin, 1)

		for tries := 0; admin.Do(query).Stats.StoreRows > 0; tries++ {
			if tries == 20 {
				s.Fatal("the row is not cached")
			}
			time.Sleep(10 * time.Millisecond)
		}

		writer.Do("UPDATE t SET c = 1 WHERE id = 7")
		if got := admin.Do(query).String(); got != "1" {
			s.Fatalf("read %s after the write of 1", got)
		}
	})
}
