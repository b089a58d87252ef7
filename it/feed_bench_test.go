//go:build integration

package it

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testcluster"
)

func reportSpread(b *testing.B, name string, times []time.Duration) {
	slices.Sort(times)
	b.ReportMetric(times[len(times)/2].Seconds(), name+"-median-s")
	b.ReportMetric(times[len(times)-1].Seconds(), name+"-worst-s")
}

// BenchmarkFeedLag times the way from a Java put to a changed hot answer, and a
// fresh query after such a put.
func BenchmarkFeedLag(b *testing.B) {
	j := newJavaTable(b, "family=a")
	j.java("fill $S 10000 0")
	j.sql("ATTACH TABLE $T FROM '$S' "+numberedColumns, "CREATE INDEX $T_v ON $T (v) INCLUDE (note)")
	const query = "SELECT note FROM $T WHERE v = 7"
	j.fresh(query)
	puts := 0
	timed := func(pause time.Duration, read func(string) javaAnswer) time.Duration {
		// The set stays hot, and is in the client's own memory when the put comes.
		for end := time.Now().Add(pause + rand.N(time.Second/4)); time.Now().Before(end); time.Sleep(20 * time.Millisecond) {
			j.sql(query)
		}
		j.heat(query)
		puts++
		note, started := fmt.Sprintf("put%d.", puts), time.Now()
		for j.java("put $S 0000007 a:note " + note); !strings.Contains(read(query).rows, note); {
			time.Sleep(time.Millisecond)
		}
		return time.Since(started)
	}
	plain := func(query string) javaAnswer { return j.sql(query) }
	var lags, fresh []time.Duration
	for b.Loop() {
		for range 30 {
			lags, fresh = append(lags, timed(700*time.Millisecond, plain)), append(fresh, timed(0, j.fresh))
		}
	}
	reportSpread(b, "lag", lags)
	reportSpread(b, "fresh", fresh)
	b.ReportMetric(timed(time.Minute, plain).Seconds(), "after-quiet-s")
}

// BenchmarkFeedBacklog times the draining of edits that piled up behind a disabled
// peer: first of new rows, then of changes to their indexed value.
func BenchmarkFeedBacklog(b *testing.B) {
	const edits = 500_000
	for b.Loop() {
		j := newJavaTable(b, "family=a")
		j.sql("ATTACH TABLE $T FROM '$S' "+numberedColumns, "CREATE INDEX $T_v ON $T (v)")
		newJavaTable(b, "family=a").java("fill $S 200000 0") // so that the client's code is compiled
		for shift, kind := range []string{"insert", "update"} {
			j.fresh("SELECT id FROM $T WHERE v = 0")
			j.java("disablepeer hibase")
			started := time.Now()
			j.java(fmt.Sprint("fill $S ", edits, " ", shift))
			wrote := time.Since(started)
			started = time.Now()
			j.java("enablepeer hibase")
			var got javaAnswer
			testcluster.Eventually(b, "the backlog is gone", func() bool {
				var err error
				got, err = j.try(hibase.WithFresh(b.Context()), j.db, fmt.Sprint("SELECT COUNT(*), MIN(id) FROM $T WHERE v = ", shift))
				return err == nil
			})
			drained := time.Since(started)
			j.expect(got, "500 '0000000'")
			b.ReportMetric(edits/wrote.Seconds(), kind+"-written/s")
			b.ReportMetric(edits/drained.Seconds(), kind+"-drained/s")
			b.ReportMetric(wrote.Seconds()/drained.Seconds(), kind+"-ratio")
		}
		j.verify()
	}
	largest := 0.0
	for _, p := range testcluster.Processes(b) {
		if strings.HasPrefix(p.Name, "node-") {
			largest = max(largest, highWaterMark(p.PID))
		}
	}
	b.ReportMetric(largest, "node-peak-MiB")
}

// highWaterMark is the most MiB that a running process has held, as Linux tells it.
func highWaterMark(pid int) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes float64
	_, _ = fmt.Sscan(peak, &kibibytes) // a process that has ended has none
	return kibibytes / 1024
}
