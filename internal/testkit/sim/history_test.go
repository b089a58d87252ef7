package sim

import (
	"context"
	"flag"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// usualHistories are enough to take every path.
const usualHistories = 100

var (
	histories = flag.Int("histories", usualHistories, "how many histories to run")
	firstSeed = flag.Uint64("seed", 1, "the seed of the first history; each next one adds 1")
	logCalls  = flag.Bool("log", false, "print every call and event of the histories")
)

// Seeds returns the seeds for a slower test, which gets more in a long run.
func Seeds(least int) (seeds []uint64) {
	for i := range max(least, *histories/400) {
		seeds = append(seeds, *firstSeed+uint64(i))
	}
	return seeds
}

func runHistory(t *testing.T, seed uint64, log io.Writer) (outcome Outcome) {
	synctest.Test(t, func(*testing.T) { outcome = History(seed, log) })
	return outcome
}

func TestHistories(t *testing.T) {
	const mostFailures = 3
	defer debug.SetGCPercent(debug.SetGCPercent(800))

	var log io.Writer
	if *logCalls {
		log = os.Stdout
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	}

	var begun, failures atomic.Int64
	var mu sync.Mutex
	var total Tally
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := begun.Add(1); n <= int64(*histories) && failures.Load() < mostFailures; n = begun.Add(1) {
				seed := *firstSeed + uint64(n-1)
				outcome := runHistory(t, seed, log)
				if broken := outcome.Violations; len(broken) > 0 {
					failures.Add(1)
					t.Errorf("seed %d (%s):\n%s\nreplay: go test ./internal/testkit/sim -run Histories -histories 1 -seed %d -log",
						seed, outcome.Setting, strings.Join(broken[:min(len(broken), 3)], "\n"), seed)
				}

				mu.Lock()
				total.Add(outcome.Tally)
				mu.Unlock()
			}
		})
	}

	workers.Wait()
	t.Logf("%+v", total)
	if untaken := total.Untaken(); *histories >= usualHistories && !t.Failed() && len(untaken) > 0 {
		t.Errorf("these paths were never taken: %v", untaken)
	}
}

// A history is found on any number of cores, and replayed on one. The seeds that do
// not replay have a crowd of goroutines waking in one nanosecond, as when a node dies
// under many edits.
func TestManySeedsReplayExactly(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(800))

	seeds := Seeds(24)
	found := map[uint64]uint64{} // seeds by trace
	for _, seed := range seeds {
		found[runHistory(t, seed, nil).Trace] = seed
	}
	if len(found) < len(seeds) {
		t.Fatal("two seeds have one trace, so it does not tell histories apart")
	}

	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	same := 0
	for trace, seed := range found {
		if runHistory(t, seed, nil).Trace == trace {
			same++
		}
	}

	t.Logf("%d of %d histories made the same calls at the same times twice", same, len(seeds))
	if 4*same < len(seeds) {
		t.Error("too few seeds replay: something new depends on chance, or on the order of a map")
	}
}

// The bursts follow each other so closely that the faults end in the middle of one.
func TestNoMischiefFollowsTheEndOfTheFaults(t *testing.T) {
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			h := &history{World: NewWorld(seed)}
			defer h.Close()

			storm, calm := context.WithTimeout(h.ctx, time.Second)
			defer calm()
			h.storm = storm
			h.clients = h.addMachines(h.dice("clients"), "client", 1)
			h.mischiefEvery = time.Microsecond
			h.mischiefs = []mischief{{"look at the clock", func(*history, *dice) {
				if storm.Err() != nil {
					t.Errorf("seed %d: mischief followed the end", seed)
				}
			}}}

			h.makeMischief(h.dice("mischief"))
			h.actors.Wait()
			if h.tally.Mischiefs == 0 {
				t.Errorf("seed %d: there was no mischief", seed)
			}
		})
	}
}
