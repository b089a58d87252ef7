package sim_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// withAttached plays a scene on an attached table t, which has row 'k'.
func withAttached(t *testing.T, scene func(s *sim.Stage, writer, rival sim.Actor)) {
	sim.Play(t, func(s *sim.Stage) {
		s.Must(s.Data.CreateTable(s.Context(), store.TableSpec{Name: "shop:t", Families: []store.Family{{Name: "f"}}}))
		writer := s.Client("writer", engine.Config{})
		writer.Do("ATTACH TABLE t FROM 'shop:t' (id TEXT PRIMARY KEY, a INT FROM 'f:a', c TEXT FROM 'f:c')", "INSERT INTO t VALUES ('k', 1, 'free')")
		scene(s, writer, s.Client("rival", engine.Config{}))
	})
}

func TestAttachedWriteIsDecidedAgainIfItsRowChanges(t *testing.T) {
	const refused = -1
	for name, test := range map[string]struct {
		write, meanwhile string
		affected         int64
		want             string
	}{
		"a compare-and-set":    {"UPDATE t SET c = 'mine' WHERE id = 'k' AND c = 'free'", "UPDATE t SET c = 'theirs' WHERE id = 'k'", 0, "1 'theirs'"},
		"a conditional DELETE": {"DELETE FROM t WHERE id = 'k' AND a = 1", "UPDATE t SET a = 2 WHERE id = 'k'", 0, "2 'free'"},
		"a deleted row":        {"UPDATE t SET a = 2 WHERE id = 'k'", "DELETE FROM t WHERE id = 'k'", 0, ""},
		"two DELETEs":          {"DELETE FROM t WHERE id = 'k'", "DELETE FROM t WHERE id = 'k'", 0, ""},
		"a value already set":  {"UPDATE t SET a = 1, c = 'mine' WHERE id = 'k'", "UPDATE t SET a = 2 WHERE id = 'k'", 1, "1 'mine'"},
		"another column":       {"UPDATE t SET c = 'mine' WHERE id = 'k'", "UPDATE t SET a = 2 WHERE id = 'k'", 1, "2 'mine'"},
		"INSERTs with NULLs":   {"INSERT INTO t VALUES ('l', 5, NULL)", "INSERT INTO t VALUES ('l', NULL, 'theirs')", refused, "1 'free'; NULL 'theirs'"},
		"the last other cell":  {"UPDATE t SET a = NULL WHERE id = 'k'", "UPDATE t SET c = NULL WHERE id = 'k'", refused, "1 NULL"},
	} {
		t.Run(name, func(t *testing.T) {
			withAttached(t, func(s *sim.Stage, writer, rival sim.Actor) {
				row := s.Trap(sim.StallBefore, writer.Touching("shop:t", "Mutate"))
				ended := start(s.Context(), writer, test.write)
				s.Await(row)
				rival.Do(test.meanwhile)
				row.Release()

				if test.affected != refused {
					expectAffected(s, ended, test.affected)
				} else if got := <-ended; !errors.Is(got.err, fault.ErrInvalid) {
					t.Errorf("the write ended with %+v", got)
				}
				expectRows(s, rival, "SELECT a, c FROM t ORDER BY id", test.want)
			})
		})
	}
}

// A tombstone hides the puts of its own millisecond, even those that come after it.
func TestAttachedUpdateIsNotHiddenByAFreshTombstone(t *testing.T) {
	withAttached(t, func(s *sim.Stage, writer, _ sim.Actor) {
		column := store.Column{Family: []byte("f"), Qualifier: []byte("a")}
		for n := 2; n < 10; n++ {
			row := s.Trap(sim.StallBefore, writer.Touching("shop:t", "Mutate"))
			ended := start(s.Context(), writer, fmt.Sprintf("UPDATE t SET a = %d WHERE id = 'k'", n))
			s.Await(row)

			time.Sleep(time.Until(time.Now().Truncate(time.Millisecond).Add(time.Millisecond)))
			tombstone := store.Tombstone{Column: column, Timestamp: store.ServerTime}
			_, err := s.Data.Mutate(s.Context(), []store.Mutation{{Table: "shop:t", Key: []byte("k"), Deletes: []store.Tombstone{tombstone}}})
			s.Must(err)
			row.Release()
			expectAffected(s, ended, 1)
			expectRows(s, writer, "SELECT a FROM t", fmt.Sprint(n))
		}
	})
}

func TestAttachedWriteIsNotLeftToABuildThatHasPassedIt(t *testing.T) {
	withAttached(t, func(s *sim.Stage, writer, admin sim.Actor) {
		scanned := s.Trap(sim.StallBefore, admin.Touching("i", "Mutate"))
		built := admin.Begin("CREATE INDEX i ON t (a)")
		s.Await(scanned)

		// The writer cannot tell how far the build has come.
		s.LoseCatalog(4 * catalog.Lease)
		time.Sleep(2 * catalog.Lease)
		_, err := writer.Run("UPDATE t SET a = 2 WHERE id = 'k'")
		time.Sleep(3 * catalog.Lease)
		scanned.Release()
		s.Must(built())

		// A write that was not acknowledged is the feed's to finish.
		if err != nil {
			_, err = writer.Engine.Writer.Sync(s.Context(), writer.Table().ID, [][]byte{[]byte("k")})
			s.Must(err)
		}
		admin.Expect("SELECT id FROM t WHERE a = 2", "'k'")
		admin.ExpectSound()
	})
}
