//go:build integration

package it

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/measure/cachesim"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
	"github.com/hibase-db/hibase/valuetable"
)

const (
	// recoveryTime is the promise for a restart and for a change of the ring.
	recoveryTime = 10 * time.Second
	// The shared table has a hundred MiB in sets of 4 KB.
	heatKeys = 22_000
)

func TestCacheOnOwnNodes(t *testing.T) {
	stopClusterNodes(t)
	s := newEvenSets(t, heatKeys, 4, 1000)
	cost := s.setCost(t)
	t.Run("AgreesWithTheSimulator", func(t *testing.T) { s.compareWithSimulator(t, shopTrace(), 600, cost) })
	t.Run("StaysHotUnderWrites", func(t *testing.T) { s.compareWithWrites(t, cost) })
	t.Run("RestartsWarm", s.restartWarm)
	t.Run("HandsHeatToAFourthNode", s.addFourthNode)
	t.Run("PinsWarmsAndKeepsOut", s.pinWarmAndKeepOut)
	t.Run("SpillsToDisk", func(t *testing.T) { s.spillToDisk(t, cost) })
}

// shopTrace mixes lasting favourites, favourites of the hour and quick returns.
func shopTrace() []int {
	const keys, requests = 4000, 24_000
	trace := zipfKeys(1, keys, requests, 0.8)
	passing := zipfKeys(2, 300, requests, 0.8)
	random := rand.New(rand.NewPCG(3, 0))
	for i := range trace {
		switch draw := random.IntN(10); {
		case draw < 3:
			trace[i] = keys + i/4000*300 + passing[i]
		case draw < 5 && i > 200:
			trace[i] = trace[i-1-random.IntN(200)]
		}
	}

	return trace
}

func simulated(t testing.TB, trace []int, capacity int) float64 {
	var text strings.Builder
	for _, key := range trace {
		fmt.Fprintln(&text, key)
	}
	result, err := cachesim.Replay(strings.NewReader(text.String()), "heat", capacity)
	succeed(t, err)
	return result.HitRatio()
}

func expectNear(t testing.TB, what string, got, want, points float64) {
	t.Helper()
	t.Logf("%s: %.1f%% against %.1f%%", what, 100*got, 100*want)
	if !(math.Abs(got-want) <= points/100) {
		t.Errorf("that is over %v points apart", points)
	}
}

// compareWithSimulator gives three nodes room for capacity sets between them.
func (s evenSets) compareWithSimulator(t testing.TB, trace []int, capacity int, cost int64) {
	s.startRing(t, 3, hibase.NodeOptions{CacheSize: int64(capacity) / 3 * cost})
	live := s.hitRatio(t, trace)
	expectNear(t, "live and simulated", live, simulated(t, trace, capacity), 2)
	time.Sleep(100 * time.Millisecond) // for the last reports
	status := s.status(t)
	expectNear(t, "shown by status and seen by the client", status.HitRatio, live, 1)
	var advice hibase.Sizing
	for _, node := range status.Nodes {
		share := float64(node.Hits+node.Misses) / float64(len(trace))
		advice.Half += share * node.Sizing.Half
		advice.Twice += share * node.Sizing.Twice
		advice.FourTimes += share * node.Sizing.FourTimes
	}

	expectNear(t, "advised and simulated for half the memory", advice.Half, simulated(t, trace, capacity/2), 3)
	expectNear(t, "for twice", advice.Twice, simulated(t, trace, capacity*2), 3)
	expectNear(t, "for four times", advice.FourTimes, simulated(t, trace, capacity*4), 3)
}

func (s evenSets) compareWithWrites(t *testing.T, cost int64) {
	const keys, skew = 3000, 0.99
	s.startRing(t, 3, hibase.NodeOptions{CacheSize: keys / 5 / 3 * cost})
	s.heatUp(t, zipfKeys(1, keys, 20_000, skew))
	readOnly := s.hitRatio(t, zipfKeys(2, keys, 8000, skew))
	mixed := zipfKeys(3, keys, 8000, skew)
	for i := 0; i < len(mixed); i += 20 {
		mixed[i] = ^mixed[i]
	}
	expectNear(t, "with 5% writes and with none", s.hitRatio(t, mixed), readOnly, 5)
}

// steadyHitRatio fills the cache with Zipf traffic, and measures it.
func (s evenSets) steadyHitRatio(t *testing.T) float64 {
	s.heatUp(t, zipfKeys(1, s.keys, 3*s.keys, 0.7))
	for _, node := range s.status(t).Nodes {
		if node.Bytes < node.Capacity*95/100 {
			t.Fatalf("%s holds only %d of %d bytes", node.Name, node.Bytes, node.Capacity)
		}
	}
	return s.hitRatio(t, zipfKeys(2, s.keys, 2000, 0.7))
}

// awaitHitRatio samples too slowly for its own misses to fill the cache.
func (s evenSets) awaitHitRatio(t *testing.T, since time.Time, goal float64) {
	for trace := range slices.Chunk(zipfKeys(3, s.keys, 10_000, 0.7), 500) {
		time.Sleep(time.Second)
		ratio := s.hitRatio(t, trace)
		t.Logf("%.1f%% after %v", 100*ratio, time.Since(since).Round(100*time.Millisecond))
		if time.Since(since) > recoveryTime {
			t.Fatalf("the hit ratio is not back at %.1f%% in %v", 100*goal, recoveryTime)
		}
		if ratio >= goal {
			return
		}
	}
}

func (s evenSets) restartWarm(t *testing.T) {
	options := hibase.NodeOptions{CacheSize: 64 << 20}
	node := s.startRing(t, 1, options)[0]
	steady := s.steadyHitRatio(t)
	t.Logf("%.1f%% with %d sets", 100*steady, s.status(t).Nodes[0].Sets)
	succeed(t, node.Close())
	const changed = 1234
	mustRun(t, s, "UPDATE %s SET n = %d WHERE k = %d", s.table, changed, firstKey)
	restarted := time.Now()
	startNode(t, 1, options)
	s.awaitHitRatio(t, restarted, 0.9*steady)
	if answer, err := s.ask(t.Context(), 0); err != nil || !answer.cached() || answer.rows[0][0] != changed {
		t.Errorf("the set that changed while the node was away gave %+v, %v", answer, err)
	}
}

func (s evenSets) addFourthNode(t *testing.T) {
	testcluster.Start(t, "redis-4")
	options := hibase.NodeOptions{CacheSize: 16 << 20}
	inspector := openEngine(t, 0)
	s.startRing(t, 3, options)
	steady := s.steadyHitRatio(t)
	three := inspector.Registry.Last()
	t.Logf("%.1f%% on three nodes", 100*steady)
	added := time.Now()
	startNode(t, 4, options)
	s.awaitRing(t, 4)
	s.awaitHitRatio(t, added, steady-0.03) // a sample's own error

	four := inspector.Registry.Last()
	table := inspector.definition(t, s.table)
	buckets := valuetable.BucketsOf(table, table.Indexes[0])
	moved := 0
	for key := range s.keys {
		bucket, _ := buckets.Holding(entryKey(table, table.Indexes[0], int64(firstKey+key)))
		if id := buckets.ID(bucket); three.Members[three.Ring().Owner(id)].Name != four.Members[four.Ring().Owner(id)].Name {
			moved++
		}
	}

	t.Logf("%d of %d sets moved", moved, s.keys)
	if moved == 0 || moved > s.keys*30/100 {
		t.Error("want some, and at most 30%")
	}
}

func (s evenSets) pinWarmAndKeepOut(t *testing.T) {
	const rows = 200
	table := s.newTable(t, "modes", "id INTEGER PRIMARY KEY, pin INTEGER, heat INTEGER, off INTEGER")
	var values []string
	for id := range rows {
		values = append(values, fmt.Sprintf("(%d, %[1]d, %[1]d, %[1]d)", id))
	}

	mustRun(t, s, "INSERT INTO %s VALUES %s", table, strings.Join(values, ", "))
	modes := []string{"pin", "heat", "off"}
	inTurn(t, len(modes), func(i int) error {
		_, err := s.Exec(t.Context(), fmt.Sprintf("CREATE INDEX %s_%s ON %[1]s (%[2]s) WITH (granularity = 'exact', cache = '%[2]s')", table, modes[i]))
		return err
	})

	s.startRing(t, 3, hibase.NodeOptions{CacheSize: 1 << 20})
	hits := func(mode string, low, high int) int {
		answer := mustRun(t, s, "SELECT id FROM %s WHERE %s BETWEEN %d AND %d", table, mode, low, high)
		if len(answer.rows) != high-low+1 || answer.Index != table+"_"+mode {
			t.Fatalf("%d rows by %q", len(answer.rows), answer.Index)
		}
		return answer.CacheHits
	}

	if warmed, err := s.Warm(t.Context(), table+"_pin", "", nil); err != nil || warmed != rows {
		t.Fatalf("Warm = %d, %v", warmed, err)
	}
	if warmed, err := s.Warm(t.Context(), table+"_heat", "heat < 50", nil); err != nil || warmed != 50 {
		t.Fatalf("Warm of a range = %d, %v", warmed, err)
	}

	inside := hits("heat", 0, 49)
	outside := hits("heat", 50, 99)
	if inside != 50 || outside != 0 {
		t.Errorf("%d hits inside the warmed range, and %d outside", inside, outside)
	}
	if hits("off", 0, 9)+hits("off", 0, 9) > 0 {
		t.Error("an index that is kept out was cached")
	}
	if _, err := s.Warm(t.Context(), table+"_off", "", nil); err == nil {
		t.Error("an index that is kept out was warmed")
	}

	s.heatUp(t, zipfKeys(1, 800, 60_000, 0.1))
	pinned := hits("pin", 0, rows-1)
	other := hits("heat", 0, 49)
	if pinned != rows || other > 5 {
		t.Errorf("hotter traffic left %d of %d pinned sets, and %d of 50 others", pinned, rows, other)
	}
}

func (s evenSets) spillToDisk(t *testing.T, cost int64) {
	const keys = 1000
	s.startRing(t, 1, hibase.NodeOptions{CacheSize: keys / 10 * cost, DiskCache: t.TempDir(), DiskCacheSize: 64 << 20})
	all := rand.Perm(keys)
	s.hitRatio(t, all)
	ratio := s.hitRatio(t, all)
	levels := s.status(t).Levels
	t.Logf("%.1f%% with a tenth in Redis; %+v", 100*ratio, levels)
	if ratio < 0.95 || levels.Disk < levels.Redis {
		t.Error("the disk does not serve what Redis has no room for")
	}

	const changed = 4321
	mustRun(t, s, "UPDATE %s SET n = %d WHERE k < %d", s.table, changed, firstKey+keys/5)
	inTurn(t, 2*keys/5, func(i int) error {
		answer, err := s.ask(t.Context(), i%(keys/5))
		if err == nil && answer.rows[0][0] != changed {
			err = fmt.Errorf("a stale set: %+v", answer)
		}
		return err
	})
}
