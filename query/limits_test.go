package query

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

func newGrid(t testing.TB, rows int) *world {
	w := newWorld(t, "CREATE TABLE t (id INTEGER PRIMARY KEY, a INTEGER, b INTEGER, c INTEGER, s TEXT)",
		"CREATE INDEX by_abc ON t (a, b DESC, c)", "CREATE INDEX by_s ON t (s)")
	w.store.SetScanBatch(1000)
	for i := range rows {
		w.exec(fmt.Sprintf("INSERT INTO t VALUES (%d, %d, %d, %d, 's%d')", i, i%7, i%11, i%13, i), completes)
	}
	return w
}

func joined(count int, separator, format string) string {
	items := make([]string, count)
	for i := range items {
		items[i] = strings.ReplaceAll(format, "#", fmt.Sprint(i))
	}
	return strings.Join(items, separator)
}

func (w *world) mustAgree(text string) *Plan {
	w.t.Helper()
	sel := w.parse(text).(*sql.Select)
	p, err := w.plan(sel, Options{})
	w.check(err)
	got, _, err := w.run(p)
	if err = errors.Join(err, checkAnswer(sel, w.verdicts(sel), got)); err != nil {
		w.t.Errorf("%.200s: %.300v", text, err)
	}
	return p
}

func TestLargeConditionsMakeFewRanges(t *testing.T) {
	w := newGrid(t, 30)
	list := joined(1000, ", ", "#")
	for name, where := range map[string]string{
		"product of lists":  fmt.Sprintf("a IN (%s) AND b IN (%[1]s) AND c IN (%[1]s) AND id IN (%[1]s)", list),
		"product of ORs":    joined(40, " AND ", "(a = 1 AND b <> # OR a > 2 AND c <> # OR b = 3 AND a < 1#)"),
		"two long ORs":      "(" + joined(300, " OR ", "a = # AND b > 1") + ") AND (" + joined(300, " OR ", "b = # AND c < 9") + ")",
		"long OR":           joined(3000, " OR ", "a = # AND b = #"),
		"OR across indexes": joined(1000, " OR ", "a = # AND c = 2 OR s = 's#' AND b > 4"),
		"deep nesting":      joined(450, "", "(a = # OR (b <> # AND ") + "s > 's1'" + strings.Repeat("))", 450),
		"list times ORs":    "a IN (" + list + ") AND " + joined(16, " AND ", "(b <> # OR c <> #)"),
		"ORs of products":   joined(100, " OR ", "a = # AND "+joined(14, " AND ", "(b > # AND b < 99 OR c > # AND c < 99)")),
		"long values":       fmt.Sprintf("s IN ('s1', '%s') AND id IN (%s)", strings.Repeat("x", 2*store.MaxKeySize), list),
	} {
		t.Run(name, func(t *testing.T) {
			w.t = t
			ranges := 0
			for _, a := range w.mustAgree("SELECT id FROM t WHERE " + where).reads {
				ranges += len(a.ranges)
			}
			if ranges > 2*crossBudget {
				t.Errorf("%d ranges", ranges)
			}
		})
	}
}

func TestAnswersOfManyBatches(t *testing.T) {
	w := newGrid(t, 3*batchRows+1)
	for _, text := range []string{
		"SELECT id, a, 1, a FROM t WHERE a >= 0",
		"SELECT s FROM t WHERE a >= 0 AND c <> 3 ORDER BY a LIMIT 300 OFFSET 300",
		"SELECT id FROM t WHERE a > 0 AND c > b",
		"SELECT id FROM t ORDER BY c DESC, b",
		"SELECT b, c, a, COUNT(*) FROM t GROUP BY c, b, a",
		"SELECT DISTINCT s, c FROM t",
		"SELECT " + joined(500, ", ", "a, #") + " FROM t WHERE a = 2",
	} {
		w.mustAgree(text)
	}
}

func TestKeysComeOnceWhileTheirRowsAreMoved(t *testing.T) {
	w := newGrid(t, 2*keysPerVisit+10)
	where, err := sql.ParseCondition("a >= 0")
	w.check(err)
	visited := 0
	w.check(Keys(t.Context(), w, w.table, where, nil, Options{}, &Stats{}, func(keys [][]byte) error {
		for _, key := range keys {
			r := slices.Clone(w.rows[string(key)])
			r[1] = value.NewInt(r[1].Int() + 100)
			visited++
			w.write(key, r, completes)
			if visited > len(w.rows) {
				return errors.New("a row came twice")
			}
		}

		return nil
	}))

	if visited != len(w.rows) {
		t.Errorf("visited %d of %d rows", visited, len(w.rows))
	}
}

func TestAKeyThatNoRowCanHaveIsNotAskedFor(t *testing.T) {
	w := newWorld(t, "ATTACH TABLE t FROM 't' (id TEXT PRIMARY KEY, n INTEGER FROM 'd:n')", "INSERT INTO t VALUES ('a', 1)")
	w.mustAgree("SELECT n FROM t WHERE id IN ('', 'a', '" + strings.Repeat("x", store.MaxKeySize+1) + "')")
}

func TestParameters(t *testing.T) {
	w := newGrid(t, 30)
	sel := w.parse("SELECT id, ? FROM t WHERE a IN (?, 99) AND s LIKE ? ORDER BY id LIMIT ? OFFSET ?").(*sql.Select)
	for a, want := range map[int64]int64{2: 23, 0: 28} {
		p, err := w.plan(sel, Options{}, value.NewBool(true), value.NewInt(a), value.NewText("s2%"), value.NewInt(1), value.NewInt(1))
		w.check(err)
		if got, _, err := w.run(p); err != nil || len(got) != 1 || !slices.Equal(got[0], row{value.NewInt(want), value.NewBool(true)}) {
			t.Errorf("a = %d: got %v, %v; want id %d", a, got, err, want)
		}
	}
}

func TestADamagedEntryIsNamed(t *testing.T) {
	w := newGrid(t, 5)
	w.mutate(schema.Put("by_s", []byte("e\x02s3 never ends"), []byte{0}, 1))
	for _, text := range []string{"SELECT id FROM t WHERE s > ''", "SELECT a FROM t WHERE s > ''", "SELECT a FROM t WHERE s LIKE 's%1'"} {
		p, err := w.plan(w.parse(text).(*sql.Select), Options{})
		w.check(err)
		if _, _, err := w.run(p); err == nil || !strings.Contains(err.Error(), "by_s has a damaged entry (key 65027333206e") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestCursorEnds(t *testing.T) {
	w := newGrid(t, 2*batchRows)
	p, err := w.plan(w.parse("SELECT id FROM t").(*sql.Select), Options{})
	w.check(err)
	ctx, cancel := context.WithCancel(t.Context())
	cancelled := p.Run(ctx)
	closed := p.Run(t.Context())
	for _, cursor := range []*Cursor{cancelled, closed} {
		_, err := cursor.Next()
		w.check(err)
	}

	cancel()
	closed.Close()
	if _, err := cancelled.Next(); !errors.Is(err, context.Canceled) {
		t.Errorf("after cancelling: %v", err)
	}
	if _, err := closed.Next(); !errors.Is(err, errClosed) {
		t.Errorf("after closing: %v", err)
	}

	closed.Close()
	cancelled.Close()
	if w.open != 0 {
		t.Errorf("%d scanners are open", w.open)
	}

	p, err = w.plan(w.parse("SELECT id FROM t ORDER BY c").(*sql.Select), Options{SortMemory: 1 << 10})
	w.check(err)
	if _, _, err := w.run(p); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "1 KiB") {
		t.Errorf("past the memory limit: %v", err)
	}
}

// storeSource reads without the world's bookkeeping, so goroutines may share it.
type storeSource struct{ *world }

func (s storeSource) Entries(ctx context.Context, read IndexRead, stats *Stats) Entries {
	own := *s.world
	return own.Entries(ctx, read, stats)
}

func TestGoroutinesShareAPlan(t *testing.T) {
	w := newGrid(t, 100)
	sel := w.parse("SELECT a, MAX(b) FROM t WHERE a > 2 AND c <> 1 GROUP BY a").(*sql.Select)
	p, err := NewPlan(t.Context(), storeSource{w}, w.table, sel, nil, Options{})
	w.check(err)
	all := w.verdicts(sel)
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			for range 20 {
				got, _, err := w.run(p)
				if err = errors.Join(err, checkAnswer(sel, all, got)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
}

// Whatever parses is planned and run, or refused, and indexes change no count of rows.
func FuzzQuery(f *testing.F) {
	f.Add("SELECT a, COUNT(DISTINCT s) FROM t WHERE a IN (1, 2.5) OR s LIKE 's_%' GROUP BY 1 HAVING MAX(b) > 0 ORDER BY 2 DESC")
	f.Add("SELECT DISTINCT t.*, 'x' y FROM t WHERE NOT (a BETWEEN b AND 3) AND s IS NOT NULL ORDER BY y, s NULLS LAST LIMIT 3, 4")
	f.Add("SELECT MIN(b), 1, SUM(NULL) FROM t WHERE a = 1 AND b AND 'a' LIKE s ESCAPE '!'")
	w := newGrid(f, 20)
	f.Fuzz(func(t *testing.T, text string) {
		statement, _, _ := sql.Parse(text)
		sel, ok := statement.(*sql.Select)
		w.t = t
		if !ok {
			return
		}

		var counts []int
		for _, opts := range []Options{{}, {NoIndex: true}} {
			p, err := w.plan(sel, opts)
			if err != nil {
				return
			}

			_, err = p.Explain(t.Context())
			w.check(err)
			rows, _, err := w.run(p)
			if errors.Is(err, ErrRefused) {
				return
			}
			w.check(err)
			counts = append(counts, len(rows))
		}

		if counts[0] != counts[1] {
			t.Errorf("%d rows with indexes and %d without", counts[0], counts[1])
		}
	})
}
