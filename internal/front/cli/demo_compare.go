package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/front/render"
)

// way is one way of answering a query.
type way struct {
	name             string
	noIndex, noCache bool
	// runs is how many are timed.
	runs int
}

var ways = []way{{"scan", true, true, 1}, {"cold", false, true, 9}, {"hot", false, false, 9}}

// answer sums up a result. Its digest ignores the order of the rows.
type answer struct {
	rows   int
	digest uint64
}

// trial is one run of a query.
type trial struct {
	answer answer
	stats  hibase.Stats
}

// compare reopens the database for each way, since an embedded store opens only once at a time.
func (d *demo) compare(ctx context.Context, options hibase.Options) error {
	medians := make([][]trial, len(d.queries))
	for _, way := range ways {
		options.NoIndex, options.NoCache = way.noIndex, way.noCache
		err := withOptions(ctx, options, func(db *hibase.DB) error {
			for i, query := range d.queries {
				trials, err := way.measure(ctx, db, query.Select)
				if err != nil {
					return err
				}

				medians[i] = append(medians[i], trials[len(trials)/2])
				if slices.ContainsFunc(trials, func(t trial) bool { return t.answer != medians[i][0].answer }) {
					return fmt.Errorf("the %s answer differs from the scan's: %s", way.name, query.Select)
				}
			}

			return nil
		})
		if err != nil {
			return err
		}
	}

	return d.report(medians, options.Dir != "")
}

// measure returns the trials, fastest first.
func (w way) measure(ctx context.Context, db *hibase.DB, query string) ([]trial, error) {
	if !w.noCache {
		if err := heat(ctx, db, query); err != nil {
			return nil, err
		}
	}

	trials := make([]trial, w.runs)
	for i := range trials {
		var err error
		if trials[i], err = try(ctx, db, query); err != nil {
			return nil, err
		}
	}

	slices.SortFunc(trials, func(a, b trial) int { return cmp.Compare(a.stats.Elapsed, b.stats.Elapsed) })
	return trials, nil
}

// heat repeats a query until the nearest level answers it, or for half a second.
func heat(ctx context.Context, db *hibase.DB, query string) error {
	for range 25 {
		t, err := try(ctx, db, query)
		if err != nil || t.stats.LocalHits == t.stats.Sets {
			return err
		}
		time.Sleep(20 * time.Millisecond)
	}
	return nil
}

func try(ctx context.Context, db *hibase.DB, query string) (t trial, err error) {
	rows, err := db.Query(ctx, query)
	if err != nil {
		return t, err
	}
	defer rows.Close()

	var text []byte
	for rows.Next() {
		text = text[:0]
		for _, v := range rows.Values() {
			text = append(v.AppendText(text), 0)
		}
		t.answer.rows++
		t.answer.digest += xxhash.Sum64(text)
	}

	t.stats = rows.Stats()
	return t, rows.Err()
}

func (d *demo) report(medians [][]trial, embedded bool) error {
	// A scan that read fewer rows than the longest one was narrowed by the row key.
	var tableRows int64
	for _, trials := range medians {
		tableRows = max(tableRows, trials[0].stats.StoreRows)
	}

	var text strings.Builder
	for i, query := range d.queries {
		fmt.Fprintf(&text, "\nBy %s: %s\n  %s\n", query.Name, display.Count(medians[i][0].answer.rows, "row"), query.Select)
		for w, t := range medians[i] {
			level := render.Level(t.stats, embedded)
			if t.stats.Index == "" && t.stats.StoreRows < tableRows {
				level = "by row key, " + level
			}

			gain := ""
			if w > 0 && t.stats.Index != "" {
				gain = display.Magnitude(float64(medians[i][0].stats.Elapsed)/float64(max(t.stats.Elapsed, 1))) + "x"
			}

			fmt.Fprintf(&text, "    %-4s %9s %9s   %s\n", ways[w].name, display.Duration(t.stats.Elapsed), gain, level)
		}
	}

	return d.say("%s\nScan, cold and hot gave equal answers. Cold and hot times are medians of %d runs.", &text, ways[1].runs)
}
