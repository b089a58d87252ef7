package hibase_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/store"
)

// Each folder testdata/format-N holds one database as the release of that format
// stored it, twice: an embedded store, and its rows in the bytes that HBase gets.
// Saved heat and the feed's own rows are left out, as they are short-lived.

func fixturePath(format int, name string) string {
	return filepath.Join("testdata", fmt.Sprint("format-", format), name)
}

func copyStore(t *testing.T, format int) string {
	t.Helper()
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(fixturePath(format, "store"))))
	return dir
}

func TestFixtures(t *testing.T) {
	if *writeFixtures {
		writeFixture(t)
	}
	for format := 1; format <= catalog.Format; format++ {
		t.Run(fixturePath(format, "store"), func(t *testing.T) { checkFixture(t, copyStore(t, format)) })
		t.Run(fixturePath(format, "rows.txt"), func(t *testing.T) { checkFixture(t, restoreRows(t, fixturePath(format, "rows.txt"))) })
	}
}

func checkFixture(t *testing.T, dir string) {
	db := openTestDB(t, dir)
	expectBy := func(index, statement, want string) {
		t.Helper()
		rows := db.query(statement)
		if got, err := rowsText(rows); got != want || err != nil || rows.Stats().Index != index {
			t.Errorf("%s: got %q, %v by index %q; want %q by %q", statement, got, err, rows.Stats().Index, want, index)
		}
	}

	expectBy("", "SELECT * FROM people",
		"'ann' 1 30 -1.5 x'00ff' true '2026-01-01T08:00:00.000001Z'; 'cy' 3 NULL NULL NULL NULL NULL; '南京' -2 12 700.25 x'' false '1969-07-20T20:17:00Z'")
	expectBy("by_age", "SELECT name, photo FROM people WHERE age >= 12 ORDER BY age", "'南京' x''; 'ann' x'00ff'")
	expectBy("by_age", "SELECT name FROM people WHERE age = 99", "")
	expectBy("by_income", "SELECT name FROM people WHERE income < 500", "'ann'")
	expectBy("by_seen", "SELECT name FROM people WHERE seen < '2000-01-01' AND active = FALSE", "'南京'")
	expectBy("by_word", "SELECT row_id FROM words WHERE word LIKE 'w17-%'", "18")
	expectBy("by_visits", "SELECT id, city FROM users WHERE visits < 0", "'u1' 'Oslo'")

	if loaded, err := db.Load(t.Context(), fixtureWords()); loaded != (hibase.LoadResult{Unchanged: fixtureWordCount}) || err != nil {
		t.Errorf("loading the same rows again gave %+v, %v", loaded, err)
	}
	if built, err := db.Build(t.Context(), "by_photo", hibase.BuildOptions{}); !built.Ready || err != nil {
		t.Errorf("resuming a build gave %+v, %v", built, err)
	}

	db.query("INSERT INTO people (name, n, age, photo) VALUES ('deleted', 4, 30, x'00ff')")
	db.query("UPDATE users SET visits = 8 WHERE id = 'u1'")
	expectBy("by_photo", "SELECT name FROM people WHERE photo = x'00ff'", "'ann'; 'deleted'")
	expectBy("by_visits", "SELECT id FROM users WHERE visits < 9 ORDER BY visits", "'u2'; 'u1'")
	for _, table := range []string{"people", "words", "users"} {
		if report, err := db.Verify(t.Context(), table, false); report.Differences > 0 || report.Entries == 0 || err != nil {
			t.Errorf("verifying %s gave %+v, %v", table, report, err)
		}
	}
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	expectRefusal := func(dir, message string) {
		t.Helper()
		if db, err := hibase.Open(t.Context(), hibase.Options{Dir: dir}); err == nil {
			db.Close()
			t.Errorf("opened a store of which %q should be said", message)
		} else if !strings.Contains(err.Error(), message) || !strings.Contains(err.Error(), "upgrade HiBase") {
			t.Errorf("got %v, want %q", err, message)
		}
	}

	dir := copyStore(t, 1)
	must(t, os.WriteFile(filepath.Join(dir, "HIBASE"), []byte("HiBase embedded store, format 99\n"), 0o600))
	expectRefusal(dir, "format 99")

	dir = copyStore(t, 1)
	withStore(t, dir, func(files store.Store) {
		head, err := files.Get(t.Context(), catalog.Table, [][]byte{[]byte("catalog")}, nil)
		must(t, err)
		document := *head[0].Find([]byte("d"), []byte("json"))
		document.Value = bytes.Replace(document.Value, []byte(`"format":1,`), []byte(`"format":99,`), 1)
		_, err = files.Mutate(t.Context(), []store.Mutation{{Table: catalog.Table, Key: head[0].Key, Puts: []store.Cell{document}}})
		must(t, err)
	})
	expectRefusal(dir, "format version 99")
}
