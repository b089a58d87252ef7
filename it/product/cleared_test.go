//go:build integration

package product

import (
	"database/sql"
	"errors"
	"testing"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
	"github.com/hibase-db/hibase/sqldriver"
)

func TestProgramsOutliveAClearedZooKeeper(t *testing.T) {
	const parent = "/hbase-cleared"
	ensemble := testcluster.NewEnsemble(t, 1)
	address := ensemble.Hosts()[0]
	borrowHBase(t, dialZooKeeper(t, address, ""), parent)

	open := func() (*hibase.DB, *sql.DB) {
		db, err := hibase.Open(t.Context(), hibase.Options{ZooKeeper: []string{address}, HBaseParent: parent})
		must(t, err)
		statements := sql.OpenDB(sqldriver.NewConnector(db))
		t.Cleanup(func() { must(t, errors.Join(statements.Close(), db.Close())) })
		return db, statements
	}
	exec := func(db *sql.DB, statement string, args ...any) {
		t.Helper()
		_, err := db.Exec(statement, args...)
		must(t, err)
	}

	// The writer last hears of an empty ring, at an epoch that the new one is far from.
	ageing := dialZooKeeper(t, address, "")
	for range 500 {
		_, err := ageing.Set("/", nil, -1)
		must(t, err)
	}
	ageing.Close()
	_, writer := open()

	table := testcluster.UniqueName("cleared")
	exec(writer, "CREATE TABLE "+table+" (id INTEGER PRIMARY KEY, k INTEGER, v INTEGER)")
	defer exec(writer, "DROP TABLE "+table)
	exec(writer, "CREATE INDEX "+table+"_by_k ON "+table+" (k) INCLUDE (v)")
	exec(writer, "INSERT INTO "+table+" VALUES (1, 7, 0)")

	ensemble.Clear(t)
	borrowHBase(t, dialZooKeeper(t, address, ""), parent)
	db, reader := open()
	node, err := db.StartNode(t.Context(), hibase.NodeOptions{Redis: testcluster.Redis(t).Address})
	must(t, err)
	defer node.Close()

	for want := range 3 {
		before := node.Status()
		testcluster.Eventually(t, "the row is read from the cache", func() bool {
			var got int
			must(t, reader.QueryRow("SELECT v FROM "+table+" WHERE k = 7").Scan(&got))
			if got != want {
				t.Fatalf("read %d after %d was acknowledged", got, want)
			}
			now := node.Status()
			return now.Hits+now.LocalHits > before.Hits+before.LocalHits+2
		})
		exec(writer, "UPDATE "+table+" SET v = ? WHERE id = 1", want+1)
	}
}
