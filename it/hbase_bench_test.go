//go:build integration

package it

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// BenchmarkHBaseClient reads an index-like table of 2,000 sets of 10 rows and
// 100 sets of 1,000, under two block encodings.
func BenchmarkHBaseClient(b *testing.B) {
	const smallSets, largeSets = 2000, 100
	h := newHBaseTable(b, testcluster.HBase(b), store.TableSpec{Conditional: true})
	prefix := func(set int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(set)) }
	key := func(set, row int) []byte { return fmt.Appendf(prefix(set), "139%08d%08d", row*7919, set) }
	var batch []store.Mutation
	for set := range smallSets + largeSets {
		for row := range 10 + 990*(set/smallSets) {
			batch = append(batch, h.put(key(set, row), 1, fmt.Sprintf("http://www.site%04d.example/page/%06d", set, row)))
		}
	}

	h.apply(batch...)

	scan := func(b *testing.B, rows int, ranges ...store.Range) {
		err := store.EachBatch(b.Context(), h.client, h.name, store.Scan{Ranges: ranges}, func(batch []store.Row) error {
			rows -= len(batch)
			return nil
		})
		if err != nil || rows != 0 {
			b.Fatalf("%d rows are missing: %v", rows, err)
		}
	}

	get := func(b *testing.B, count int) {
		keys := make([][]byte, count)
		for i := range keys {
			keys[i] = key(rand.N(smallSets), rand.N(10))
		}
		if rows, err := h.client.Get(b.Context(), h.name, keys, nil); err != nil || len(rows[0].Cells) == 0 {
			b.Fatalf("a row is missing: %v", err)
		}
	}

	for _, encoding := range []string{"ROW_INDEX_V1", "FAST_DIFF"} {
		h.check(h.client.SetFamilyAttribute(b.Context(), h.name, "d", "DATA_BLOCK_ENCODING", encoding))
		h.compact()
		hbaseMedian(b, encoding+"/Scan10", func(b *testing.B) { scan(b, 10, store.PrefixRange(prefix(rand.N(smallSets)))) })
		hbaseMedian(b, encoding+"/Scan1000", func(b *testing.B) { scan(b, 1000, store.PrefixRange(prefix(smallSets+rand.N(largeSets)))) })
		hbaseMedian(b, encoding+"/Scan100RangesOf10", func(b *testing.B) {
			ranges := make([]store.Range, 100)
			for i := range ranges {
				ranges[i] = store.PrefixRange(prefix(20*i + rand.N(19)))
			}
			scan(b, 1000, ranges...)
		})
		hbaseMedian(b, encoding+"/Get1", func(b *testing.B) { get(b, 1) })
		hbaseMedian(b, encoding+"/Get1000", func(b *testing.B) { get(b, 1000) })
	}
}

func BenchmarkHBaseWrites(b *testing.B) {
	h := newHBaseTable(b, testcluster.HBase(b), store.TableSpec{Conditional: true})
	next := 0
	for _, count := range []int{1, 1000} {
		for _, kind := range []string{"Plain", "Conditional"} {
			hbaseMedian(b, fmt.Sprint(kind, count), func(b *testing.B) {
				batch := make([]store.Mutation, count)
				for i := range batch {
					batch[i] = h.putIf(hbaseKey(next), 1, "", "value")
					next++
					if kind == "Plain" {
						batch[i].If = nil
					}
				}

				if outcomes, err := h.client.Mutate(b.Context(), batch); err != nil || slices.Contains(outcomes, store.Rejected) {
					b.Fatalf("the batch was not applied: %v", err)
				}
			})
		}
	}
}

// BenchmarkHBaseCallers has 32 callers make small calls at once.
func BenchmarkHBaseCallers(b *testing.B) {
	const callers, rowCount = 32, 10000
	rows := newHBaseTable(b, testcluster.HBase(b), store.TableSpec{Conditional: true})
	entries := newHBaseTable(b, rows.client, store.TableSpec{})
	rows.fill(rowCount, 200)
	rows.compact()

	get := func(key []byte) error {
		_, err := rows.client.Get(b.Context(), rows.name, [][]byte{key}, nil)
		return err
	}
	mutate := func(m store.Mutation) error {
		_, err := rows.client.Mutate(b.Context(), []store.Mutation{m})
		return err
	}

	var inserted atomic.Int64
	for name, once := range map[string]func() error{
		"Get": func() error { return get(hbaseKey(rand.N(rowCount))) },
		"Insert": func() error {
			key := hbaseKey(rowCount + int(inserted.Add(1)))
			verified := entries.put(key, 2, "verified")
			verified.Lazy = true
			return errors.Join(get(key), mutate(entries.put(key, 1, "pending")), mutate(rows.putIf(key, 1, "", "row")), mutate(verified))
		},
	} {
		b.Run(name, func(b *testing.B) {
			b.SetParallelism(max(callers/runtime.GOMAXPROCS(0), 1))
			b.RunParallel(func(rounds *testing.PB) {
				for rounds.Next() {
					if err := once(); err != nil {
						b.Error(err)
					}
				}
			})
		})
	}
}

// hbaseMedian also reports the median, which the JVM's warm-up and pauses spare.
func hbaseMedian(b *testing.B, name string, once func(*testing.B)) {
	b.Run(name, func(b *testing.B) {
		b.ReportAllocs()
		var times []time.Duration
		for b.Loop() {
			start := time.Now()
			once(b)
			times = append(times, time.Since(start))
		}
		slices.Sort(times)
		b.ReportMetric(float64(times[len(times)/2].Microseconds()), "median-µs")
	})
}
