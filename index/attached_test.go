package index_test

import (
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

const outside = "shop:t"

var family = []byte("f")

func attach(s *sim.Stage, a sim.Actor, ttl time.Duration) {
	s.Helper()
	s.Must(s.Data.CreateTable(s.Context(), store.TableSpec{Name: outside, Families: []store.Family{{Name: "f", TTL: ttl}}}))
	a.Do("ATTACH TABLE t FROM 'shop:t' (id INT PRIMARY KEY, a INT FROM 'f:a', c TEXT FROM 'f:c')")
}

func mutate(s *sim.Stage, mutations ...store.Mutation) {
	s.Helper()
	_, err := s.Data.Mutate(s.Context(), mutations)
	s.Must(err)
}

// putOutside writes a cell of row 1 as any HBase client does.
func putOutside(s *sim.Stage, column, text string, timestamp int64) {
	s.Helper()
	cell := store.Cell{Family: family, Qualifier: []byte(column), Value: []byte(text), Timestamp: timestamp}
	mutate(s, store.Mutation{Table: outside, Key: []byte("1"), Puts: []store.Cell{cell}})
}

// follow delivers an edit of row 1.
func follow(s *sim.Stage, a sim.Actor) (refused []error) {
	refused, err := a.Engine.Writer.Sync(s.Context(), a.Table().ID, [][]byte{[]byte("1")})
	if err != nil {
		s.Error(err)
	}
	return refused
}

func TestOvertakenEditLoses(t *testing.T) {
	stalls := map[string]func(sim.Actor) (sim.Mishap, func(sim.Call) bool){
		"after its record": func(a sim.Actor) (sim.Mishap, func(sim.Call) bool) { return sim.StallAfter, a.Touching("i", "Get") },
		"after its row":    func(a sim.Actor) (sim.Mishap, func(sim.Call) bool) { return sim.StallAfter, a.Touching(outside, "Get") },
		"before step 4":    func(a sim.Actor) (sim.Mishap, func(sim.Call) bool) { return sim.StallBefore, a.AtStep(4) },
		"before step 5":    func(a sim.Actor) (sim.Mishap, func(sim.Call) bool) { return sim.StallBefore, a.AtStep(5) },
	}

	for name, stall := range stalls {
		// Going back to 1 leaves the overtaking edit nothing to change but the record's version.
		for _, last := range []string{"1", "3"} {
			t.Run(name+" to "+last, func(t *testing.T) {
				sim.Play(t, func(s *sim.Stage) {
					s.Server("node", roomy)
					slow := skewed(s, "slow", time.Hour)
					quick := client(s, "quick")
					attach(s, quick, 0)
					quick.Do("INSERT INTO t VALUES (1, 1, 'x')", createIndex)
					quick.Expect(everyRow, "1 1 'x'")
					putOutside(s, "a", "2", store.ServerTime)
					stalled := s.Trap(stall(slow))
					followed := make(chan []error, 1)
					go func() { followed <- follow(s, slow) }()
					s.Await(stalled)
					putOutside(s, "a", last, store.ServerTime)
					follow(s, quick)
					stalled.Release()
					<-followed
					quick.Expect(everyRow, "1 "+last+" 'x'")
					quick.ExpectSound()
				})
			})
		}
	}
}

func TestWriteThroughHiBaseIsSeenAndAddsNoCell(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		writer := client(s, "writer")
		attach(s, writer, 0)
		putOutside(s, "a", "1", time.Now().Add(time.Hour).UnixMilli())
		writer.Do(createIndex, "UPSERT INTO t VALUES (1, 2, 'x')")
		writer.Expect(everyRow, "1 2 'x'")
		if cells := rowsOf(s, outside, nil)[0].Cells; len(cells) != 2 {
			t.Errorf("the row has %d cells", len(cells))
		}

		writer.Do("DELETE FROM t WHERE a = 2")
		writer.Expect(everyRow, "")
		if rows := rowsOf(s, outside, nil); len(rows) > 0 {
			t.Errorf("the deleted row has left %v", rows)
		}
	})
}

func TestRowLeavesTheAnswersWhenItExpires(t *testing.T) {
	for level, config := range map[string]engine.Config{"store": {NoCache: true}, "redis": {}, "local": {LocalBytes: roomy}} {
		t.Run(level, func(t *testing.T) {
			sim.Play(t, func(s *sim.Stage) {
				node := s.Server("node", roomy)
				config.Clock = func() time.Time { return time.Now().Add(-time.Hour) }
				reader := s.Client("reader", config)
				attach(s, reader, 10*time.Second)
				putOutside(s, "a", "1", store.ServerTime)
				expires := time.Now().Add(10 * time.Second)
				time.Sleep(5 * time.Second)
				reader.Do(createIndex)

				// Readers must not depend on the sweep.
				sweep := s.Trap(sim.StallBefore, node.AtStep(2))
				for ; time.Until(expires) > 50*time.Millisecond; time.Sleep(20 * time.Millisecond) {
					reader.Expect(everyRow, "1 1 NULL")
				}

				time.Sleep(time.Until(expires) + time.Millisecond)
				reader.Expect(everyRow, "")
				s.Await(sweep)
				sweep.Release()
				time.Sleep(2 * time.Second)
				if found := reader.ExpectSound(); found.Entries > 0 {
					t.Errorf("%d entries were not swept", found.Entries)
				}
			})
		})
	}
}

func TestRowIsFoundByWhatItsTTLLeaves(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		s.Server("node", roomy)
		reader := client(s, "reader")
		attach(s, reader, 10*time.Second)
		reader.Do(createIndex)
		putOutside(s, "a", "1", store.ServerTime)
		time.Sleep(5 * time.Second)
		putOutside(s, "c", "x", store.ServerTime)
		follow(s, reader)
		time.Sleep(6 * time.Second)
		reader.Expect("SELECT id, c FROM t WHERE a IS NULL", "1 'x'")
	})
}

func TestOutsidersRowThatDoesNotFitIsReported(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		a := client(s, "a")
		attach(s, a, 0)
		a.Do("CREATE INDEX i ON t (c)", "INSERT INTO t VALUES (1, 1, 'x')")
		putOutside(s, "c", strings.Repeat("k", 40<<10), store.ServerTime)
		if refused := follow(s, a); len(refused) != 1 || !strings.Contains(refused[0].Error(), "key too long") {
			t.Errorf("Sync reported %v", refused)
		}
		a.Expect("SELECT id FROM t WHERE c = 'x'", "")
	})
}
