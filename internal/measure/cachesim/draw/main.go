// Command draw plots hit ratio against capacity for each cache policy, on a
// generated Zipf workload and on any traces named, and prints the figures.
//
//	go run ./internal/measure/cachesim/draw [-o FILE] [TRACE...]
package main

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/hibase-db/hibase/internal/measure/cachesim"
	"github.com/hibase-db/hibase/internal/measure/cachesim/workload"
	"github.com/hibase-db/hibase/internal/measure/plot"
)

var (
	policies = []string{"heat", "periodic", "lru", "slru"}
	percents = []float64{0.5, 1, 2, 5, 10, 20, 50}
)

type trace struct {
	name string
	data []byte
}

func main() {
	output := flag.String("o", "docs/img/hit-ratio.svg", "the `file` to write")
	flag.Parse()
	if err := run(*output, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "draw:", err)
		os.Exit(1)
	}
}

func run(output string, paths []string) error {
	traces := []trace{{"Zipf 0.7", []byte(strings.Join(workload.Zipf(1, 50_000, 1_000_000, 0.7), "\n"))}}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		traces = append(traces, trace{strings.TrimSuffix(strings.TrimSuffix(filepath.Base(path), ".gz"), ".txt"), data})
	}

	fmt.Printf("%-21s %6.1f %% of the keys\n", "capacity", percents)
	var charts []plot.Chart
	for _, t := range traces {
		chart, err := t.measure()
		if err != nil {
			return fmt.Errorf("%s: %w", t.name, err)
		}
		charts = append(charts, chart)
	}

	svg, err := plot.SVG(charts...)
	if err != nil {
		return err
	}
	return os.WriteFile(output, svg, 0o644)
}

func (t trace) measure() (plot.Chart, error) {
	whole, err := cachesim.Replay(bytes.NewReader(t.data), "lru", 1)
	if err != nil {
		return plot.Chart{}, err
	}

	chart := plot.Chart{
		Title: fmt.Sprintf("%s: %d requests, %d keys", t.name, whole.Requests, whole.Keys),
		X:     plot.Axis{Label: "capacity (% of the keys)", Log: true},
		Y:     plot.Axis{Label: "hit ratio (%)"},
	}

	for _, policy := range policies {
		series := plot.Series{Name: policy, X: percents}
		for _, percent := range percents {
			result, err := cachesim.Replay(bytes.NewReader(t.data), policy, max(int(float64(whole.Keys)*percent/100), 1))
			if err != nil {
				return plot.Chart{}, err
			}
			series.Y = append(series.Y, 100*result.HitRatio())
		}
		fmt.Printf("%-12s %-8s %6.2f\n", t.name, policy, series.Y)
		chart.Series = append(chart.Series, series)
	}

	return chart, nil
}
