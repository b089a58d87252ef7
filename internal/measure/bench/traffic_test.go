package bench

import (
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/measure/traffic"
)

func TestTrafficVerdicts(t *testing.T) {
	ours := traffic.Figures{Rate: 6000, P99: 2 * time.Millisecond, CacheReads: 10, Hot: 9}
	rival := traffic.Figures{Rate: 1000, P99: 5 * time.Millisecond}
	coldRival := rival
	coldRival.Gaining = true
	paced := traffic.Workload{Title: "paced", PacedUpdates: 100, Target: 0.8}

	var out strings.Builder
	r := &run{Config: Config{JavaClasspath: "lib", Traffic: Traffic{Rows: traffic.StandardRows}}, report: report{out: &out, markdown: true}}
	r.showTraffic([]outcome{
		{traffic.Workload{Title: "fast", Target: 5}, traffic.Result{HiBase: ours, Rival: rival}},
		{traffic.Workload{Title: "slow", Target: 7}, traffic.Result{HiBase: ours, Rival: rival}},
		{traffic.Workload{Title: "flattered", Target: 5}, traffic.Result{HiBase: ours, Rival: coldRival}},
		{traffic.Workload{Title: "alone", Target: 5}, traffic.Result{HiBase: ours}},
		{paced, traffic.Result{HiBase: ours, Writer: traffic.Figures{Rate: 100}}},
		{paced, traffic.Result{HiBase: ours, Writer: traffic.Figures{Rate: 40}}},
	})

	const want = `
Traffic: statements a second / 99th percentile

| Workload | HiBase | Java client | Ratio | Reads from cache alone | Target | Verdict |
|---|---|---|---|---|---|---|
| fast | 6,000 / 2.0 ms | 1,000 / 5.0 ms | 6 | 90.0% | 5 | met |
| slow | 6,000 / 2.0 ms | 1,000 / 5.0 ms | 6 | 90.0% | 7 | MISSED |
| flattered | 6,000 / 2.0 ms | 1,000 / 5.0 ms † | 6 | 90.0% | 5 | MISSED |
| alone | 6,000 / 2.0 ms |  |  | 90.0% |  |  |
| paced 100 times a second | 6,000 / 2.0 ms |  |  | 90.0% | 80.0% | met |
| paced 40 times a second | 6,000 / 2.0 ms |  |  | 90.0% | 80.0% | MISSED |

† Still gaining when --warm-up ran out.

2 of 5 traffic targets met.
`
	if out.String() != want {
		t.Errorf("got:%s\nwant:%s", &out, want)
	}
}
