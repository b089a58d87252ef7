package sim_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// recovery is how long HBase takes to replace a region server, by default.
const recovery = 100 * time.Second

// within fails the test if work takes longer than limit.
func within(s *sim.Stage, limit time.Duration, work func()) {
	s.Helper()
	began := time.Now()
	work()
	if took := time.Since(began); took > limit {
		s.Fatalf("took %v; want at most %v", took, limit)
	}
}

// splitTable makes table t, whose index has a stored layout.
func splitTable(s *sim.Stage) (admin sim.Actor) {
	admin = s.Client("admin", engine.Config{})
	admin.Do("CREATE TABLE t (id INT PRIMARY KEY, a INT, c INT)", "CREATE INDEX i ON t (a) INCLUDE (c)", "INSERT INTO t VALUES (1, 1, 0), (2, 2, 0), (3, 3, 0)")
	s.Must(admin.Split(admin.Table().Indexes[0].ID))
	return admin
}

func TestStatementsOutliveTheCatalog(t *testing.T) {
	eachLevel(t, func(s *sim.Stage, reader, writer sim.Actor) {
		// Neither client has used the table, one of whose indexes is yet to be built.
		splitTable(s).Do("CREATE INDEX j ON t (c) ASYNC")
		time.Sleep(time.Second)

		s.LoseCatalog(recovery)
		time.Sleep(2 * catalog.Lease)
		for n := range 9 {
			within(s, 100*time.Millisecond, func() {
				writer.Do(fmt.Sprintf("UPDATE t SET c = %d WHERE id = 2", n+1))
				reader.Expect("SELECT c FROM t WHERE a = 2", fmt.Sprint(n+1))
			})
			heat(s, reader, "SELECT c FROM t WHERE a = 2", fmt.Sprint(n+1))
			time.Sleep(recovery / 12)
		}

		within(s, 100*time.Millisecond, func() {
			if got := reader.Do("SHOW INDEXES").String(); !strings.HasSuffix(got, "'building' 'unknown'") {
				s.Errorf("SHOW INDEXES gave %s", got)
			}
		})

		time.Sleep(recovery / 2)
		writer.Do("DROP INDEX i")
		reader.ExpectSound()
	})
}

func TestQueryDoesWithoutItsLayout(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		s.Server("node", roomy)
		splitTable(s)
		reader := s.Client("reader", engine.Config{})
		s.LoseCatalog(recovery)
		within(s, 2*catalog.Lease, func() { reader.Expect("SELECT id FROM t WHERE a = 2", "2") })
		within(s, 50*time.Millisecond, func() { reader.Expect("SELECT id FROM t WHERE a >= 2", "2; 3") })
	})
}

func TestRowsExpireWithoutTheStoresClock(t *testing.T) {
	const ttl = 80 * time.Second
	sim.Play(t, func(s *sim.Stage) {
		s.Must(s.Data.CreateTable(s.Context(), store.TableSpec{Name: "outside", Families: []store.Family{{Name: "f", TTL: ttl}}}))
		s.Server("node", roomy)
		old := s.Client("old", engine.Config{})
		old.Do("ATTACH TABLE t FROM 'outside' (id TEXT PRIMARY KEY, a INTEGER FROM 'f:a')", "CREATE INDEX i ON t (a)", "INSERT INTO t VALUES ('x', 1)")
		young := s.Client("young", engine.Config{}) // it never reads the clock

		s.LoseCatalog(2 * recovery)
		for _, step := range []struct {
			after time.Duration
			want  string
		}{{ttl - 10*time.Second, "'x'"}, {10 * time.Second, ""}} {
			time.Sleep(step.after)
			within(s, 100*time.Millisecond, func() {
				old.Expect("SELECT id FROM t WHERE a = 1", step.want)
				young.Expect("SELECT id FROM t WHERE a = 1", step.want)
			})
		}

		within(s, 100*time.Millisecond, func() { old.Do("INSERT INTO t VALUES ('y', 1)") })
		young.Expect("SELECT id FROM t WHERE a = 1", "'y'")
	})
}
