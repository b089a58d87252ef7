//go:build integration

package it

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// BenchmarkLiveTrace compares three nodes with the simulator, at capacities of 1%,
// 5% and 20% of the keys. HIBASE_TEST_TRACE may name a gzipped trace.
func BenchmarkLiveTrace(b *testing.B) {
	trace := shopTrace()
	if path := os.Getenv("HIBASE_TEST_TRACE"); path != "" {
		trace = readTrace(b, path)
	}

	stopClusterNodes(b)
	s := newEvenSets(b, slices.Max(trace)+1, 1, 100)
	cost := s.setCost(b)

	// As in the simulator, each query ends before the next. Else a key that comes
	// twice in a row would miss twice.
	s.clients = 1
	for _, percent := range []int{1, 5, 20} {
		b.Run(fmt.Sprint(percent, "%"), func(b *testing.B) { s.compareWithSimulator(b, trace, s.keys*percent/100/3*3, cost) })
	}
}

func readTrace(b *testing.B, path string) (trace []int) {
	file, err := os.Open(path)
	succeed(b, err)
	defer file.Close()

	text, err := gzip.NewReader(file)
	succeed(b, err)
	lines := bufio.NewScanner(text)
	numbers := map[string]int{}
	for lines.Scan() {
		if _, known := numbers[lines.Text()]; !known {
			numbers[lines.Text()] = len(numbers)
		}
		trace = append(trace, numbers[lines.Text()])
	}
	succeed(b, lines.Err())
	return trace
}

// BenchmarkDiskLevel reports the median time of a query for a set that Redis lacks,
// by where the set comes from. HBase's files and the disk level's are both in the
// operating system's cache.
func BenchmarkDiskLevel(b *testing.B) {
	stopClusterNodes(b)
	for _, shape := range []struct{ keys, rows int }{{4000, 10}, {200, 1000}} {
		b.Run(fmt.Sprint(shape.rows, "Rows"), func(b *testing.B) {
			s := newEvenSets(b, shape.keys, shape.rows, 100)
			source := openEngine(b, 0).definition(b, s.table).Indexes[0].Source
			client := testcluster.HBase(b)
			succeed(b, client.Flush(b.Context(), source))
			options := hibase.NodeOptions{CacheSize: s.setCost(b) * int64(shape.keys) / 20}
			measure := func(name string, options hibase.NodeOptions, counts func(reply) bool) {
				b.Run(name, func(b *testing.B) {
					s.startRing(b, 1, options)
					s.reportMedian(b, counts)
				})
			}

			missed := func(r reply) bool { return !r.cached() }
			measure("BlockCache", options, missed)
			succeed(b, client.SetFamilyAttribute(b.Context(), source, "d", "BLOCKCACHE", "false"))
			succeed(b, client.MajorCompact(b.Context(), source)) // new files, of which no block is cached
			measure("HBaseFiles", options, missed)
			options.DiskCache = b.TempDir()
			measure("Disk", options, reply.cached)
			measure("Redis", hibase.NodeOptions{}, reply.cached)
		})
	}
}

// reportMedian reads all sets over and over, and times the queries that count.
func (s evenSets) reportMedian(b *testing.B, counts func(reply) bool) {
	var times []time.Duration
	order := rand.Perm(s.keys)
	s.hitRatio(b, order)
	for i := 0; b.Loop(); i++ {
		answer, err := s.ask(b.Context(), order[i%s.keys])
		succeed(b, err)
		if counts(answer) {
			times = append(times, answer.Elapsed)
		}
	}

	slices.Sort(times)
	if len(times) > 0 {
		b.ReportMetric(float64(times[len(times)/2].Microseconds()), "median-µs")
	}
}
