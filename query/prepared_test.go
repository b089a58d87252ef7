package query

import (
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

func (w *world) runPrepared(p *Prepared, params ...value.Value) ([]row, Stats, error) {
	columns, cursor, err := p.Run(w.t.Context(), w.table, params)
	if err != nil {
		return nil, Stats{}, err
	}
	return w.drain(cursor, len(columns))
}

func TestAPreparedStatementRunsAsIfPlannedAnew(t *testing.T) {
	reused := 0
	eachSeed(t, func(t *testing.T, g generator) {
		keys := g.keys()
		for range 15 {
			var columns []int
			if !g.oneIn(3) {
				for _, part := range pick(g, g.table.Indexes...).Columns {
					columns = append(columns, part.Column)
				}
			}
			columns = append(columns, g.table.Key...)
			columns = columns[:1+g.IntN(len(columns))]

			var tests []string
			for _, name := range g.table.Names(columns) {
				tests = append(tests, pick(g, name+" = ?", name+" = ?", name+" = ?", "? = "+name, name+g.operator()+"?", "NOT "+name+" = ?"))
			}
			text := "SELECT " + pick(g, "*", "k", "COUNT(*)", "MAX(k)") + " FROM t WHERE " + strings.Join(tests, " AND ") +
				pick(g, "", "", " AND "+g.condition(1), " OR "+g.condition(0)) + " LIMIT ?"
			sel := g.selectOf(text)
			prepared := Prepare(g.world, sel, Options{})

			for range 6 {
				sample := g.rows[pick(g, keys...)]
				var params []value.Value
				for _, column := range columns {
					params = append(params, pick(g, sample[column], sample[column], sample[column], g.value(column), value.NewInt(1)))
				}
				params = append(params, value.NewInt(pick[int64](g, 50, 50, 50, 1)))
				if known := prepared.template.Load(); known != nil && known.fits(params) && !slices.Equal(known.params, params) {
					reused++
				}

				got, gotStats, gotErr := g.runPrepared(prepared, params...)
				p, err := g.plan(sel, Options{}, params...)
				if err != nil && gotErr != nil {
					continue
				}
				g.check(err)
				want, wantStats, err := g.run(p)
				g.check(err)
				if gotErr != nil || !slices.EqualFunc(got, want, slices.Equal) || gotStats != wantStats {
					t.Fatalf("%q with %v\n%s\ngot %v %+v %v\nwant %v %+v", text, params, g.explain(p), got, gotStats, gotErr, want, wantStats)
				}
			}
		}
	})

	if reused == 0 {
		t.Error("no plan was used twice")
	}
}

func TestAPreparedStatementFollowsItsTableAndItsValues(t *testing.T) {
	w := newHeap(t, 10, 1)
	w.exec("INSERT INTO t VALUES (20, 2, 'rare')", completes)
	w.table.Indexes[0].Layout = schema.LayoutRef{Rows: 2 * largeTable}
	prepared := Prepare(w, w.selectOf("SELECT s FROM t WHERE a = ?"), Options{})
	expect := func(a int64, rows int, index string) {
		t.Helper()
		got, stats, err := w.runPrepared(prepared, value.NewInt(a))
		if err != nil || len(got) != rows || stats.Index != index {
			t.Errorf("a = %d: %d rows by index %q, %v; want %d by %q", a, len(got), stats.Index, err, rows, index)
		}
	}

	// A scan suits the value that most rows have, whichever value came first.
	expect(1, 10, "")
	expect(2, 1, "by_a")
	expect(1, 10, "")
	expect(3, 0, "by_a")
	if prepared.template.Load().plan == nil {
		t.Error("the plan for a rare value was not kept")
	}

	withoutIndex := *w.table
	withoutIndex.Indexes = nil
	w.table = &withoutIndex
	expect(2, 1, "")
}
