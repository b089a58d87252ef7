package index_test

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

const (
	roomy       = 16 << 20
	createTable = "CREATE TABLE t (id INT PRIMARY KEY, a INT, c TEXT)"
	createIndex = "CREATE INDEX i ON t (a) INCLUDE (c)"
	everyRow    = "SELECT id, a, c FROM t WHERE a >= 0 ORDER BY a, id"
)

func client(s *sim.Stage, name string) sim.Actor { return s.Client(name, engine.Config{}) }

func skewed(s *sim.Stage, name string, skew time.Duration) sim.Actor {
	return s.Client(name, engine.Config{Clock: func() time.Time { return time.Now().Add(skew) }})
}

// deafen keeps a process from hearing of the catalog's changes until its copy expires.
func deafen(s *sim.Stage, a sim.Actor) {
	s.Await(s.Trap(sim.StallAfter, a.Touching(catalog.Table, "Get")))
}

// Each call of a write meets each mishap in turn, after which its process lives or dies.
func TestEveryCallOfAWriteMayFail(t *testing.T) {
	const before, after = "1 1 'old'; 2 2 'old'", "1 2 'new'; 2 2 'old'; 3 9 'new'"
	for _, granularity := range []string{"'auto'", "'exact'"} {
		for _, mishap := range []sim.Mishap{sim.Refuse, sim.LoseReply, sim.LandLate, sim.StallBefore, sim.StallAfter} {
			for failing, reached := int64(1), true; reached && !t.Failed(); failing++ {
				sim.Play(t, func(s *sim.Stage) {
					s.Server("node", roomy)
					reader := client(s, "reader")
					writer := client(s, "writer")
					scanner := s.Client("scanner", engine.Config{NoIndex: true})
					reader.Do(createTable, createIndex+" WITH (granularity = "+granularity+")", "INSERT INTO t VALUES (1, 1, 'old'), (2, 2, 'old')")
					reader.Expect(everyRow, before)
					var calls atomic.Int64
					trap := s.Trap(mishap, func(c sim.Call) bool {
						return c.From == writer.Process && c.Table != catalog.Table && calls.Add(1) == failing
					})
					written := writer.Begin("UPSERT INTO t VALUES (1, 2, 'new'), (3, 9, 'new')")
					time.Sleep(time.Second)
					reached = calls.Load() >= failing
					if mishap == sim.StallBefore || mishap == sim.StallAfter {
						writer.Kill()
					}

					err := written()
					for range 2 {
						rows := scanner.Do(everyRow).String()
						known := !writer.Dead() && !errors.Is(err, index.ErrUnknownOutcome)
						if (rows != before && rows != after) || (known && (rows == after) != (err == nil)) {
							t.Errorf("mishap %d at call %d: the write ended with %v and left %s", mishap, failing, err, rows)
						}

						reader.Expect(everyRow, rows)
						reader.ExpectSound()
						if trap != nil {
							trap.Release()
							trap = nil
							time.Sleep(100 * time.Millisecond)
						}
					}

					if !reached && failing <= 5 {
						t.Errorf("a write made only %d calls", calls.Load())
					}
				})
			}
		}
	}
}

func TestTimedOutWriteCannotLandAfterItsRetry(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		writer := client(s, "writer")
		writer.Do(createTable, createIndex)
		late := s.Trap(sim.LandLate, writer.AtStep(4))
		writer.Do("INSERT INTO t VALUES (1, 1, 'x')", "DELETE FROM t WHERE id = 1")
		late.Release()
		time.Sleep(time.Second)
		if rows := writer.Do("SELECT * FROM t"); len(rows.Rows) > 0 {
			t.Errorf("the deleted row is back: %s", rows)
		}
	})
}

func TestTimedOutWriteCannotOvertakeItsRetry(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		writer := client(s, "writer")
		writer.Do(createTable, createIndex)
		late := s.Trap(sim.LandLate, writer.AtStep(4))
		written := writer.Begin("INSERT INTO t VALUES (1, 1, 'x')")
		s.Await(late)
		retry := s.Trap(sim.StallBefore, writer.AtStep(2))
		s.Await(retry)
		late.Release()
		time.Sleep(time.Second)
		retry.Release()
		s.Must(written()) // and not a duplicate of itself
		writer.Expect(everyRow, "1 1 'x'")
	})
}

func TestPendingEntryDoesNotPlaceARowThatHasMoved(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		reader := client(s, "reader")
		reader.Do(createTable, createIndex, "INSERT INTO t (id, a) VALUES (1, 1), (2, 2)")
		crash(s, 5, "UPDATE t SET a = 3 WHERE id = 1")
		reader.Expect("SELECT a FROM t WHERE a >= 0 ORDER BY a", "2; 3")
	})
}

func TestRowThatMovesAheadOfAQueryComesOnce(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		node := s.Server("node", roomy)
		reader := client(s, "reader")
		writer := client(s, "writer")
		reader.Do(createTable, createIndex+" WITH (granularity = 'exact')", "INSERT INTO t (id, a) VALUES (1, 1)")
		time.Sleep(time.Second) // until the write lets its set into Redis
		reader.Do("SELECT id FROM t WHERE a = 1")
		secondSet := s.Trap(sim.StallBefore, reader.Calling(node.Name, "Fetch"))
		answers := make(chan sim.Answer)
		go func() {
			answer, _ := reader.Run("SELECT id, a FROM t WHERE a IN (1, 2)")
			answers <- answer
		}()

		s.Await(secondSet)
		writer.Do("UPDATE t SET a = 2 WHERE id = 1")
		secondSet.Release()
		if answer := <-answers; answer.String() != "1 1" {
			t.Errorf("the query gave %q", answer)
		}
	})
}

func TestOutcomeIsUnknownOnlyIfTheRowMovedOn(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		writer := client(s, "writer")
		rival := client(s, "rival")
		writer.Do(createTable, createIndex)
		lost := s.Trap(sim.LoseReply, writer.AtStep(4))
		written := writer.Begin("INSERT INTO t VALUES (1, 1, 'x')")
		s.Await(lost)
		look := s.Trap(sim.StallBefore, writer.Touching("t", "Get"))
		s.Await(look)
		rival.Do("UPDATE t SET a = 2 WHERE id = 1")
		look.Release()
		if err := written(); !errors.Is(err, index.ErrUnknownOutcome) {
			t.Errorf("the write ended with %v", err)
		}
		rival.Expect(everyRow, "1 2 'x'")
	})
}

func TestLateStepFiveUndoesNothing(t *testing.T) {
	for name, test := range map[string]struct {
		stalls int
		pause  time.Duration
	}{
		"sent late":                      {5, time.Second},
		"decided late":                   {4, time.Second},
		"decided after tombstones go by": {4, schema.KeepTombstones + time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			sim.Play(t, func(s *sim.Stage) {
				writer := client(s, "writer")
				rival := client(s, "rival")
				writer.Do(createTable, createIndex, "INSERT INTO t VALUES (1, 1, 'x')")
				writer.Engine.Writer.Drain(s.Context())
				late := s.Trap(map[int]sim.Mishap{4: sim.StallAfter, 5: sim.StallBefore}[test.stalls], writer.AtStep(test.stalls))
				written := writer.Begin("UPDATE t SET a = 2 WHERE id = 1")
				s.Await(late)
				rival.Do("UPDATE t SET a = 1 WHERE id = 1")

				// Without their background work, days pass at no cost.
				rival.Stop()
				_ = writer.Engine.Close()
				time.Sleep(test.pause)
				s.Data.Compact()
				late.Release()
				s.Must(written())
				reader := client(s, "reader")
				reader.Expect(everyRow, "1 1 'x'")
				reader.Expect("SELECT id FROM t WHERE a = 2", "")
			})
		})
	}
}

func TestDeletedRowDoesNotPassForOneThatNeverWas(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		writer := client(s, "writer")
		rival := client(s, "rival")
		writer.Do(createTable, createIndex)
		row := s.Trap(sim.StallBefore, writer.AtStep(4))
		written := writer.Begin("INSERT INTO t VALUES (1, 1, 'slow')")
		s.Await(row)
		rival.Do("INSERT INTO t VALUES (1, 1, 'quick')", "DELETE FROM t WHERE id = 1")
		row.Release()
		s.Must(written())
		rival.Expect(everyRow, "1 1 'slow'")
		rival.ExpectSound()
	})
}

func TestClocksAnHourApart(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		ahead := skewed(s, "ahead", time.Hour)
		behind := skewed(s, "behind", -time.Hour)
		ahead.Do(createTable, createIndex, "INSERT INTO t VALUES (1, 1, 'ahead')")
		behind.Do("DELETE FROM t WHERE id = 1", "INSERT INTO t (id, a) VALUES (1, 1)")
		ahead.Expect(everyRow, "1 1 NULL")
		ahead.ExpectSound()
		ahead.Do("DELETE FROM t WHERE id = 1")
		behind.Do("INSERT INTO t VALUES (1, 1, 'behind')")
		ahead.Expect(everyRow, "1 1 'behind'")
		ahead.ExpectSound()
	})
}

func TestWhatALostAttemptLeftIsCleared(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		writer := client(s, "writer")
		rival := client(s, "rival")
		writer.Do(createTable, "CREATE INDEX i ON t (a, c)", "INSERT INTO t VALUES (1, 1, 'x')")
		row := s.Trap(sim.StallBefore, writer.AtStep(4))
		written := writer.Begin("UPDATE t SET a = 2 WHERE id = 1")
		s.Await(row)
		rival.Do("UPDATE t SET c = 'y' WHERE id = 1")
		row.Release()
		s.Must(written())
		writer.Engine.Writer.Drain(s.Context())
		if found := rival.ExpectSound(); found.Entries != 1 || found.Pending != 0 {
			t.Errorf("%d entries, of which %d are pending", found.Entries, found.Pending)
		}
	})
}

func TestWriterThatCannotInvalidateFails(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		node := s.Server("node", roomy)
		writer := client(s, "writer")
		writer.Do(createTable, createIndex)
		writer.Cut(node.Name, time.Hour)
		began := time.Now()
		_, err := writer.Run("INSERT INTO t VALUES (1, 1, 'x')")
		if err == nil || !strings.Contains(err.Error(), "the cache could not be told") || time.Since(began).Round(10*time.Second) != time.Minute {
			t.Errorf("the write ended with %v after %v", err, time.Since(began))
		}
		client(s, "reader").Expect(everyRow, "")
	})
}

func TestWriteThatDoesNotFitChangesNothing(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		writer := client(s, "writer")
		writer.Do("CREATE TABLE t (id INT PRIMARY KEY, a TEXT, c TEXT)", createIndex)
		for want, row := range map[string]string{
			"key too long":    fmt.Sprintf("'%s', ''", strings.Repeat("k", 40<<10)),
			"value too large": fmt.Sprintf("'', '%s'", strings.Repeat("v", 10<<20)),
		} {
			_, err := writer.Run("INSERT INTO t VALUES (1, 'fits', ''), (2, " + row + ")")
			if !errors.Is(err, fault.ErrInvalid) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %.200v; want %q", err, want)
			}
		}

		if found := writer.ExpectSound(); found.Rows+found.Entries > 0 {
			t.Errorf("%d rows and %d entries were written", found.Rows, found.Entries)
		}
	})
}
