package hotcache

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/hibase-db/hibase/internal/measure/cachesim/workload"
)

func zipf(keys, requests int, skew float64) []string { return workload.Zipf(1, keys, requests, skew) }

// shifting is Zipf traffic that moves to new keys in each phase.
func shifting(keys, phases, requestsEach int) []string {
	trace := zipf(keys, phases*requestsEach, 0.9)
	for i := range trace {
		trace[i] += "/" + strconv.Itoa(i/requestsEach)
	}
	return trace
}

func unit(string) int64 { return 1 }

// mixed spreads sizes from 100 bytes to 1 MB evenly over the orders of magnitude.
func mixed(key string) int64 {
	return int64(100 * math.Pow(10_000, float64(xxhash.Sum64String("size"+key)%1001)/1000))
}

// play returns the hit ratio.
func play(c *Cache, trace []string, size func(string) int64) float64 {
	hits := 0
	for _, key := range trace {
		if c.Hit(key, 1) {
			hits++
		} else {
			c.Miss(key, size(key), false)
		}
	}
	return float64(hits) / float64(len(trace))
}

func TestHeatAgainstLRU(t *testing.T) {
	for _, c := range []struct {
		name     string
		trace    []string
		size     func(string) int64
		capacity int64
		factor   float64
	}{
		{"Zipf 0.7", zipf(10_000, 200_000, 0.7), unit, 2000, 1.16},
		{"shifting hot set", shifting(5000, 10, 20_000), unit, 500, 1.03},
		{"quickly shifting hot set", shifting(500, 100, 2000), unit, 500, 0.98},
		{"mixed sizes", zipf(10_000, 200_000, 0.7), mixed, 50 << 20, 3},
	} {
		heat := play(mustNew(t, Config{Capacity: c.capacity}), c.trace, c.size)
		lru := play(mustNew(t, Config{Policy: "lru", Capacity: c.capacity}), c.trace, c.size)
		t.Logf("%s: heat %.3f, lru %.3f", c.name, heat, lru)
		if heat < c.factor*lru {
			t.Errorf("%s: want %v times lru's hit ratio", c.name, c.factor)
		}
	}
}

func TestHotSetsSurviveASweep(t *testing.T) {
	const capacity, hot = 2000, 500
	trace := zipf(10_000, 120_000, 0.7)

	// The sweep comes all at once, or with other requests in between.
	for _, between := range []int{0, 1} {
		for _, policy := range []string{"heat", "lru"} {
			c := mustNew(t, Config{Policy: policy, Capacity: capacity})
			play(c, trace[:100_000], unit)
			for i := range 10 * capacity {
				c.Miss("sweep"+strconv.Itoa(i), 1, false)
				play(c, trace[100_000+i:][:between], unit)
			}

			kept := 0
			for i := range hot {
				if c.Contains(strconv.Itoa(i)) {
					kept++
				}
			}

			t.Logf("%s kept %d of the %d hottest", policy, kept, hot)
			if (kept >= hot*99/100) != (policy == "heat") {
				t.Error("heat should keep them, and lru should not")
			}
		}
	}
}

func TestSizeDecidesUnlessScoreIsPlain(t *testing.T) {
	for _, plain := range []bool{false, true} {
		c := mustNew(t, Config{Capacity: 100, PlainScore: plain})
		c.Restore(Set{Key: "large", Size: 50, Heat: 10})
		for i := range 10 {
			c.Restore(Set{Key: strconv.Itoa(i), Size: 10, Heat: 5})
		}
		if c.Contains("large") != plain {
			t.Errorf("PlainScore %v: holds %v", plain, c.Hottest(0))
		}
	}
}

func TestPeriodicReplacesOnlyAfterAPeriod(t *testing.T) {
	c := mustNew(t, Config{Policy: "periodic", Capacity: 2, Period: 10})
	play(c, []string{"cold", "warm", "warm"}, unit)
	if play(c, slices.Repeat([]string{"hot"}, 7), unit) > 0 || !c.Contains("cold") {
		t.Fatalf("within the period, the cache holds %v", c.Hottest(0))
	}
	if c.Miss("other", 1, false) || !c.Miss("hot", 1, false) || !c.Contains("warm") {
		t.Errorf("after the period, the cache holds %v", c.Hottest(0))
	}
}

func TestSLRUProtectsSetsUsedTwice(t *testing.T) {
	for policy, want := range map[string]bool{"slru": true, "lru": false} {
		c := mustNew(t, Config{Policy: policy, Capacity: 4})
		play(c, []string{"twice", "twice", "a", "b", "c", "d", "e"}, unit)
		if c.Contains("twice") != want {
			t.Errorf("%s holds %v", policy, c.Hottest(0))
		}
	}
}

func TestDecisionsAreRepeatable(t *testing.T) {
	trace := shifting(10_000, 3, 20_000)
	eachPolicy(t, func(t *testing.T, policy string) {
		a := mustNew(t, Config{Policy: policy, Capacity: 50 << 20})
		b := mustNew(t, Config{Policy: policy, Capacity: 50 << 20})
		if play(a, trace, mixed) != play(b, trace, mixed) || !slices.Equal(a.Hottest(0), b.Hottest(0)) {
			t.Error("two runs differ")
		}
	})
}

func TestSizerAgreesWithReplay(t *testing.T) {
	for _, c := range []struct {
		name     string
		trace    []string
		size     func(string) int64
		capacity int64
	}{
		{"small", zipf(5000, 300_000, 0.9), unit, 200},
		{"sampled", zipf(100_000, 800_000, 0.9), unit, 5000},
		{"mixed sizes", zipf(20_000, 500_000, 0.8), mixed, 50 << 20},
		{"after a change", append(zipf(10, 100_000, 1), zipf(20_000, 1_000_000, 0.5)...), unit, 1000},
	} {
		sizer := NewSizer(Config{Capacity: c.capacity})
		for _, key := range c.trace {
			sizer.Visit(key, c.size(key), 1)
		}

		recent := len(c.trace) - 100_000
		for i, got := range sizer.Estimates() {
			cache := mustNew(t, Config{Capacity: int64(sizerFactors[i] * float64(c.capacity))})
			play(cache, c.trace[:recent], c.size)
			want := play(cache, c.trace[recent:], c.size)
			t.Logf("%s, %v times: estimated %.3f, replayed %.3f", c.name, sizerFactors[i], got, want)
			if math.Abs(got-want) > 0.03 {
				t.Error("more than 3 points apart")
			}
			if n := sizer.models[i].entries.len; n > maxSampleSets {
				t.Errorf("the sample holds %d sets", n)
			}
		}
	}
}

func TestSizerCountsBatchedVisits(t *testing.T) {
	sizer := NewSizer(Config{Capacity: 100})
	if got := sizer.Estimates(); got != [3]float64{} {
		t.Errorf("estimates before any visit: %v", got)
	}
	sizer.Visit("k", 1, 4)
	if got := sizer.Estimates(); got != [3]float64{0.75, 0.75, 0.75} {
		t.Errorf("estimates after one miss and three hits: %v", got)
	}
}

// BenchmarkVisit times hits and misses as they come at Zipf 0.7, in a cache of a
// fifth of the keys.
func BenchmarkVisit(b *testing.B) {
	for _, sets := range []int{200, 2000, 20_000, 200_000} {
		// Keys lie in the order they are read, as they do in a request.
		trace := strings.Fields(strings.Join(zipf(5*sets, 1<<21, 0.7), " "))
		c := mustNew(b, Config{Capacity: int64(sets)})
		play(c, trace, unit)
		b.Run(strconv.Itoa(sets), func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if key := trace[i%len(trace)]; !c.Hit(key, 1) {
					c.Miss(key, 1, false)
				}
			}
		})
	}
}

func BenchmarkSizer(b *testing.B) {
	trace := zipf(100_000, 1<<20, 0.7)
	sizer := NewSizer(Config{Capacity: 20_000})
	for i := 0; b.Loop(); i++ {
		sizer.Visit(trace[i%len(trace)], 1, 1)
	}
}
