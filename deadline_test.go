package hibase_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
)

func TestStatementTimeout(t *testing.T) {
	dir := t.TempDir()
	values := make([]string, 2000)
	for id := range values {
		values[id] = fmt.Sprintf("(%d)", id)
	}
	must(t, openTestDB(t, dir, "CREATE TABLE t (id INTEGER PRIMARY KEY)", "INSERT INTO t VALUES "+strings.Join(values, ", ")).Close())

	const limit = 2 * time.Second
	opened, err := hibase.Open(t.Context(), hibase.Options{Dir: dir, StatementTimeout: limit})
	must(t, err)
	defer opened.Close()
	db := testDB{opened, t}

	slow := db.query("SELECT id FROM t")
	finished := db.query("SELECT id FROM t WHERE id = 1")
	must(t, finished.Close())
	ctx, cancel := context.WithCancel(t.Context())
	cancelled, err := db.Query(ctx, "SELECT id FROM t")
	cancel()
	must(t, err)
	time.Sleep(limit + limit/4)

	_, err = rowsText(slow)
	if !errors.Is(err, context.DeadlineExceeded) || err.Error() != "the statement ran past its timeout of 2s" {
		t.Errorf("rows read after the deadline ended with %v", err)
	}
	if _, err = rowsText(cancelled); !errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("rows that their caller cancelled first ended with %v", err)
	}
	must(t, finished.Err())
	db.expect("SELECT COUNT(*) FROM t", "2000")
}

func TestANegativeTimeoutIsRefused(t *testing.T) {
	for _, options := range []hibase.Options{{StatementTimeout: -1}, {HBaseRetryFor: -1}, {HBaseCallTimeout: -1}} {
		options.Dir = t.TempDir()
		_, err := hibase.Open(t.Context(), options)
		expectInvalid(t, err, "negative")
	}
}
