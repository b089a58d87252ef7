package hotcache

import (
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

var policyNames = []string{"heat", "periodic", "lru", "slru"}

func mustNew(t interface{ Fatal(...any) }, config Config) *Cache {
	c, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func eachPolicy(t *testing.T, test func(t *testing.T, policy string)) {
	for _, policy := range policyNames {
		t.Run(policy, func(t *testing.T) { test(t, policy) })
	}
}

// A mirror holds what a caller would believe resident, from results and OnEvict.
type mirror struct {
	cache    *Cache
	sizes    map[string]int64
	capacity int64
}

func anyKey(t *rapid.T) string { return strconv.Itoa(rapid.IntRange(0, 40).Draw(t, "key")) }
func anySize(t *rapid.T) int64 { return rapid.Int64Range(1, 300).Draw(t, "size") }

func (m *mirror) offer(t *rapid.T) {
	set := Set{anyKey(t), anySize(t), rapid.Float64().Draw(t, "heat"), rapid.Bool().Draw(t, "pinned")}
	delete(m.sizes, set.Key)
	var resident bool
	if rapid.Bool().Draw(t, "restore") {
		resident = m.cache.Restore(set)
	} else {
		resident = m.cache.Miss(set.Key, set.Size, set.Pinned)
	}

	if resident {
		m.sizes[set.Key] = set.Size
	}
}

func (m *mirror) hit(t *rapid.T) {
	key := anyKey(t)
	if got := m.cache.Hit(key, rapid.IntRange(-1, 500).Draw(t, "visits")); got != (m.sizes[key] > 0) {
		t.Fatalf("Hit(%q) = %v", key, got)
	}
}

func (m *mirror) resize(t *rapid.T) {
	key := anyKey(t)
	size := anySize(t)
	if m.sizes[key] > 0 {
		m.sizes[key] = size
	}
	m.cache.Resize(key, size)
}

func (m *mirror) remove(t *rapid.T) {
	key := anyKey(t)
	delete(m.sizes, key)
	m.cache.Remove(key)
}

func (m *mirror) setCapacity(t *rapid.T) {
	m.capacity = rapid.Int64Range(0, 2000).Draw(t, "capacity")
	m.cache.SetCapacity(m.capacity)
}

func (m *mirror) check(t *rapid.T) {
	sets := m.cache.Hottest(0)
	used := int64(0)
	for _, set := range sets {
		used += set.Size
		if set.Size != m.sizes[set.Key] || !m.cache.Contains(set.Key) || !(set.Heat >= 0) || math.IsInf(set.Heat, 0) {
			t.Fatalf("%+v is resident; the caller has %v", set, m.sizes)
		}
	}

	if len(sets) != len(m.sizes) || m.cache.Len() != len(sets) || m.cache.Used() != used || used > m.capacity {
		t.Fatalf("%v use %d of %d; the caller has %v", sets, m.cache.Used(), m.capacity, m.sizes)
	}
	if top := m.cache.Hottest(2); !slices.Equal(top, sets[:min(2, len(sets))]) || !slices.IsSortedFunc(sets, hotterFirst) {
		t.Fatalf("the hottest of %v are not %v", sets, top)
	}
}

func TestCallerAlwaysKnowsWhatIsResident(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy string) {
		rapid.Check(t, func(t *rapid.T) {
			m := &mirror{sizes: map[string]int64{}, capacity: 500}
			m.cache = mustNew(t, Config{
				Policy:     policy,
				Capacity:   m.capacity,
				Alpha:      rapid.SampledFrom([]float64{0, 0.3, 1}).Draw(t, "alpha"),
				Period:     rapid.IntRange(0, 3).Draw(t, "period"),
				PlainScore: rapid.Bool().Draw(t, "plain"),
				PinShare:   rapid.SampledFrom([]float64{0, 1}).Draw(t, "pin share"),
				OnEvict: func(key string) {
					if m.sizes[key] == 0 {
						t.Fatalf("evicted %q, which was not resident", key)
					}
					delete(m.sizes, key)
				},
			})

			t.Repeat(map[string]func(*rapid.T){
				"": m.check, "hit": m.hit, "resize": m.resize, "remove": m.remove, "capacity": m.setCapacity,
				"offer": func(t *rapid.T) {
					for range 5 {
						m.offer(t)
					}
				},
			})
		})
	})
}

func TestBadConfigsNameTheCause(t *testing.T) {
	for cause, config := range map[string]Config{
		`policy "fifo"`: {Policy: "fifo"},
		"capacity -1":   {Capacity: -1},
		"alpha NaN":     {Alpha: math.NaN()},
		"period -1":     {Period: -1},
		"share 2":       {PinShare: 2},
	} {
		if _, err := New(config); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
	}
}

func TestHeatFollowsTheFormulaAcrossRescaling(t *testing.T) {
	const alpha, period = 0.25, 10
	c := mustNew(t, Config{Policy: "periodic", Capacity: 10, Alpha: alpha, Period: period})
	c.Restore(Set{Key: "a", Size: 1})
	c.Restore(Set{Key: "b", Size: 1})
	score := 0.0
	for i := range 1000 {
		visits := i % 7
		c.Hit("a", visits)
		c.Hit("b", period-visits)
		score = alpha*float64(visits)/period + (1-alpha)*score
		sets := c.Hottest(0)
		heat := sets[slices.IndexFunc(sets, func(s Set) bool { return s.Key == "a" })].Heat

		// The period has just ended, so its visits are already discounted once.
		if got := heat / (1 - alpha) * alpha / period; math.Abs(got-score) > 1e-9 {
			t.Fatalf("period %d: score %v, want %v", i, got, score)
		}
	}
}

func TestPinnedSetsStayWithinTheirShare(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy string) {
		c := mustNew(t, Config{Policy: policy, Capacity: 100})
		for i := range 90 {
			c.Miss("pinned"+strconv.Itoa(i), 1, true)
		}

		play(c, zipf(1000, 30_000, 0.7), unit)
		pinned := slices.DeleteFunc(c.Hottest(0), func(s Set) bool { return !s.Pinned })

		// slru has a class of its own for the excess.
		if n := len(pinned); n < 50 || (n > 50 && policy != "slru") || n > 63 {
			t.Errorf("%d pinned sets are left", n)
		}
	})
}

func TestOversizedSetEvictsNothing(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy string) {
		c := mustNew(t, Config{Policy: policy, Capacity: 100})
		play(c, zipf(1000, 1000, 0.7), unit)
		if c.Miss("large", 51, true) || c.Miss("huge", math.MaxInt64, false) || c.Len() != 100 {
			t.Errorf("%d sets are left, using %d", c.Len(), c.Used())
		}
	})
}

func TestHeatOutlivesRemoval(t *testing.T) {
	c := mustNew(t, Config{Capacity: 1000})
	play(c, zipf(5000, 20_000, 0.7), unit)
	before := c.Hottest(1)[0]
	c.Remove(before.Key)
	c.Miss(before.Key, 1, false)
	if after := c.Hottest(1)[0]; after.Key != before.Key || after.Heat < before.Heat {
		t.Errorf("the hottest was %+v, and is %+v", before, after)
	}
}

func TestRestoredCacheIsAsWarm(t *testing.T) {
	trace := zipf(10_000, 105_000, 0.7)
	old := mustNew(t, Config{Capacity: 1000})
	restored := mustNew(t, Config{Capacity: 1000})
	play(old, trace[:100_000], unit)
	for _, set := range old.Hottest(0) {
		restored.Restore(set)
	}
	if !slices.Equal(old.Hottest(0), restored.Hottest(0)) {
		t.Error("heat changed on the way")
	}

	got := play(restored, trace[100_000:], unit)
	want := play(old, trace[100_000:], unit)
	if got < want-0.01 {
		t.Errorf("hit ratio %.3f after a restart, %.3f without", got, want)
	}
}

func TestHitAllocatesNothing(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy string) {
		c := mustNew(t, Config{Policy: policy, Capacity: 1000})
		play(c, zipf(10_000, 50_000, 0.7), unit)
		sets := c.Hottest(0)
		allocations := testing.AllocsPerRun(20, func() {
			for _, set := range sets {
				c.Hit(set.Key, 1)
			}
		})

		if allocations > 0 {
			t.Errorf("%v allocations in %d hits", allocations, len(sets))
		}
	})
}

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestOverheadCoversTheBookkeeping(t *testing.T) {
	trace := zipf(300_000, 400_000, 0.3)
	for _, sets := range []int64{20_000, 25_000, 45_000} {
		before := liveBytes()
		c := mustNew(t, Config{Capacity: sets})
		play(c, trace, unit)
		perSet := (liveBytes() - before) / int64(c.Len())
		t.Logf("%d sets: %d bytes each", c.Len(), perSet)
		if perSet > Overhead {
			t.Errorf("Overhead is only %d", Overhead)
		}
	}
	runtime.KeepAlive(trace)
}
