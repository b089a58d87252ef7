package sim_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// The races of short and combined writes, and of cached rows.

const (
	createTable = "CREATE TABLE t (id INT PRIMARY KEY, a INT, c TEXT)"
	createIndex = "CREATE INDEX i ON t (a) INCLUDE (c)"
	insertSeven = "INSERT INTO t VALUES (7, 1, 'old')"
	readSeven   = "SELECT c FROM t WHERE id = 7"
)

// withSeven plays a scene with a node, and a writer who has made table t with row 7.
func withSeven(t *testing.T, scene func(s *sim.Stage, node, writer sim.Actor)) {
	sim.Play(t, func(s *sim.Stage) {
		node := s.Server("node", roomy)
		writer := s.Client("writer", engine.Config{})
		writer.Do(createTable, createIndex, insertSeven)
		time.Sleep(time.Second)
		scene(s, node, writer)
	})
}

// expectRows runs a query that needs no index, and returns its answer.
func expectRows(s *sim.Stage, a sim.Actor, query, want string) sim.Answer {
	s.Helper()
	answer := a.Do(query)
	if answer.String() != want {
		s.Fatalf("%s: %s gave %q with %+v; want %q", a.Name, query, answer, answer.Stats, want)
	}
	return answer
}

// outcome is what a statement that ran beside the test ended with.
type outcome struct {
	affected int64
	err      error
}

// start begins a write, and leaves it time to reach its row's queue.
func start(ctx context.Context, a sim.Actor, text string) <-chan outcome {
	ended := make(chan outcome, 1)
	go func() {
		var result engine.Result
		statement, _, err := sql.Parse(text)
		if err == nil {
			result, err = a.Engine.Run(ctx, statement, nil)
		}
		ended <- outcome{result.Affected, err}
	}()
	time.Sleep(time.Microsecond)
	return ended
}

func expectAffected(s *sim.Stage, ended <-chan outcome, want int64) {
	s.Helper()
	if got := <-ended; got.affected != want || got.err != nil {
		s.Fatalf("the write counted %d rows and ended with %v; want %d", got.affected, got.err, want)
	}
}

// occupySeven keeps row 7 busy, so that the writes started until release go together.
func occupySeven(s *sim.Stage, writer sim.Actor) (release func()) {
	stall := s.Trap(sim.StallAfter, writer.AtStep(4))
	ended := start(s.Context(), writer, "UPDATE t SET a = 2 WHERE id = 7")
	s.Await(stall)
	return func() {
		stall.Release()
		expectAffected(s, ended, 1)
	}
}

func TestDeathBetweenAcknowledgementAndStepFive(t *testing.T) {
	eachLevel(t, func(s *sim.Stage, reader, writer sim.Actor) {
		writer.Do(createTable, createIndex, insertSeven)
		heat(s, reader, "SELECT c FROM t WHERE a = 1", "'old'")
		heatRow(s, reader, "'old'")
		writer.Do("UPDATE t SET a = 2, c = 'new' WHERE id = 7")
		writer.Kill()

		for range 3 {
			reader.Expect("SELECT c FROM t WHERE a = 1", "")
			reader.Expect("SELECT c FROM t WHERE a = 2", "'new'")
			expectRows(s, reader, readSeven, "'new'")
			time.Sleep(time.Second)
		}
		reader.ExpectSound()
	})
}

// heatRow brings row 7 into the highest level that the reader has.
func heatRow(s *sim.Stage, reader sim.Actor, want string) {
	s.Helper()
	var last sim.Answer
	for range 10 {
		last = expectRows(s, reader, readSeven, want)
		time.Sleep(100 * time.Millisecond)
	}

	config := reader.Engine.Config
	if stats := last.Stats; (stats.CacheHits > 0) == config.NoCache || (stats.LocalHits > 0) != (config.LocalBytes > 0) {
		s.Fatalf("row 7 is not served by the level meant: %+v", stats)
	}
}

func TestCloseFinishesStepFive(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		writer := s.Client("writer", engine.Config{})
		writer.Do(createTable, createIndex, insertSeven)
		writer.Stop()
		if found := s.Client("admin", engine.Config{}).ExpectSound(); found.Pending != 0 || found.Entries != 1 {
			t.Errorf("of %d entries, %d are pending", found.Entries, found.Pending)
		}
	})
}

func TestRowIsNotCachedBeneathAPausedWrite(t *testing.T) {
	withSeven(t, func(s *sim.Stage, _, writer sim.Actor) {
		reader := s.Client("reader", engine.Config{})
		row := s.Trap(sim.StallBefore, writer.AtStep(4))
		written := writer.Begin("UPDATE t SET c = 'new' WHERE id = 7")
		s.Await(row)

		// By now the owner has given up the hold, and only the row's mark tells of the write.
		time.Sleep(1500 * time.Millisecond)
		expectRows(s, reader, readSeven, "'old'")
		row.Release()
		s.Must(written())
		heatRow(s, reader, "'new'")
	})
}

func TestWriteThatSleptThroughAnUpgradeMarksItsRow(t *testing.T) {
	inFormat1(t, func(s *sim.Stage, admin sim.Actor) {
		writer := s.Client("writer", engine.Config{})
		intent := s.Trap(sim.StallBefore, writer.AtStep(2))
		written := writer.Begin("UPDATE t SET c = 1 WHERE id = 7")
		s.Await(intent)
		upgrade(s, admin, 1)

		row := s.Trap(sim.StallBefore, writer.AtStep(4))
		intent.Release()
		s.Await(row)
		expectRows(s, admin, readSeven, "0")
		row.Release()
		s.Must(written())
		heatRow(s, admin, "1")
	})
}

func TestLoserVerifiesNothingBeneathAWriterWhoLacksTheIndex(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		admin := s.Client("admin", engine.Config{})
		rival := s.Client("rival", engine.Config{})
		deaf := s.Client("deaf", engine.Config{})
		deaf.Do(createTable, insertSeven)
		s.Await(s.Trap(sim.StallAfter, deaf.Touching(catalog.Table, "Get")))
		admin.Do("CREATE INDEX i ON t (a) ASYNC")

		losing := s.Trap(sim.StallBefore, admin.AtStep(4))
		lost := start(s.Context(), admin, "UPDATE t SET a = 5 WHERE id = 7 AND c = 'old'")
		s.Await(losing)
		rival.Do("UPDATE t SET c = 'taken' WHERE id = 7")
		unaware := s.Trap(sim.StallBefore, deaf.AtStep(4))
		written := deaf.Begin("UPDATE t SET a = 2 WHERE id = 7")
		s.Await(unaware)

		// The loser clears its entries when the build has a plan, and has not read the row.
		scan := s.Trap(sim.StallBefore, rival.Touching("t", "Scan"))
		built := make(chan error, 1)
		go func() {
			_, err := rival.Engine.Build(s.Context(), "i", builder.Options{})
			built <- err
		}()
		s.Await(scan)
		losing.Release()
		expectAffected(s, lost, 0)
		time.Sleep(200 * time.Millisecond)

		unaware.Release()
		s.Must(written())
		scan.Release()
		s.Must(<-built)
		rival.Expect("SELECT id, a FROM t WHERE a >= 0", "7 2")
		rival.ExpectSound()
	})
}

func TestWriteThatFailedBeforeItsRowLeavesNothingPending(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		writer := s.Client("writer", engine.Config{})
		writer.Do(createTable, createIndex, insertSeven)
		s.Trap(sim.LoseReply, writer.AtStep(2))
		if _, err := writer.Run("UPDATE t SET a = 2 WHERE id = 7"); err == nil {
			t.Fatal("the write did not fail")
		}

		time.Sleep(time.Second)
		if found := writer.ExpectSound(); found.Pending != 0 || found.Entries != 1 {
			t.Errorf("of %d entries, %d are pending", found.Entries, found.Pending)
		}
	})
}

// On the guess that the row is new, these two would cancel out, and nothing check it.
func TestCombinedWriteThatChangesNothingHasReadItsRow(t *testing.T) {
	withSeven(t, func(s *sim.Stage, _, writer sim.Actor) {
		release := occupySeven(s, writer)
		inserted := start(s.Context(), writer, insertSeven)
		deleted := start(s.Context(), writer, "DELETE FROM t WHERE id = 7")
		release()

		if got := <-inserted; !errors.Is(got.err, fault.ErrInvalid) {
			t.Errorf("the INSERT of a key that is taken ended with %+v", got)
		}
		expectAffected(s, deleted, 1)
		expectRows(s, writer, readSeven, "")
	})
}

func TestBadStatementFailsNoOtherInACombinedWrite(t *testing.T) {
	withSeven(t, func(s *sim.Stage, _, writer sim.Actor) {
		writer.Do("CREATE INDEX by_c ON t (c)")
		release := occupySeven(s, writer)
		before := start(s.Context(), writer, "UPDATE t SET c = 'new' WHERE id = 7")
		bad := start(s.Context(), writer, "UPDATE t SET c = '"+strings.Repeat("x", store.MaxKeySize)+"' WHERE id = 7")
		after := start(s.Context(), writer, "UPDATE t SET a = 3 WHERE id = 7")
		release()

		if got := <-bad; !errors.Is(got.err, fault.ErrInvalid) {
			t.Errorf("the entry that is too long ended with %.200v", got.err)
		}
		expectAffected(s, before, 1)
		expectAffected(s, after, 1)
		writer.Expect("SELECT a FROM t WHERE c = 'new'", "3")
	})
}

func TestCallersLeaveACombinedWrite(t *testing.T) {
	withSeven(t, func(s *sim.Stage, _, writer sim.Actor) {
		early, leaveEarly := context.WithCancel(s.Context())
		late, leaveLate := context.WithCancel(s.Context())
		release := occupySeven(s, writer)
		leftEarly := start(early, writer, "UPDATE t SET c = 'never' WHERE id = 7")
		leftLate := start(late, writer, "UPDATE t SET a = 3 WHERE id = 7")
		stayed := start(s.Context(), writer, "UPDATE t SET a = 4 WHERE id = 7 AND a = 3")

		leaveEarly()
		if got := <-leftEarly; !errors.Is(got.err, context.Canceled) {
			t.Errorf("who left the queue got %+v", got)
		}

		row := s.Trap(sim.StallBefore, writer.AtStep(4))
		release()
		s.Await(row)
		leaveLate()
		if got := <-leftLate; !errors.Is(got.err, index.ErrUnknownOutcome) {
			t.Errorf("who left the write got %+v", got)
		}

		row.Release()
		expectAffected(s, stayed, 1)
		writer.Expect("SELECT c FROM t WHERE a = 4", "'old'")
	})
}

// The reader takes one set at once, and the other after waiting for a write to it.
func TestRowThatMovesDuringAWaitComesOnce(t *testing.T) {
	const query = "SELECT id FROM t WHERE a IN (1, 2)"
	sim.Play(t, func(s *sim.Stage) {
		s.Server("node", roomy)
		reader := s.Client("reader", engine.Config{LocalBytes: roomy})
		writer := s.Client("writer", engine.Config{})
		writer.Do(createTable, createIndex+" WITH (granularity = 'exact')", "INSERT INTO t VALUES (7, 1, ''), (8, 2, '')")
		heat(s, reader, query, "7; 8")

		row := s.Trap(sim.StallBefore, writer.AtStep(4))
		written := writer.Begin("UPDATE t SET c = 'x' WHERE id = 8")
		s.Await(row)
		answers := make(chan sim.Answer, 1)
		go func() {
			answer, _ := reader.Run(query) // an error gives no rows
			answers <- answer
		}()

		writer.Do("UPDATE t SET a = 2 WHERE id = 7")
		time.Sleep(10 * time.Millisecond)
		row.Release()
		s.Must(written())
		if got := <-answers; got.String() != "7; 8" || got.Stats.LocalHits != 2 {
			t.Errorf("%s gave %s with %+v", query, got, got.Stats)
		}
	})
}

// A writer that has not heard of a set does not pass through its owner's ledger.
func TestSetThatSomeWriterMayNotKnowIsNotPatched(t *testing.T) {
	heldSets := func(s *sim.Stage, writer sim.Actor) (ids []string) {
		writer.Table()
		calls := s.Record(writer.AtHold)
		writer.Do("UPDATE t SET c = 'new' WHERE id = 7")
		for _, c := range calls() {
			for _, hold := range c.Patches.Holds {
				ids = append(ids, hold.ID)
			}
		}
		return slices.DeleteFunc(ids, sets.IsRow)
	}

	t.Run("of an index being built", func(t *testing.T) {
		withSeven(t, func(s *sim.Stage, _, writer sim.Actor) {
			writer.Do("CREATE INDEX by_c ON t (c) ASYNC")
			if ids := heldSets(s, writer); len(ids) != 1 || sets.Index(ids[0]) != writer.Table().Indexes[0].ID {
				t.Errorf("the write held %q", ids)
			}
		})
	})

	t.Run("of a shadow layout", func(t *testing.T) {
		withSeven(t, func(s *sim.Stage, node, writer sim.Actor) {
			writer.Do("INSERT INTO t VALUES (8, 2, ''), (9, 3, '')")
			split := make(chan error, 1)
			id := writer.Table().Indexes[0].ID
			go func() { split <- node.Split(id) }()
			time.Sleep(catalog.Lease / 2)
			if ids := heldSets(s, writer); len(ids) != 1 || writer.Table().Indexes[0].Shadow.Generation == 0 {
				t.Errorf("the write held %q beside the shadow %+v", ids, writer.Table().Indexes[0].Shadow)
			}
			s.Must(<-split)
		})
	})
}

func TestVerifyRepairsAWrongCachedRow(t *testing.T) {
	withSeven(t, func(s *sim.Stage, _, writer sim.Actor) {
		writer.Do("INSERT INTO t VALUES (8, 1, 'other')")
		heatRow(s, writer, "'old'")
		writer.Do("SELECT c FROM t WHERE id = 8")

		// Row 7 gets the columns of row 8.
		redis := s.Redis(sim.RedisOf("node"))
		var other []byte
		for range 2 {
			redis.Rewrite(func(id string, block sets.Packed) sets.Packed {
				entry, exists := block.Row()
				switch {
				case !sets.IsRow(id) || !exists:
				case strings.Contains(string(entry.Value), "other"):
					other = entry.Value
				case other != nil:
					return sets.RowBlock(id, other)
				}
				return block
			})
		}
		expectRows(s, writer, readSeven, "'other'")

		for _, repair := range []bool{false, true} {
			if found, err := writer.Engine.Verify(s.Context(), "t", repair); found.Differences != 1 || err != nil {
				t.Fatalf("verify found %q and ended with %v", found.Examples, err)
			}
		}
		heatRow(s, writer, "'old'")
		writer.ExpectSound()
	})
}
