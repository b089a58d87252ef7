package hibase_test

import (
	"strings"
	"testing"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/assemble"
)

func expectFormat(t *testing.T, dir string, want int) {
	t.Helper()
	db := openTestDB(t, dir)
	defer db.Close()
	if status, err := db.Status(t.Context()); status.Format != want || len(status.Warnings) > 0 || err != nil {
		t.Fatalf("format %d with warnings %q, %v; want %d", status.Format, status.Warnings, err, want)
	}
}

func TestNewStoreStartsInFormat2(t *testing.T) {
	dir := t.TempDir()
	db := openTestDB(t, dir)
	db.query("CREATE TABLE t (id INTEGER PRIMARY KEY)")
	must(t, db.Close())
	expectFormat(t, dir, 2)
}

func TestOldStoreStaysInFormat1UntilUpgraded(t *testing.T) {
	dir := copyStore(t, 1)
	db := openTestDB(t, dir)
	db.query("CREATE TABLE t (id INTEGER PRIMARY KEY, n INTEGER)")
	db.query("CREATE INDEX by_n ON t (n)")
	db.query("INSERT INTO t VALUES (1, 2)")
	must(t, db.Close())
	expectFormat(t, dir, 1)

	db = openTestDB(t, dir)
	for _, want := range []hibase.UpgradeResult{{From: 1, To: 2}, {From: 2, To: 2}} {
		if got, err := db.Upgrade(t.Context()); got != want || err != nil {
			t.Fatalf("Upgrade = %+v, %v; want %+v", got, err, want)
		}
	}
	must(t, db.Close())
	expectFormat(t, dir, 2)
	checkFixture(t, dir)
}

func TestEmbeddedStoreRaisesItselfWhenItMust(t *testing.T) {
	dir := copyStore(t, 1)
	db, err := assemble.OpenEmbedded(t.Context(), dir, 1<<20, engine.Config{})
	must(t, err)

	notices, err := db.Definitions.RequireFormat2(t.Context(), "the row cache")
	if err != nil || len(notices) != 1 || !strings.Contains(notices[0], "format 2, which the row cache needs") {
		t.Errorf("the first time gave %q, %v", notices, err)
	}
	if notices, err := db.Definitions.RequireFormat2(t.Context(), "the row cache"); err != nil || notices != nil {
		t.Errorf("the second time gave %q, %v", notices, err)
	}

	must(t, db.Close())
	expectFormat(t, dir, 2)
}
