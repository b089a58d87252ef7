package index_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// putRows writes a column of these rows as any HBase client does.
func putRows(s *sim.Stage, column, text string, ids ...int) {
	s.Helper()
	time.Sleep(time.Millisecond)
	for _, id := range ids {
		cell := store.Cell{Family: family, Qualifier: []byte(column), Value: []byte(text), Timestamp: store.ServerTime}
		mutate(s, store.Mutation{Table: outside, Key: fmt.Append(nil, id), Puts: []store.Cell{cell}})
	}
}

func rowKeys(ids ...int) (keys [][]byte) {
	for _, id := range ids {
		keys = append(keys, fmt.Append(nil, id))
	}
	return keys
}

func syncRows(s *sim.Stage, a sim.Actor, table uint64, ids ...int) error {
	_, err := a.Engine.Writer.Sync(s.Context(), table, rowKeys(ids...))
	return err
}

// planPaged defines the index i, and leaves it to be built.
func planPaged(s *sim.Stage, a sim.Actor, options string) *schema.Table {
	s.Helper()
	a.Do(createIndex + options + " ASYNC")
	_, err := a.Engine.Definitions.PlanBuild(s.Context(), "i")
	s.Must(err)

	t := a.Table()
	if !t.Indexes[0].Paged {
		s.Fatal("the index has no pages")
	}
	return t
}

func countSection(s *sim.Stage, t *schema.Table, section byte) int {
	return len(rowsOf(s, t.Indexes[0].Source, []byte{section}))
}

func TestNeighboursShareTheirPages(t *testing.T) {
	for _, options := range []string{"", " WITH (granularity = 'exact')"} {
		sim.Play(t, func(s *sim.Stage) {
			s.Server("node", roomy)
			a := client(s, "a")
			attach(s, a, time.Hour)
			var ids []int
			for id := range 300 {
				ids = append(ids, 100+id)
			}
			putRows(s, "a", "1", ids...)
			table := planPaged(s, a, options)
			build(s, a)
			a.Expect("SELECT COUNT(*) FROM t WHERE a >= 1", "300")

			putRows(s, "a", "2", ids...)
			s.Must(syncRows(s, a, table.ID, ids...))
			a.Expect("SELECT COUNT(*), MIN(a) FROM t WHERE a >= 1", "300 2")
			if pages, records := countSection(s, table, schema.PageSection), countSection(s, table, schema.RecordSection); pages != 3 || records != 0 {
				t.Errorf("%d pages and %d records", pages, records)
			}

			// A lone row leaves its page, and its neighbours stay.
			putRows(s, "a", "3", 150)
			s.Must(syncRows(s, a, table.ID, 150))
			a.ExpectSound()
			putRows(s, "a", "4", ids...)
			s.Must(syncRows(s, a, table.ID, ids...))
			a.Expect("SELECT COUNT(*), MIN(a) FROM t WHERE a >= 1", "300 4")
			if records := countSection(s, table, schema.RecordSection); records != 1 || a.ExpectSound().Pending != 0 {
				t.Errorf("%d records", records)
			}

			time.Sleep(time.Hour + time.Minute)
			if found := a.ExpectSound(); found.Entries != 0 {
				t.Errorf("%d entries outlived their rows", found.Entries)
			}
		})
	}
}

func TestLongRowsGetRecordsOfTheirOwn(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		a := client(s, "a")
		attach(s, a, 0)
		long := strings.Repeat("k", 2000)
		putRows(s, "c", "x", 1, 2, 3)
		putRows(s, "c", long, 4)
		a.Do("CREATE INDEX i ON t (c)")
		putRows(s, "c", long, 1)
		s.Must(syncRows(s, a, a.Table().ID, 1, 2, 3))

		a.Expect("SELECT id FROM t WHERE c < 'x'", "1; 4")
		if records := countSection(s, a.Table(), schema.RecordSection); records != 2 || a.ExpectSound().Entries != 4 {
			t.Errorf("%d records", records)
		}
	})
}

// Were the second batch to finish the page, the first one's rows would look done.
func TestPageOnTheMoveIsLeftToItsWriter(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		a := client(s, "a")
		attach(s, a, 0)
		putRows(s, "a", "1", 1, 2, 3, 4)
		table := planPaged(s, a, "").ID
		build(s, a)
		putRows(s, "a", "2", 1, 2, 3, 4)

		doomed := client(s, "doomed")
		moving := s.Trap(sim.StallAfter, doomed.AtStep(4))
		go func() { _ = syncRows(s, doomed, table, 1, 2) }()
		s.Await(moving)
		doomed.Kill()

		s.Must(syncRows(s, a, table, 3, 4))
		s.Must(syncRows(s, a, table, 1, 2))
		a.Expect("SELECT COUNT(*) FROM t WHERE a = 2", "4")
		a.ExpectSound()
	})
}

// racer is one of those who may write row 1's entry.
type racer func(s *sim.Stage, a sim.Actor, table uint64) error

var racers = map[string]racer{
	"row":  func(s *sim.Stage, a sim.Actor, table uint64) error { return syncRows(s, a, table, 1) },
	"page": func(s *sim.Stage, a sim.Actor, table uint64) error { return syncRows(s, a, table, 1, 2) },
	"build": func(s *sim.Stage, a sim.Actor, _ uint64) error {
		_, err := a.Engine.Build(s.Context(), "i", builder.Options{})
		return err
	},
}

// stalled is a racer that has been stopped before one of its calls.
type stalled struct {
	sim.Actor
	trap    *sim.Trap
	ended   chan error
	reached bool
}

func stallAt(s *sim.Stage, a sim.Actor, run racer, table uint64, call int64) stalled {
	var calls atomic.Int64
	trap := s.Trap(sim.StallBefore, func(c sim.Call) bool {
		return c.From == a.Process && c.Table != "" && c.Table != catalog.Table && calls.Add(1) == call
	})

	ended := make(chan error, 1)
	go func() { ended <- run(s, a, table) }()
	time.Sleep(200 * time.Millisecond)
	return stalled{a, trap, ended, calls.Load() >= call}
}

func (r stalled) finish() error {
	r.trap.Release()
	return <-r.ended
}

// One racer stops at each of its calls, the row changes, and another stops at each of
// its own. The first then goes on, or makes that one call and dies; then the second.
func TestRacesForARowInAPage(t *testing.T) {
	for _, pair := range [][2]string{{"row", "page"}, {"page", "row"}, {"page", "page"}, {"row", "build"}, {"build", "row"}} {
		t.Run(pair[0]+" then "+pair[1], func(t *testing.T) {
			for first, more := int64(1), true; more && !t.Failed(); first++ {
				for second, again := int64(1), true; again && !t.Failed(); second++ {
					for variant := range 4 {
						sim.Play(t, func(s *sim.Stage) {
							s.Logf("stopped at calls %d and %d, variant %d", first, second, variant)
							more, again = race(s, pair, [2]int64{first, second}, variant&1 != 0, variant&2 != 0)
						})
					}
				}
			}
		})
	}
}

func race(s *sim.Stage, pair [2]string, calls [2]int64, dies, changesBack bool) (firstStopped, secondStopped bool) {
	admin := client(s, "admin")
	attach(s, admin, 0)
	putRows(s, "a", "1", 1, 2)
	table := planPaged(s, admin, " WITH (cache = 'off')").ID
	if pair[0] != "build" && pair[1] != "build" {
		build(s, admin)
	}

	// The slow one's clock is ahead, so timestamps alone would let it win.
	putRows(s, "a", "2", 1)
	slow := stallAt(s, skewed(s, "slow", time.Minute), racers[pair[0]], table, calls[0])
	last := "3"
	if changesBack {
		last = "1"
	}
	putRows(s, "a", last, 1)
	quick := stallAt(s, client(s, "quick"), racers[pair[1]], table, calls[1])

	if dies && slow.reached {
		next := s.Trap(sim.StallBefore, func(c sim.Call) bool { return c.From == slow.Process && c.Table != catalog.Table })
		slow.trap.Release()
		time.Sleep(200 * time.Millisecond)
		slow.Kill()
		next.Release()
		<-slow.ended //nolint:errcheck // it was killed, so its error says nothing
	} else {
		s.Must(slow.finish())
	}
	s.Must(quick.finish())

	// What was not acknowledged comes again, and a build is no Sync.
	build(s, admin)
	if (dies && pair[0] != "build") || pair[1] == "build" {
		s.Must(syncRows(s, admin, table, 1))
	}
	admin.Expect("SELECT id, a FROM t WHERE a >= 0 ORDER BY id", "1 "+last+"; 2 1")
	admin.ExpectSound()
	return slow.reached, quick.reached
}
