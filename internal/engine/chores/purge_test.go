package chores_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/assemble"
	"github.com/hibase-db/hibase/internal/engine/chores"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/pebblestore"
	"github.com/hibase-db/hibase/query"
)

// embedded is a database whose failures are the test's.
type embedded struct {
	*assemble.Database
	t     *testing.T
	files *pebblestore.Store
	close func()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openEmbedded(t *testing.T, dir string, config engine.Config) embedded {
	d, err := assemble.OpenEmbedded(t.Context(), dir, 64<<20, config)
	must(t, err)
	e := embedded{d, t, d.Store.(*pebblestore.Store), sync.OnceFunc(func() { must(t, d.Close()) })}
	t.Cleanup(e.close)
	return e
}

func (e embedded) try(text string) (answer string, stats query.Stats, err error) {
	statement, _, err := sql.Parse(text)
	if err != nil {
		return "", stats, err
	}
	result, err := e.Run(e.t.Context(), statement, nil)
	if err != nil || result.Cursor == nil {
		return "", stats, err
	}
	defer result.Cursor.Close()

	var words []string
	for {
		values, err := result.Cursor.Next()
		if err != nil || len(values) == 0 {
			return strings.Join(words, " "), result.Cursor.Stats(), err
		}
		for _, v := range values {
			words = append(words, v.String())
		}
	}
}

func (e embedded) do(statements ...string) {
	e.t.Helper()
	for _, text := range statements {
		_, _, err := e.try(text)
		must(e.t, err)
	}
}

func (e embedded) expect(text, want string) query.Stats {
	e.t.Helper()
	got, stats, err := e.try(text)
	if got != want || err != nil {
		e.t.Fatalf("%s gave %q, %v; want %q", text, got, err, want)
	}
	return stats
}

func (e embedded) expectSound() {
	e.t.Helper()
	if found, err := e.Verify(e.t.Context(), "t", false); found.Differences > 0 || err != nil {
		e.t.Fatalf("verify found %q and ended with %v", found.Examples, err)
	}
}

const createQueue = "CREATE TABLE t (id INT PRIMARY KEY, due INT)"

func (e embedded) enqueue(first, end int) {
	for ; first < end; first += 1000 {
		var values []string
		for id := first; id < min(first+1000, end); id++ {
			values = append(values, fmt.Sprintf("(%d, %[1]d)", id))
		}
		e.do("INSERT INTO t VALUES " + strings.Join(values, ", "))
	}
}

// headCosts returns the most keys and sets that finding the first row takes, by key or by index.
func (e embedded) headCosts(want int) (keys int64, sets int) {
	e.t.Helper()
	for _, column := range []string{"id", "due"} {
		before := e.files.KeysPassed()
		stats := e.expect(fmt.Sprintf("SELECT %s FROM t WHERE %[1]s >= 0 ORDER BY %[1]s LIMIT 1", column), fmt.Sprint(want))
		if (stats.Index != "") != (column == "due") {
			e.t.Fatalf("the order of %s came from the index %q", column, stats.Index)
		}
		keys = max(keys, e.files.KeysPassed()-before)
		sets = max(sets, stats.Sets)
	}
	return keys, sets
}

// A set of the index is read whole, and each of its entries may have a few forms in Pebble.
const fewKeys, fewSets = 1500, 4

func TestTheNextProcessPassesNoDeletedRows(t *testing.T) {
	const deleted = 20_000
	dir := t.TempDir()
	e := openEmbedded(t, dir, engine.Config{})
	e.do(createQueue)
	e.enqueue(0, deleted+100)
	e.do("CREATE INDEX by_due ON t (due)", fmt.Sprint("DELETE FROM t WHERE id < ", deleted))
	e.close()

	e = openEmbedded(t, dir, engine.Config{})
	if keys, sets := e.headCosts(deleted); keys > fewKeys || sets > fewSets {
		t.Errorf("the head of the queue took %d keys and %d sets", keys, sets)
	}
	if stats := e.expect("SELECT COUNT(*) FROM t WHERE id >= 0", "100"); stats.StoreRows > 100 {
		t.Errorf("counting the live rows read %d", stats.StoreRows)
	}
	e.expectSound()
}

func TestARunningQueuePassesFewDeletedRows(t *testing.T) {
	const deleted = 10_000
	e := openEmbedded(t, t.TempDir(), engine.Config{NoCache: true})
	e.do(createQueue, "CREATE INDEX by_due ON t (due)")
	e.enqueue(0, 100)

	// The purger runs beside the queue, so any one look may come just before it.
	least := int64(deleted)
	for head := 0; head < deleted; head += 50 {
		e.enqueue(head+100, head+150)
		e.do(fmt.Sprint("DELETE FROM t WHERE id < ", head+50))
		keys, _ := e.headCosts(head + 50)
		if head > deleted*9/10 {
			least = min(least, keys)
		}
	}

	if least > 400 {
		t.Errorf("the head of the queue took at least %d keys", least)
	}
	e.expectSound()
}

func TestWritersAndMendersBesideThePurger(t *testing.T) {
	e := openEmbedded(t, t.TempDir(), engine.Config{})
	e.do(createQueue, "CREATE INDEX by_due ON t (due)")

	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for range 60 {
				first := rand.IntN(100)
				var values []string
				for id := first; id < first+40; id++ {
					values = append(values, fmt.Sprintf("(%d, %d)", id, rand.IntN(2)))
				}
				for _, text := range []string{"UPSERT INTO t VALUES " + strings.Join(values, ", "), fmt.Sprint("DELETE FROM t WHERE id > ", rand.IntN(140))} {
					if _, _, err := e.try(text); err != nil {
						t.Error(err)
					}
				}
			}
		})
	}
	writers.Go(func() {
		for range 20 {
			if found, err := e.Verify(t.Context(), "t", true); found.Differences > 0 || err != nil {
				t.Errorf("verify found %q and ended with %v", found.Examples, err)
			}
		}
	})

	writers.Wait()
	e.expectSound()
}

// stalling is a store that holds up the next write of a verified entry.
type stalling struct {
	store.Store
	armed           atomic.Bool
	caught, release chan struct{}
}

func (s *stalling) Mutate(ctx context.Context, mutations []store.Mutation) ([]store.Outcome, error) {
	for _, m := range mutations {
		verifies := strings.Contains(m.Table, "by_due") && len(m.Puts) == 1 && schema.Entry{Value: m.Puts[0].Value}.Plain()
		if verifies && s.armed.Swap(false) {
			close(s.caught)
			<-s.release
		}
	}
	return s.Store.Mutate(ctx, mutations)
}

// openByHand returns a database whose purger runs only when the test says.
func openByHand(t *testing.T, dir string, clock func() time.Time) (embedded, *stalling, *chores.Purger) {
	files, err := pebblestore.Open(dir)
	must(t, err)

	var floor chores.VersionFloor
	stalls := &stalling{Store: files, caught: make(chan struct{}), release: make(chan struct{})}
	d, err := assemble.Open(t.Context(), engine.Config{Store: stalls, Alone: true, Registry: membership.NewMemory(), Clock: floor.Above(clock)})
	must(t, err)
	must(t, floor.Load(t.Context(), files))

	purger := &chores.Purger{Store: files, Floor: &floor, Writer: d.Writer, Definitions: d.Definitions, Logger: d.Logger}
	purger.Track()
	e := embedded{d, t, files, sync.OnceFunc(func() {
		must(t, d.Close())
		must(t, files.Close())
	})}
	t.Cleanup(e.close)
	return e, stalls, purger
}

// In both races, only its tombstone keeps a late write from bringing a deleted row's entry back.
func TestATombstoneOutlastsALateEntry(t *testing.T) {
	for name, writeLate := range map[string]func(embedded) error{
		"of a build": func(e embedded) error {
			_, err := e.Build(e.t.Context(), "by_due", builder.Options{})
			return err
		},
		"of a mender": func(e embedded) error {
			t := e.Catalog.Last().Named("t")
			rows, err := e.files.Scan(e.t.Context(), t.Source, store.Scan{}).Next()
			if err != nil {
				return err
			}
			return e.Writer.Mend(e.t.Context(), t, t.Indexes[0], []index.Suspect{{RowKey: rows[0].Key}})
		},
	} {
		t.Run(name, func(t *testing.T) {
			e, stalls, purger := openByHand(t, t.TempDir(), time.Now)
			e.do(createQueue, "INSERT INTO t VALUES (7, 1)")
			if name == "of a build" {
				e.do("CREATE INDEX by_due ON t (due) ASYNC")
			} else {
				e.do("CREATE INDEX by_due ON t (due)")
			}

			stalls.armed.Store(true)
			ended := make(chan error)
			go func() { ended <- writeLate(e) }()
			<-stalls.caught
			e.do("DELETE FROM t WHERE id = 7")

			time.AfterFunc(100*time.Millisecond, func() { close(stalls.release) })
			must(t, purger.Purge(t.Context()))
			must(t, <-ended)
			e.expect("SELECT id FROM t WHERE due = 1", "")
			e.expectSound()
		})
	}
}

func TestVersionsRiseThoughTheClockIsSetBack(t *testing.T) {
	dir := t.TempDir()
	e, _, purger := openByHand(t, dir, func() time.Time { return time.Now().Add(24 * time.Hour) })
	e.do(createQueue, "CREATE INDEX by_due ON t (due)", "INSERT INTO t VALUES (7, 1)", "DELETE FROM t")

	// The entry's tombstone is overlooked, as after a crash, and the version cell is met by a scan.
	e.files.TakeDead()
	e.expect("SELECT id FROM t WHERE id > 0", "")
	must(t, purger.Purge(t.Context()))
	if rows, err := e.files.Scan(t.Context(), e.Catalog.Last().Named("t").Source, store.Scan{}).Next(); len(rows) > 0 || err != nil {
		t.Fatalf("the purge left %v, %v", rows, err)
	}
	e.close()

	e = openEmbedded(t, dir, engine.Config{})
	e.do("INSERT INTO t VALUES (7, 1)")
	e.expect("SELECT id FROM t WHERE due = 1", "7")
	e.expectSound()
}
