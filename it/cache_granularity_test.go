//go:build integration

package it

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
)

// growing is an empty table with an auto index, which takes a row a second.
type growing struct {
	apiClient
	table string
	rows  int
}

func newGrowing(t *testing.T, indexed string) *growing {
	g := &growing{apiClient: openAPI(t, hibase.Options{LocalCache: hibase.NoLocalCache})}
	g.table = g.newTable(t, "growing", "id INTEGER PRIMARY KEY, host INTEGER, second INTEGER, note TEXT")
	mustRun(t, g, "CREATE INDEX %s_by ON %[1]s (%s) INCLUDE (note)", g.table, indexed)
	g.awaitRing(t, 3)
	return g
}

// grow inserts rather than imports, since an import would redraw the sets itself.
func (g *growing) grow(t *testing.T, rows, rowSize int) {
	const batch = 200
	note := strings.Repeat("n", rowSize)
	inTurn(t, rows/batch, func(i int) error {
		var values []string
		for second := range batch {
			values = append(values, fmt.Sprintf("(%d, 1, %[1]d, '%s')", g.rows+i*batch+second, note))
		}
		_, err := g.Exec(t.Context(), "INSERT INTO "+g.table+" VALUES "+strings.Join(values, ", "))
		return err
	})
	g.rows += rows
}

// latest counts the rows of the last seconds, and expects so many.
func (g *growing) latest(t *testing.T, condition string, seconds, want int) reply {
	t.Helper()
	answer := mustRun(t, g, "SELECT COUNT(*) FROM %s WHERE %s second >= %d", g.table, condition, g.rows-seconds)
	if answer.rows[0][0] != int64(want) || answer.Index == "" {
		t.Fatalf("%d rows by index %q, want %d", answer.rows[0][0], answer.Index, want)
	}
	return answer
}

func TestCacheSplitsOneHugeValue(t *testing.T) { splitOneHugeValue(t, 20_000, 300) }

func splitOneHugeValue(t *testing.T, rows, rowSize int) {
	const hour = 3600
	g := newGrowing(t, "host, second")
	g.grow(t, rows, rowSize)
	var answer reply
	took := within(t, time.Minute, "the last hour is hot", func() bool {
		answer = g.latest(t, "host = 1 AND", hour, hour)
		return answer.cached() && answer.StoreRows == 0
	})

	all := openEngine(t, 0).definition(t, g.table).Indexes[0].Layout.Sets
	t.Logf("after %v, the last hour of %d rows is hot in %d of %d sets", took.Round(100*time.Millisecond), rows, answer.Sets, all)
	if int64(answer.Sets)*3 > all {
		t.Error("the hour takes most of the value with it")
	}
}

func TestCacheFollowsRisingValuesAndMergesAgain(t *testing.T) {
	const batch, rowSize, left = 200, 100, 20
	g := newGrowing(t, "second")
	for range 25 {
		g.grow(t, batch, rowSize)
		g.latest(t, "", batch, batch)
	}

	var grown, newest, shrunk reply
	defer func() {
		if t.Failed() {
			t.Logf("all rows: %+v; the newest: %+v; after deleting: %+v", grown.Stats, newest.Stats, shrunk.Stats)
		}
	}()

	within(t, 30*time.Second, "the sets are small and hot", func() bool {
		grown = g.latest(t, "", g.rows, g.rows)
		newest = g.latest(t, "", batch, batch)
		return grown.cached() && grown.StoreRows == 0 && newest.Sets > 1 && newest.Sets*10 < grown.Sets
	})

	mustRun(t, g, "DELETE FROM %s WHERE id < %d", g.table, g.rows-left)
	took := within(t, 30*time.Second, "the sets have merged", func() bool {
		shrunk = g.latest(t, "", g.rows, left)
		return shrunk.cached() && shrunk.Sets*10 < grown.Sets
	})
	t.Logf("%d rows lay in %d sets; %v after all but %d were deleted, in %d", g.rows, grown.Sets, took.Round(100*time.Millisecond), left, shrunk.Sets)
	g.expectSound(t, g.table)
}
