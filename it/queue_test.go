//go:build integration

package it

import (
	"slices"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine/chores"
	"github.com/hibase-db/hibase/internal/store"
)

// newQueue makes an indexed table of 100 live rows, from which others have been deleted.
func newQueue(t testing.TB, c apiClient, deleted int) (table string) {
	table = c.newTable(t, "queue", "id INTEGER PRIMARY KEY, due INTEGER")
	columns := []hibase.Column{{Name: "id", Type: hibase.Integer}, {Name: "due", Type: hibase.Integer}}
	c.load(t, table, columns, deleted+100, func(i int) []hibase.Value {
		v, _ := hibase.ValueOf(i)
		return []hibase.Value{v, v}
	})

	mustRun(t, c, "CREATE INDEX %s_due ON %[1]s (due)", table)
	mustRun(t, c, "DELETE FROM %s WHERE id < %d", table, deleted)
	return table
}

func queueHead(t testing.TB, c apiClient, table string, want int) reply {
	t.Helper()
	answer := mustRun(t, c, "SELECT id FROM %s ORDER BY due LIMIT 1", table)
	if answer.rows[0][0] != int64(want) || answer.Index == "" {
		t.Fatalf("the head is %v by index %q, want %d", answer.rows, answer.Index, want)
	}
	return answer
}

func awaitMergedHead(t testing.TB, c apiClient, table string, want int) time.Duration {
	return within(t, time.Minute, "the emptied sets have merged", func() bool {
		answer := queueHead(t, c, table, want)
		return answer.cached() && answer.Sets <= 4 && answer.StoreRows == 0
	})
}

func TestCacheMergesTheHeadOfAQueue(t *testing.T) {
	const deleted = 10_000
	c := openAPI(t, hibase.Options{LocalCache: hibase.NoLocalCache})
	c.awaitRing(t, 3)
	table := newQueue(t, c, deleted)

	before := queueHead(t, c, table, deleted).Sets
	t.Logf("%d sets merged after %v", before, awaitMergedHead(t, c, table, deleted))
	if before < 20 {
		t.Errorf("the deleted rows lay in only %d sets", before)
	}
}

func TestHBaseLosesOldDeadVersions(t *testing.T) {
	c := openAPI(t, hibase.Options{})
	name := c.newTable(t, "dead", "id INTEGER PRIMARY KEY, a INTEGER")
	mustRun(t, c, "INSERT INTO %s VALUES (1, 1), (2, 2), (3, 3)", name)
	mustRun(t, c, "DELETE FROM %s WHERE id = 2", name)

	e := openEngine(t, 0)
	table := e.definition(t, name)
	old := schema.NewVersion(time.Now().Add(-schema.KeepDeadVersions-time.Hour).UnixMilli(), false, 1)
	key := []byte{0x21, 4} // row 4
	_, err := e.Store.Mutate(t.Context(), []store.Mutation{
		{Table: table.Source, Key: key, Puts: []store.Cell{old.Cell()}},
		schema.Mark(table.Source, key, old.Number+1),
	})
	succeed(t, err)

	removed, err := chores.RemoveDeadVersions(t.Context(), e.Writer, table)
	succeed(t, err)
	rows, err := e.Store.Get(t.Context(), table.Source, [][]byte{key, {0x21, 2}}, nil)
	succeed(t, err)
	if removed != 1 || len(rows[0].Cells) > 0 || len(rows[1].Cells) == 0 {
		t.Errorf("%d were removed, leaving %v", removed, rows)
	}

	mustRun(t, c, "INSERT INTO %s VALUES (4, 4)", name)
	if answer := mustRun(t, c, "SELECT SUM(a) FROM %s", name); answer.rows[0][0] != int64(8) {
		t.Errorf("the rows add up to %v", answer.rows)
	}
}

// BenchmarkQueueHead compares finding the first row by index after 100,000 deletes with the same
// in a new table: the two take turns, and the ratio is of their medians.
func BenchmarkQueueHead(b *testing.B) {
	c := openAPI(b, hibase.Options{LocalCache: hibase.NoLocalCache})
	c.awaitRing(b, 3)
	heads := []int{0, 100_000}
	tables := []string{newQueue(b, c, heads[0]), newQueue(b, c, heads[1])}
	b.Log("the emptied sets merged after", awaitMergedHead(b, c, tables[1], heads[1]))

	for _, mode := range []string{"idle", "working", "uncached"} {
		reader := c
		if mode == "uncached" {
			reader = openAPI(b, hibase.Options{NoCache: true})
		}

		b.Run(mode, func(b *testing.B) {
			var times [2][]time.Duration
			for b.Loop() {
				for i, table := range tables {
					if mode == "working" {
						mustRun(b, c, "INSERT INTO %s VALUES (%d, %[2]d)", table, heads[i]+100)
						mustRun(b, c, "DELETE FROM %s WHERE id = %d", table, heads[i])
						heads[i]++
					}

					began := time.Now()
					queueHead(b, reader, table, heads[i])
					times[i] = append(times[i], time.Since(began))
				}
			}

			median := func(i int) float64 { return float64(slices.Sorted(slices.Values(times[i]))[len(times[i])/2]) }
			b.ReportMetric(median(0), "ns/new")
			b.ReportMetric(median(1)/median(0), "used/new")
		})
	}
}
