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
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func reportSpread(b *testing.B, name string, times []time.Duration) {
	slices.Sort(times)
	b.ReportMetric(times[len(times)/2].Seconds(), name+"-median-s")
	b.ReportMetric(times[len(times)-1].Seconds(), name+"-worst-s")
}

// BenchmarkFeedLag times the way from a Java put to a changed hot answer, and a
// fresh query after such a put, with the advised settings and with HBase's defaults.
func BenchmarkFeedLag(b *testing.B) {
	b.Run("advised", func(b *testing.B) { benchmarkLag(b, 25) })
	b.Run("defaults", func(b *testing.B) {
		restart := func() {
			testcluster.Script(b, "stop", "regionserver-1")
			testcluster.Script(b, "start", "regionserver-1")
		}

		testcluster.Restore(b)
		b.Cleanup(restart)
		b.Setenv("HIBASE_HBASE_POLL_MS", "1000")
		b.Setenv("HIBASE_HBASE_POLL_MULTIPLIER", "300")
		restart()
		benchmarkLag(b, 9)
	})
}

func benchmarkLag(b *testing.B, samples int) {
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
		note := fmt.Sprintf("put%d.", puts)
		started := time.Now()
		for j.java("put $S 0000007 a:note " + note); !strings.Contains(read(query).rows, note); {
			time.Sleep(time.Millisecond)
		}
		return time.Since(started)
	}

	plain := func(query string) javaAnswer { return j.sql(query) }
	var lags, fresh []time.Duration
	for b.Loop() {
		for range samples {
			lags = append(lags, timed(700*time.Millisecond, plain))
			fresh = append(fresh, timed(0, j.fresh))
		}
	}

	reportSpread(b, "lag", lags)
	reportSpread(b, "fresh", fresh)
	b.ReportMetric(timed(time.Minute, plain).Seconds(), "after-quiet-s")
}

// BenchmarkFeedBacklog times the draining of edits that piled up behind a disabled
// peer: of new rows, and of changes to their indexed value.
func BenchmarkFeedBacklog(b *testing.B) {
	b.Run("insert", func(b *testing.B) { benchmarkBacklog(b, false) })
	b.Run("update", func(b *testing.B) { benchmarkBacklog(b, true) })
}

// drainBacklog has Java write edits behind the disabled peer, and then enables it.
func drainBacklog(b *testing.B, edits int, updates bool) (wrote, drained time.Duration) {
	const query = "SELECT COUNT(*), MIN(id) FROM $T WHERE v = 1"
	j := newJavaTable(b, "family=a")
	if updates {
		j.java(fmt.Sprint("fill $S ", edits, " 0"))
		j.check(testcluster.HBase(b).Flush(b.Context(), j.source))
	}

	j.sql("ATTACH TABLE $T FROM '$S' "+numberedColumns, "CREATE INDEX $T_v ON $T (v)")
	j.fresh(query)
	j.java("disablepeer hibase")
	started := time.Now()
	j.java(fmt.Sprint("fill $S ", edits, " 1"))
	wrote = time.Since(started)

	started = time.Now()
	j.java("enablepeer hibase")
	got, err := j.try(hibase.WithFresh(b.Context()), j.db, query)
	for minutes := 1; err != nil && minutes < 5; minutes++ {
		got, err = j.try(hibase.WithFresh(b.Context()), j.db, query)
	}

	drained = time.Since(started)
	j.check(err)
	j.expect(got, fmt.Sprint(edits/1000, " '0000000'"))
	j.verify()
	return wrote, drained
}

func benchmarkBacklog(b *testing.B, updates bool) {
	const edits = 500_000
	drainBacklog(b, 200_000, updates) // so that both sides find their Java code compiled
	for b.Loop() {
		wrote, drained := drainBacklog(b, edits, updates)
		b.ReportMetric(edits/wrote.Seconds(), "written/s")
		b.ReportMetric(edits/drained.Seconds(), "drained/s")
		b.ReportMetric(wrote.Seconds()/drained.Seconds(), "drained/written")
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
