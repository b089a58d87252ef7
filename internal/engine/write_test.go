package engine_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
)

func TestARefusedStatementWritesNothing(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		f.exec("CREATE TABLE t (id TEXT PRIMARY KEY, v INTEGER, s TEXT)", "CREATE INDEX by_s ON t (s)", "INSERT INTO t (id) VALUES ('taken')")
		var good strings.Builder
		for i := range 4500 { // more than two batches
			fmt.Fprintf(&good, "('%04d', 1, 'a'), ", i)
		}

		long := strings.Repeat("z", 20_000)
		for last, cause := range map[string]string{
			"('taken', 1, 'a')":                   "duplicate key",
			"('0000', 1, 'a')":                    "comes twice",
			"('x', 'one', 'a')":                   `column "v"`,
			"(NULL, 1, 'a')":                      "NULL",
			"('x', 1)":                            "2 values for the 3 columns",
			"('" + long + long + "', 1, 'a')":     "too long",
			"('" + long + "', 1, '" + long + "')": "too long",
		} {
			f.refuses("INSERT INTO t VALUES "+good.String()+last, cause)
			f.expect("SELECT COUNT(*) FROM t", "1")
		}

		f.expect("INSERT INTO t VALUES "+good.String()+"('"+long+"', 1, 'a')", "4501")
		f.refuses("UPDATE t SET s = '"+long+"'", "too long")
		f.refuses("UPDATE t SET id = 'y'", "primary key")
		f.expect("SELECT COUNT(*) FROM t WHERE s = 'a'", "4501")
		f.expect("UPDATE t SET s = 'b' WHERE s >= 'a'", "4501")
		f.expect("DELETE FROM t WHERE s = 'b'", "4501")
	})
}

func TestUpsertKeepsOtherColumnsAndTheLastRow(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		f.exec("CREATE TABLE t (id INTEGER PRIMARY KEY, a INTEGER, b INTEGER)", "INSERT INTO t VALUES (1, 2, 3)")
		f.expect("UPSERT INTO t (id, a) VALUES (1, 4), (2, 5), (1, 6)", "3")
		f.expect("SELECT * FROM t", "1 6 3 2 5 NULL")
	})
}

func TestDroppingLeavesNoTableBehind(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		f.indexed(100, "'auto'")
		f.exec("CREATE INDEX other ON t (v, id) ASYNC")
		f.refuses("CREATE INDEX BY_V ON t (id)", "already exists")
		f.refuses("CREATE TABLE T (id INTEGER PRIMARY KEY)", "already exists")
		f.refuses("CREATE INDEX x ON t (v) WITH (cahce = 'pin')", `did you mean "cache"`)
		f.expectStoreTables(3)
		f.exec("DROP INDEX by_v", "DROP INDEX IF EXISTS by_v")
		f.expectStoreTables(2)
		f.exec("DROP TABLE t", "DROP TABLE IF EXISTS t")
		f.expectStoreTables(0)
	})
}

func TestAnIndexThatTheRowsDoNotFitIsRemoved(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		f.exec("CREATE TABLE t (id INTEGER PRIMARY KEY, s TEXT)", "INSERT INTO t VALUES (1, '"+strings.Repeat("z", 40_000)+"')")
		f.refuses("CREATE INDEX by_s ON t (s)", "too long")
		f.expect("SHOW INDEXES", "")
		f.expectStoreTables(1)
	})
}

func TestRivalsCreateOneTableAndOneIndex(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		var rivals sync.WaitGroup
		for id := range 4 {
			rivals.Go(func() {
				for _, text := range []string{
					"CREATE TABLE IF NOT EXISTS t (id INTEGER PRIMARY KEY, v INTEGER)", "CREATE INDEX IF NOT EXISTS by_v ON t (v)",
					fmt.Sprintf("INSERT INTO t VALUES (%d, 1)", id),
				} {
					if _, _, err := f.try(text); err != nil {
						f.Error(err)
					}
				}
			})
		}

		rivals.Wait()
		f.expect("SELECT COUNT(*) FROM t WHERE v = 1", "4")
		f.expectStoreTables(2)
	})
}
