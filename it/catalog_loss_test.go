//go:build integration

package it

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// HBase notices a killed region server only when its session of ten seconds ends.
const (
	catalogLostFor = 6 * time.Second
	// promptly is far below that, and far above what a statement takes.
	promptly = 3 * time.Second
)

func runPromptly(t *testing.T, c sqlClient, format string, args ...any) reply {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), promptly)
	defer cancel()

	statement := fmt.Sprintf(format, args...)
	answer, err := c.run(ctx, statement)
	if err != nil {
		t.Fatalf("%s: %v", statement, err)
	}
	return answer
}

func expectOpenToNameTheCatalog(t *testing.T) {
	began := time.Now()
	db, err := hibase.Open(t.Context(), hibase.Options{ZooKeeper: []string{testcluster.ZooKeeper}})
	took := time.Since(began)
	t.Logf("Open ended after %v with %v", took.Round(time.Millisecond), err)

	if err == nil {
		t.Errorf("Open succeeded (closing: %v)", db.Close())
	} else if !strings.Contains(err.Error(), catalog.Table) || took > 10*time.Second {
		t.Error("Open must name the catalog's table within ten seconds")
	}
}

func TestStatementsOutliveTheCatalogsRegionServer(t *testing.T) {
	const rows = 2000
	setDatabaseAside(t) // the new one is in format 2
	startNode(t, 1, hibase.NodeOptions{})
	reader := openAPI(t, hibase.Options{})
	writer := openAPI(t, hibase.Options{})

	// The table and its index, with a layout of many sets, are made on the first server.
	table := testcluster.UniqueName("survivor")
	writer.dropAtEnd(t, table)
	columns := []hibase.Column{{Name: "id", Type: hibase.Integer}, {Name: "k", Type: hibase.Integer}, {Name: "n", Type: hibase.Integer}, {Name: "padding", Type: hibase.Text}}
	writer.load(t, table, columns, rows, func(i int) []hibase.Value {
		return []hibase.Value{value.NewInt(int64(i)), value.NewInt(int64(i)), value.NewInt(0), value.NewText(padding)}
	})
	mustRun(t, writer, "CREATE INDEX %s_k ON %[1]s (k) INCLUDE (n, padding)", table)
	writer.awaitRing(t, 1)

	testcluster.Start(t, secondServer)
	adminOf(t, catalog.Table).moveTo([]byte("catalog"), secondServer)
	mustRun(t, reader, "SHOW TABLES")
	within(t, promptly, "the set is local", func() bool { return mustRun(t, reader, "SELECT n FROM %s WHERE k = 0", table).local() })

	testcluster.Kill(t, secondServer)
	lost := time.Now()
	var opening sync.WaitGroup
	defer opening.Wait()
	opening.Go(func() { expectOpenToNameTheCatalog(t) })

	// Sets that were never read are filled, hot ones stay hot, and every write is seen.
	var rounds, hot int
	var slowest time.Duration
	for ; time.Since(lost) < catalogLostFor; rounds++ {
		began := time.Now()
		id := rows/2 + rounds*37%(rows/2)
		runPromptly(t, writer, "UPDATE %s SET n = %d WHERE id = %d", table, rounds+1, id)
		for _, column := range []string{"k", "id"} {
			if got := runPromptly(t, reader, "SELECT n FROM %s WHERE %s = %d", table, column, id); got.rows[0][0] != int64(rounds+1) {
				t.Fatalf("read %v by %s after the write of %d", got.rows, column, rounds+1)
			}
		}
		if runPromptly(t, reader, "SELECT n FROM %s WHERE k = 0", table).local() {
			hot++
		}
		slowest = max(slowest, time.Since(began))
	}

	t.Logf("%d rounds of a write and three reads, the slowest in %v; %d had their hot set local", rounds, slowest.Round(time.Millisecond), hot)
	if hot < rounds/2 {
		t.Error("the hot set did not stay hot")
	}
	if warnings := reader.status(t).Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], catalog.Table) {
		t.Errorf("status warns of %q", warnings)
	}

	// A change waits for the recovery, and then reaches those who lived on the witness.
	mustRun(t, writer, "DROP INDEX %s_k", table)
	if answer := mustRun(t, reader, "SELECT n FROM %s WHERE k = 0", table); answer.Index != "" {
		t.Errorf("the dropped index %s was used", answer.Index)
	}
}
