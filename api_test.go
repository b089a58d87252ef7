package hibase_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/hibase-db/hibase"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testDB is an embedded store whose helpers fail the test on any error.
type testDB struct {
	*hibase.DB
	t *testing.T
}

func openTestDB(t *testing.T, dir string, statements ...string) testDB {
	t.Helper()
	opened, err := hibase.Open(t.Context(), hibase.Options{Dir: dir})
	must(t, err)
	t.Cleanup(func() { opened.Close() })
	db := testDB{opened, t}
	for _, statement := range statements {
		db.query(statement).Close()
	}
	return db
}

func (db testDB) query(statement string, args ...any) *hibase.Rows {
	db.t.Helper()
	rows, err := db.Query(db.t.Context(), statement, args...)
	if err != nil {
		db.t.Fatalf("%s: %v", statement, err)
	}
	return rows
}

// expect compares an answer with its rows, written as "1 'ann'; 2 NULL".
func (db testDB) expect(statement, want string) {
	db.t.Helper()
	if got, err := rowsText(db.query(statement)); got != want || err != nil {
		db.t.Errorf("%s: got %q, %v; want %q", statement, got, err, want)
	}
}

func rowsText(rows *hibase.Rows) (string, error) {
	var lines []string
	for rows.Next() {
		lines = append(lines, strings.Trim(fmt.Sprint(rows.Values()), "[]"))
	}
	return strings.Join(lines, "; "), rows.Err()
}

func expectInvalid(t *testing.T, err error, cause string) {
	t.Helper()
	if !errors.Is(err, hibase.ErrInvalid) || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want ErrInvalid with %q", err, cause)
	}
}

// loadOf loads pairs of an id and a word into the table words, two rows a batch.
func loadOf(cells ...any) hibase.Load {
	values := make([]hibase.Value, len(cells))
	for i, cell := range cells {
		values[i], _ = hibase.ValueOf(cell)
	}

	return hibase.Load{
		Table: "words", Key: []string{"id"}, Columns: []hibase.Column{{Name: "id", Type: hibase.Integer}, {Name: "word", Type: hibase.Text}},
		Rows: func(yield func([][]hibase.Value, []int64) error) error {
			var batch [][]hibase.Value
			for i := 0; i < len(values); i += 2 {
				batch = append(batch, values[i:i+2])
				if len(batch) == 2 || i+2 == len(values) {
					if err := yield(batch, nil); err != nil {
						return err
					}
					batch = nil
				}
			}

			return nil
		},
	}
}

func (db testDB) loadSame(rows int, word string) {
	db.t.Helper()
	var cells []any
	for id := range rows {
		cells = append(cells, id, word)
	}
	if _, err := db.Load(db.t.Context(), loadOf(cells...)); err != nil {
		db.t.Fatal(err)
	}
}

func TestScan(t *testing.T) {
	type celsius float32
	noon := time.Date(2026, 1, 1, 12, 0, 0, 1000, time.UTC)
	db := openTestDB(t, t.TempDir(), "CREATE TABLE t (id INT PRIMARY KEY, big INT, f FLOAT, s TEXT, b BLOB, ok BOOLEAN, at TIMESTAMP, none INT)")
	db.query("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?, ?)", int8(-7), int64(math.MaxInt64), 1.5, "é", []byte{0, 255}, true, noon.In(time.FixedZone("", 3600)), nil)
	scan := func(column string, dest any) error {
		rows := db.query("SELECT " + column + " FROM t")
		defer rows.Close()
		rows.Next()
		return rows.Scan(dest)
	}

	for _, c := range []struct {
		column string
		want   any
	}{
		{"id", int8(-7)}, {"id", -7.0}, {"id", new(-7)}, {"id", sql.NullInt64{Int64: -7, Valid: true}}, {"big", uint64(math.MaxInt64)},
		{"f", celsius(1.5)}, {"s", "é"}, {"s", []byte("é")}, {"b", []byte{0, 255}}, {"ok", true}, {"at", noon}, {"at", &noon},
		{"none", (*int)(nil)}, {"none", []byte(nil)}, {"none", sql.NullInt64{}}, {"none", hibase.Value{}},
	} {
		dest := reflect.New(reflect.TypeOf(c.want))
		if err := scan(c.column, dest.Interface()); err != nil || !reflect.DeepEqual(dest.Elem().Interface(), c.want) {
			t.Errorf("%s into a %T: got %v, %v", c.column, c.want, dest.Elem(), err)
		}
	}

	for column, dest := range map[string]any{"id": new(uint), "big": new(int32), "f": new(int), "s": new(time.Time), "ok": new(string), "none": new(int)} {
		expectInvalid(t, scan(column, dest), fmt.Sprintf("column %q", column))
	}

	expectInvalid(t, scan("id", 7), "needs a pointer")
	expectInvalid(t, scan("id, big", new(int)), "2 columns")
	rows := db.query("SELECT id FROM t")
	defer rows.Close()

	if err := rows.Scan(new(int)); err == nil {
		t.Error("Scan before Next succeeded")
	}
}

func TestAPreparedStatementFollowsTheSchema(t *testing.T) {
	db := openTestDB(t, t.TempDir(), "CREATE TABLE t (id INT PRIMARY KEY, age INT)", "INSERT INTO t VALUES (1, 30), (2, 12)")
	statement, err := db.Prepare("SELECT * FROM t WHERE age = ?")
	if err != nil || statement.NumParams() != 1 {
		t.Fatal(statement, err)
	}

	expect := func(want, index string) {
		t.Helper()
		var callers sync.WaitGroup
		for range 4 {
			callers.Go(func() {
				rows, err := statement.Query(t.Context(), 30)
				if err != nil {
					t.Error(err)
				} else if got, err := rowsText(rows); got != want || err != nil || rows.Stats().Index != index {
					t.Errorf("got %q, %v by index %q; want %q by %q", got, err, rows.Stats().Index, want, index)
				}
			})
		}
		callers.Wait()
	}

	expect("1 30", "")
	db.query("CREATE INDEX by_age ON t (age)")
	expect("1 30", "by_age")
	db.query("DROP TABLE t")
	_, err = statement.Exec(t.Context(), 30)
	expectInvalid(t, err, "unknown table")
	db.query("CREATE TABLE t (age INT, id INT PRIMARY KEY)")
	db.query("INSERT INTO t VALUES (30, 5)")
	expect("30 5", "")
}

func TestWrongStatementsAreInvalidAndWriteNothing(t *testing.T) {
	db := openTestDB(t, t.TempDir(), "CREATE TABLE t (id INT PRIMARY KEY, age INT)", "INSERT INTO t VALUES (1, 30)")
	for _, c := range []struct {
		statement, cause string
		args             []any
	}{
		{"SELEC * FROM t", "SELEC", nil},
		{"DELETE FROM t; DELETE FROM t", "statement", nil},
		{"DELETE FROM t WHERE id = ?", "1 ? parameters", nil},
		{"DELETE FROM t WHERE id = ?", "parameter 1", []any{struct{}{}}},
		{"DELETE FROM t WHERE id = ?", "parameter 1", []any{uint64(math.MaxUint64)}},
		{"INSERT INTO t VALUES (2, 1), (1, 1)", "duplicate", nil},
		{"INSERT INTO t VALUES (2, 1), (?, 1)", "NULL", []any{nil}},
		{"INSERT INTO t VALUES (2, 1), (3, ?)", "age", []any{"old"}},
	} {
		_, err := db.Exec(t.Context(), c.statement, c.args...)
		expectInvalid(t, err, c.cause)
	}

	db.expect("SELECT * FROM t", "1 30")
	for _, options := range []hibase.Options{{}, {Dir: "a", ZooKeeper: []string{"b"}}, {Dir: "a", CacheSize: -1}} {
		_, err := hibase.Open(t.Context(), options)
		expectInvalid(t, err, "Options.")
	}
}

func TestLoad(t *testing.T) {
	db := openTestDB(t, t.TempDir())
	expect := func(load hibase.Load, want hibase.LoadResult) {
		t.Helper()
		if got, err := db.Load(t.Context(), load); got != want || err != nil {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}

	_, err := db.Load(t.Context(), loadOf(1, "a", 2, "b", 1, "c"))
	expectInvalid(t, err, "row 3")
	db.expect("SHOW TABLES", "")
	expect(loadOf(1, "a", 2, "b"), hibase.LoadResult{Rows: 2, Created: true})
	db.query("CREATE INDEX by_word ON words (word)")

	mixed := loadOf(1, "a", 3, "c", 2, "other", nil, "d", "four", "e")
	_, err = db.Load(t.Context(), mixed)
	expectInvalid(t, err, "nothing was imported")
	db.expect("SELECT * FROM words", "1 'a'; 2 'b'")
	mixed.Reject = func(int, error) error { return nil }
	expect(mixed, hibase.LoadResult{Rows: 1, Unchanged: 1, Rejected: 3})
	db.expect("SELECT * FROM words WHERE word >= 'b'", "2 'b'; 3 'c'")

	broken := errors.New("the source broke")
	mixed.Rows = func(func([][]hibase.Value, []int64) error) error { return broken }
	if _, err := db.Load(t.Context(), mixed); !errors.Is(err, broken) || errors.Is(err, hibase.ErrInvalid) {
		t.Errorf("got %v, want the source's own error", err)
	}
}

func TestAnswersEndWithAnErrorWhenCancelledOrClosed(t *testing.T) {
	const total = 30_000
	db := openTestDB(t, t.TempDir())
	db.loadSame(total, "same")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()

	for _, c := range []struct {
		ctx  context.Context
		end  func()
		want error
	}{{ctx, cancel, context.Canceled}, {t.Context(), func() { db.Close() }, nil}} {
		rows, err := db.Query(c.ctx, "SELECT * FROM words")
		must(t, err)
		c.end()
		read := 0
		for rows.Next() {
			read++
		}
		if err := rows.Err(); read == total || err == nil || (c.want != nil && !errors.Is(err, c.want)) {
			t.Errorf("read %d of %d rows and then got %v", read, total, err)
		}
	}
}

func TestCloseFreesEverything(t *testing.T) {
	dir := t.TempDir()
	before := goleak.IgnoreCurrent()
	db := openTestDB(t, dir, "CREATE TABLE t (id INT PRIMARY KEY, age INT)", "CREATE INDEX by_age ON t (age)", "INSERT INTO t VALUES (1, 30)")
	db.expect("SELECT id FROM t WHERE age = 30", "1")
	if _, err := hibase.Open(t.Context(), hibase.Options{Dir: dir}); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second Open gave %v", err)
	}

	must(t, errors.Join(db.Close(), db.Close()))
	goleak.VerifyNone(t, before)

	ctx := t.Context()
	second := func(_ any, err error) error { return err }
	for call, err := range map[string]error{
		"Exec": second(db.Exec(ctx, "SHOW TABLES")), "Tables": second(db.Tables(ctx)), "Status": second(db.Status(ctx)),
		"Load": second(db.Load(ctx, loadOf())), "Verify": second(db.Verify(ctx, "t", false)), "Warm": second(db.Warm(ctx, "by_age", "", nil)),
		"Build": second(db.Build(ctx, "by_age", hibase.BuildOptions{})), "StartNode": second(db.StartNode(ctx, hibase.NodeOptions{})),
	} {
		if !errors.Is(err, hibase.ErrClosed) {
			t.Errorf("%s gave %v after Close", call, err)
		}
	}
	openTestDB(t, dir).expect("SELECT id FROM t WHERE age = 30", "1")
}

func TestAHotAnswerAllocatesNothingPerValue(t *testing.T) {
	const total = 2000
	db := openTestDB(t, t.TempDir())
	db.loadSame(total, "same")
	db.query("CREATE INDEX by_word ON words (word)")
	var stats hibase.Stats
	allocations := testing.AllocsPerRun(100, func() {
		rows := db.query("SELECT id, word FROM words WHERE word = 'same'")
		letters := 0
		for rows.Next() {
			letters += len(rows.Values()[1].Text())
		}
		stats = rows.Stats()
		if letters != total*len("same") {
			t.Fatalf("read %d letters, %v", letters, rows.Err())
		}
	})

	if stats.StoreRows != 0 || allocations > total/20 {
		t.Errorf("%v allocations for %d rows, with %+v", allocations, total, stats)
	}
}
