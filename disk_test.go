package hibase_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"testing"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testkit/baddisk"
)

const wordsTable = "CREATE TABLE words (id INT PRIMARY KEY, word TEXT)"

func (db testDB) expectVerified(table string) {
	db.t.Helper()
	if report, err := db.Verify(db.t.Context(), table, false); report.Differences > 0 || err != nil {
		db.t.Errorf("verifying %s gave %+v, %v", table, report, err)
	}
}

// answerOf opens a folder and returns a query's rows, or the first error.
func answerOf(ctx context.Context, dir, statement string) string {
	db, err := hibase.Open(ctx, hibase.Options{Dir: dir})
	if err != nil {
		return err.Error()
	}
	defer db.Close()

	rows, err := db.Query(ctx, statement)
	if err != nil {
		return err.Error()
	}
	text, err := rowsText(rows)
	if err != nil {
		return err.Error()
	}
	return text
}

func TestADamagedStoreAnswersRightlyOrSaysSo(t *testing.T) {
	dir := t.TempDir()
	db := openTestDB(t, dir, wordsTable, "CREATE INDEX by_word ON words (word)")
	for id := range 300 {
		if id == 100 {
			must(t, db.Close())
			db = openTestDB(t, dir)
		}
		db.query("INSERT INTO words VALUES (?, ?)", id, fmt.Sprint("word ", id))
	}
	crashed := baddisk.Read(t, dir)
	must(t, db.Close())

	for _, folder := range []baddisk.Folder{crashed, baddisk.Read(t, dir)} {
		refused := 0
		for _, damaged := range folder.Damages(1) {
			got := answerOf(t.Context(), damaged.Write(t), "SELECT COUNT(*), SUM(id) FROM words")
			if strings.Contains(got, "damaged") && !strings.Contains(got, "\n") {
				refused++
			} else if got != "300 44850" {
				t.Errorf("%v: got %q", damaged, got)
			}
		}
		if refused == 0 {
			t.Error("no damage was noticed")
		}
	}
}

func TestEveryWriteSaysThatTheDiskIsFull(t *testing.T) {
	disk := baddisk.NewSmall().Install(t)
	dir := t.TempDir()
	db := openTestDB(t, dir, wordsTable, "CREATE INDEX by_word ON words (word)", "INSERT INTO words VALUES (1, 'one'), (2, 'two')")

	disk.Fill()
	for range 2 {
		for _, statement := range []string{
			"INSERT INTO words VALUES (3, 'three')", "UPDATE words SET word = 'uno' WHERE id = 1", "DELETE FROM words",
			"CREATE TABLE other (id INT PRIMARY KEY)", "CREATE INDEX again ON words (word, id)", "DROP INDEX by_word", "DROP TABLE words",
		} {
			if _, err := db.Query(t.Context(), statement); !strings.Contains(fmt.Sprint(err), "no space") || strings.Contains(err.Error(), "\n") {
				t.Errorf("%s gave %q", statement, err)
			}
			db.expect("SELECT id FROM words WHERE word >= 'a' ORDER BY word", "1; 2")
			db.expect("SELECT * FROM words", "1 'one'; 2 'two'")
		}

		// The second round is on a store that was opened on the full disk.
		must(t, db.Close())
		db = openTestDB(t, dir)
	}

	disk.Enlarge()
	db.query("INSERT INTO words VALUES (3, 'three')")
	db.expect("SELECT id FROM words WHERE word >= 'a' ORDER BY word", "1; 3; 2")
	db.expectVerified("words")
}

func TestALoadOntoAFullDiskLeavesNothing(t *testing.T) {
	var cells []any
	for id := range 20_000 {
		cells = append(cells, id, strings.Repeat(rand.Text(), 20))
	}

	for _, quota := range []bool{false, true} {
		t.Run(fmt.Sprint("quota ", quota), func(t *testing.T) {
			disk := baddisk.NewSmall().Install(t)
			disk.Quota = quota
			dir := t.TempDir()
			db := openTestDB(t, dir, "CREATE TABLE kept (id INT PRIMARY KEY)", "INSERT INTO kept VALUES (7)")

			disk.Leave(dir, 1<<20)
			if _, err := db.Load(t.Context(), loadOf(cells...)); !strings.Contains(fmt.Sprint(err), "no space") {
				t.Fatalf("the load gave %v", err)
			}

			// An opening finds the unfinished table, and cannot drop it yet.
			disk.Fill()
			must(t, db.Close())
			db = openTestDB(t, dir)
			db.expect("SELECT * FROM kept", "7")

			disk.Enlarge()
			_, err := db.Load(t.Context(), loadOf(cells...))
			must(t, err)
			db.expect("SELECT COUNT(*) FROM words", "20000")
		})
	}
}
