package hibase_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/hibase-db/hibase"
)

// impatient is a context that is cancelled once it has been asked so many times whether
// it has ended. Work that never asks runs to its end, and fails the test without a clock.
type impatient struct {
	context.Context
	cancel context.CancelFunc
	left   atomic.Int64
}

func (c *impatient) Err() error {
	if c.left.Add(-1) == 0 {
		c.cancel()
	}
	return c.Context.Err()
}

func TestCostlyStatementsEndWithTheirContext(t *testing.T) {
	db := openTestDB(t, t.TempDir(), "CREATE TABLE t (id INTEGER PRIMARY KEY, n INTEGER, s TEXT)")
	text := strings.Repeat("a", 30_000) + "b" + strings.Repeat("a", 1<<20)
	db.query("INSERT INTO t VALUES (1, 1, ?)", text).Close()
	hostile := " s LIKE '%" + strings.Repeat("a_", 20_000) + "b%'"

	for name, statement := range map[string]string{
		"a scan":           "SELECT id FROM t WHERE" + hostile,
		"an update":        "UPDATE t SET n = 2 WHERE" + hostile,
		"a delete by key":  "DELETE FROM t WHERE id = 1 AND NOT" + hostile,
		"constants":        "EXPLAIN SELECT id FROM t WHERE " + strings.Replace(hostile, "s", "'"+text+"'", 1),
		"a long list":      "SELECT id FROM t WHERE n IN (0" + strings.Repeat(", 2", 5000) + ")",
		"many rows":        "UPSERT INTO t (id) VALUES (2)" + strings.Repeat(", (2)", 5000),
		"a long statement": "SELECT id FROM t WHERE n = " + strings.Repeat("+", 3<<20) + "1",
	} {
		ctx := &impatient{}
		ctx.Context, ctx.cancel = context.WithCancel(t.Context())
		ctx.left.Store(2000)
		if _, err := db.Exec(ctx, statement); !errors.Is(err, context.Canceled) || errors.Is(err, hibase.ErrInvalid) {
			t.Errorf("%s: got %.200v", name, err)
		}
		ctx.cancel()
	}

	db.expect("SELECT id, n FROM t", "1 1")
}
