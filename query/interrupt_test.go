package query

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// fuse is a context that ends once it has been asked so many times, so these tests need no clock.
type fuse struct {
	context.Context
	left atomic.Int64
}

func (f *fuse) Err() error {
	if f.left.Add(-1) < 0 {
		return context.DeadlineExceeded
	}
	return nil
}

// expectPolls checks that some work asks its context at least so often, and that an
// ended one stops it at once, whenever that is.
func expectPolls(t *testing.T, name string, least int64, work func(context.Context) error) {
	t.Helper()
	const plenty = 1 << 40
	ctx := &fuse{Context: context.Background()}
	ctx.left.Store(plenty)
	if err := work(ctx); err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	polls := plenty - ctx.left.Load()
	if polls < least {
		t.Errorf("%s looked at its context %d times, want %d or more", name, polls, least)
	}

	for tenth := range int64(10) {
		ctx.left.Store(polls * tenth / 10)
		if err := work(ctx); !errors.Is(err, context.DeadlineExceeded) || ctx.left.Load() < -4 {
			t.Errorf("%s went on for %d polls after its context ended, and gave %v", name, -ctx.left.Load(), err)
		}
	}
}

func TestLongWorkEndsWithItsContext(t *testing.T) {
	const n = 2000
	w := newGrid(t, n)
	long := value.NewText(strings.Repeat("a", 900) + "b" + strings.Repeat("a", 20_000))
	hostile := "s LIKE '%" + strings.Repeat("a_", 500) + "b%'"
	w.write(w.keyOf(row{0: value.NewInt(-1), 4: {}}), row{0: value.NewInt(-1), 4: long}, completes)

	plan := func(ctx context.Context, text string) (*Plan, error) {
		return NewPlan(ctx, w, w.table, w.selectOf(text), nil, Options{})
	}
	for name, where := range map[string]string{
		"a list":            "a IN (" + joined(n, ", ", "#") + ")",
		"a product":         "a IN (" + joined(50, ", ", "#") + ") AND b IN (" + joined(50, ", ", "#") + ")",
		"an OR":             joined(n, " OR ", "a = # AND b = #"),
		"a product of ORs":  "(" + joined(50, " OR ", "a > # AND b > 1") + ") AND (" + joined(50, " OR ", "b > # AND c < 9") + ")",
		"a union":           joined(n/2, " OR ", "a = # AND c = 2 OR s = 's#' AND b > 4"),
		"tests of no index": joined(n, " AND ", "c < b"),
	} {
		expectPolls(t, "planning "+name, n, func(ctx context.Context) error {
			_, err := plan(ctx, "SELECT id FROM t WHERE "+where)
			return err
		})
	}

	for name, c := range map[string]struct {
		text  string
		polls int64
	}{
		"LIKE":     {"SELECT id FROM t WHERE id = -1 AND " + hostile, 10_000},
		"a filter": {"SELECT id FROM t WHERE id = 1 AND " + joined(n, " AND ", "c <= b"), n / 16},
		"ORDER BY": {"SELECT id FROM t ORDER BY c, id DESC", n + n/8},
		"GROUP BY": {"SELECT id FROM t GROUP BY c, id", n},
		"DISTINCT": {"SELECT DISTINCT c FROM t", n},
	} {
		p, err := plan(t.Context(), c.text)
		w.check(err)
		expectPolls(t, "running "+name, c.polls, func(ctx context.Context) error {
			_, _, err := w.drain(p.Run(ctx), 1)
			return err
		})
	}

	where, err := sql.ParseCondition(hostile)
	w.check(err)
	m, err := BindMatcher(t.Context(), w.table, where, nil)
	w.check(err)
	expectPolls(t, "matching", 10_000, func(ctx context.Context) error {
		_, err := m.Matches(ctx, row{4: long})
		return err
	})
	expectPolls(t, "finding keys", 10_000, func(ctx context.Context) error {
		return Keys(ctx, w, w.table, where, nil, Options{}, &Stats{}, func([][]byte) error { return nil })
	})
	expectPolls(t, "parsing", 10, func(ctx context.Context) error {
		_, _, err := sql.ParseContext(ctx, "INSERT INTO t VALUES "+joined(n, ", ", "(#, -#)"))
		return err
	})
}
