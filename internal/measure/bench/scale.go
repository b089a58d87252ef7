package bench

import (
	"context"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
)

// scale asks for answers of the same size from a table many times as large.
func (r *run) scale(ctx context.Context) error {
	if r.ScaleRows == 0 {
		return nil
	}

	larger := records{name: r.prefix + "_large", rows: r.ScaleRows}
	if err := r.load(ctx, larger); err != nil {
		return err
	}

	_, small, large, ranged, _, _ := r.table.shapes()
	var rows [][]string
	for l := cold; l <= local; l++ {
		for _, s := range []shape{small, large, ranged} {
			t, err := r.timeBoth(ctx, l, s, larger)
			if err != nil {
				return err
			}

			what := s.name + ", " + levelNames[l]
			rows = append(rows, []string{what, t[0].String(), t[1].String()})

			target := 1.5
			if l == cold {
				target = 2
			}
			r.atMost(what+": the larger table over the smaller", t[1].over(t[0]), target)
		}
	}

	r.show("Scale: median / 99th percentile", []string{"answer", display.Count(r.Rows, "row"), display.Count(larger.rows, "row")}, rows...)
	r.say("Peak memory so far: %s.", peakMemory())
	return nil
}

func (r *run) timeBoth(ctx context.Context, l level, s shape, larger records) (timings []timing, err error) {
	err = r.with(ctx, l, func(db *hibase.DB) error {
		var ways []way
		for _, t := range []records{r.table, larger} {
			w, err := asking(ctx, db, l, t, s)
			if err != nil {
				return err
			}
			ways = append(ways, w)
		}
		timings, err = r.race(r.Duration, ways...)
		return err
	})

	return timings, err
}
