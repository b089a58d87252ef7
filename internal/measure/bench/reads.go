package bench

import (
	"context"
	"math"
	"os"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/measure/plot"
)

// readTimes is how long each shape takes at each level, and through Java.
type readTimes struct {
	ours map[shape]*[local + 1]timing
	java map[shape]timing
	// javaScan is a filtered scan for the large shape.
	javaScan timing
}

// reads times every shape at every level.
func (r *run) reads(ctx context.Context) error {
	empty, small, large, ranged, huge, uncovered := r.table.shapes()
	shapes := []shape{empty, small, large, ranged, huge, uncovered}
	times := readTimes{ours: map[shape]*[local + 1]timing{}, java: map[shape]timing{}}
	for _, s := range shapes {
		times.ours[s] = new([local + 1]timing)
	}

	if err := r.timeLevels(ctx, []level{scan}, []shape{large}, times); err != nil {
		return err
	}

	if r.JavaClasspath != "" && !r.embedded() {
		if err := r.timeJava(ctx, shapes, large, &times); err != nil {
			return err
		}
	}

	together := [][]level{{cold, redis, local}}
	if r.embedded() { // one DB at a time can open it
		together = [][]level{{cold}, {redis}, {local}}
	}

	for _, levels := range together {
		if err := r.timeLevels(ctx, levels, shapes, times); err != nil {
			return err
		}
	}

	r.showReads(shapes, times)
	r.checkReadTargets(times)
	return r.plotReads(shapes, times)
}

func (r *run) timeLevels(ctx context.Context, levels []level, shapes []shape, times readTimes) error {
	for _, s := range shapes {
		// Each shape starts with an empty local level, which the largest would crowd.
		err := r.withAll(ctx, levels, func(dbs []*hibase.DB) (err error) {
			ways := make([]way, len(levels))
			for i, l := range levels {
				if ways[i], err = asking(ctx, dbs[i], l, r.table, s); err != nil {
					return err
				}
			}

			timings, err := r.race(r.Duration, ways...)
			for i, t := range timings {
				times.ours[s][levels[i]] = t
			}
			return err
		})
		if err != nil {
			return err
		}
	}

	return nil
}

func (r *run) levelName(l level) string {
	if l == redis && r.embedded() {
		return "cache"
	}
	return levelNames[l]
}

func (r *run) showReads(shapes []shape, times readTimes) {
	header := []string{"answer", "Java client", "cold", r.levelName(redis), "local"}
	var rows [][]string
	for _, s := range shapes {
		ours := times.ours[s]
		if ours[scan].median > 0 {
			rows = append([][]string{{s.name + ", by scan", times.javaScan.String(), ours[scan].String(), "", ""}}, rows...)
		}
		rows = append(rows, []string{s.name, times.java[s].String(), ours[cold].String(), ours[redis].String(), ours[local].String()})
	}
	r.show("Reads: median / 99th percentile", header, rows...)
}

func (r *run) checkReadTargets(times readTimes) {
	_, small, large, ranged, _, uncovered := r.table.shapes()
	ours := times.ours[large]
	fasterScan := ours[scan]
	if times.javaScan.median > 0 && times.javaScan.median < fasterScan.median {
		fasterScan = times.javaScan
	}

	r.atLeast("1,000 rows: the faster scan over cold", fasterScan.over(ours[cold]), 1000)
	for _, hot := range []level{redis, local} {
		r.atLeast("1,000 rows: the faster scan over "+r.levelName(hot), fasterScan.over(ours[hot]), 10_000)
		r.atLeast("1,000 rows: cold over "+r.levelName(hot), ours[cold].over(ours[hot]), 4)
	}

	if len(times.java) == 0 {
		return
	}

	targets := [local + 1][3]float64{cold: {1, 1, 1}, redis: {2, 4, 2.5}, local: {20, 15, 10}}
	for l := cold; l <= local; l++ {
		for i, s := range []shape{small, large, ranged} {
			r.atLeast(s.name+": Java over "+levelNames[l], times.java[s].over(times.ours[s][l]), targets[l][i])
		}
	}
	r.atLeast(uncovered.name+": Java over cold", times.java[uncovered].over(times.ours[uncovered][cold]), 1)
}

func (r *run) plotReads(shapes []shape, times readTimes) error {
	if r.Plot == "" {
		return nil
	}

	var charts []plot.Chart
	for _, group := range [][]shape{shapes[:3], shapes[3:]} {
		chart := plot.Chart{Title: "Median time of a query", Y: plot.Axis{Label: "microseconds", Log: true}}
		chart.Series = []plot.Series{{Name: "Java client"}, {Name: "cold"}, {Name: r.levelName(redis)}, {Name: "local"}}
		for _, s := range group {
			chart.Groups = append(chart.Groups, s.name)
			for i, t := range []timing{times.java[s], times.ours[s][cold], times.ours[s][redis], times.ours[s][local]} {
				micros := float64(t.median) / 1000
				if t.median == 0 {
					micros = math.NaN()
				}
				chart.Series[i].Y = append(chart.Series[i].Y, micros)
			}
		}
		charts = append(charts, chart)
	}

	image, err := plot.SVG(charts...)
	if err != nil {
		return err
	}
	return os.WriteFile(r.Plot, image, 0o666)
}
