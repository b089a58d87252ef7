package sqldriver

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) *sql.DB {
	t.Helper()
	db, err := sql.Open("hibase", dir)
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

func withTable(t *testing.T, dir string) *sql.DB {
	t.Helper()
	db := open(t, dir)
	_, err := db.Exec("CREATE TABLE t (i INTEGER PRIMARY KEY, f FLOAT, s TEXT, b BLOB, o BOOLEAN, ts TIMESTAMP, n TEXT)")
	must(t, err)
	return db
}

func TestEveryTypeComesBack(t *testing.T) {
	db := withTable(t, t.TempDir())
	want := []any{int64(math.MaxInt64), 1.5, "it's ?", []byte{0, 255}, true, time.Date(2026, 1, 2, 3, 4, 5, 6000, time.UTC), nil}
	result, err := db.Exec("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?)", want...)
	must(t, err)
	if affected, _ := result.RowsAffected(); affected != 1 {
		t.Errorf("%d rows affected", affected)
	}

	query, err := db.Prepare("SELECT * FROM t WHERE i = ?")
	must(t, err)
	defer query.Close()

	got := make([]any, len(want))
	must(t, query.QueryRow(want[0]).Scan(&got[0], &got[1], &got[2], &got[3], &got[4], &got[5], &got[6]))
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestConnectionsShareOneStoreUntilClose(t *testing.T) {
	dir := t.TempDir()
	db := withTable(t, dir)
	held, err := db.Conn(t.Context())
	must(t, err)
	_, err = db.Exec("INSERT INTO t (i) VALUES (7)") // on a second connection
	must(t, err)
	must(t, held.Close())
	must(t, db.Close())
	var i int
	must(t, open(t, dir).QueryRow("SELECT i FROM t").Scan(&i))
	if i != 7 {
		t.Errorf("got %d after reopening", i)
	}
}

func TestRefusals(t *testing.T) {
	db := withTable(t, t.TempDir())
	if _, err := db.Begin(); !errors.Is(err, errors.ErrUnsupported) || !strings.Contains(err.Error(), "transactions") {
		t.Errorf("Begin: %v", err)
	}
	if _, err := db.Exec("DELETE FROM t WHERE i = ?", sql.Named("i", 1)); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a named parameter: %v", err)
	}
	if _, err := db.Exec("DELETE FROM nowhere"); !errors.Is(err, hibase.ErrInvalid) {
		t.Errorf("an unknown table: %v", err)
	}

	held, err := db.Conn(t.Context())
	must(t, err)
	defer held.Close()

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := held.ExecContext(ctx, "INSERT INTO t (i) VALUES (1)"); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled context: %v", err)
	}
}

func TestParseDSN(t *testing.T) {
	for dsn, want := range map[string]hibase.Options{
		"zk://a?hbase_retry_for=1m&hbase_call_timeout=2s": {ZooKeeper: []string{"a"}, HBaseRetryFor: time.Minute, HBaseCallTimeout: 2 * time.Second},

		"./100% data":                          {Dir: "./100% data"},
		"file:///var/a%3Fb?cache_size=1MiB":    {Dir: "/var/a?b", CacheSize: 1 << 20},
		"file:d?local_cache=0&no_index=true":   {Dir: "d", LocalCache: hibase.NoLocalCache, NoIndex: true},
		"zk://a?redis_user=u&redis_password=p": {ZooKeeper: []string{"a"}, RedisUser: "u", RedisPassword: "p"},
		"zk://a:1,b:2/x/y?token=p%26&fresh=1":  {ZooKeeper: []string{"a:1", "b:2"}, HBaseParent: "/x/y", Token: "p&", Fresh: true},
		"file:d?statement_timeout=1.5s":        {Dir: "d", StatementTimeout: 1500 * time.Millisecond},
	} {
		if got, err := parseDSN(dsn); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", dsn, got, err)
		}
	}

	for _, dsn := range []string{
		"", "zk://", "zk://me:secret@a", "http://a?token=secret", "d?token=secret", "file:d?tokn=secret", "file:d?token=secret%", "file:d?fresh=soon",
		"file:d?statement_timeout=secret", "file:d?statement_timeout=-1s",
	} {
		if _, err := parseDSN(dsn); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: %v", dsn, err)
		}
	}
}

// lostReplies is a database whose every statement has an unknown outcome.
type lostReplies struct {
	database
	statements int
}

func (l *lostReplies) Exec(context.Context, string, ...any) (int64, error) {
	l.statements++
	return 0, fmt.Errorf("%w: connection reset", hibase.ErrUnknownOutcome)
}

func (l *lostReplies) Query(ctx context.Context, statement string, _ ...any) (*hibase.Rows, error) {
	_, err := l.Exec(ctx, statement)
	return nil, err
}

func TestAnUnknownOutcomeIsNotRetried(t *testing.T) {
	lost := &lostReplies{}
	db := sql.OpenDB(borrowed{lost})
	defer db.Close()

	_, execErr := db.Exec("INSERT INTO t VALUES (1)")
	queryErr := db.QueryRow("INSERT INTO t VALUES (2)").Err()
	if !errors.Is(execErr, hibase.ErrUnknownOutcome) || !errors.Is(queryErr, hibase.ErrUnknownOutcome) || lost.statements != 2 {
		t.Errorf("two statements ran %d times, and ended with %v and %v", lost.statements, execErr, queryErr)
	}
}
