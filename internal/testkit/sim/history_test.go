package sim

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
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
	tallyFile = flag.String("tally", "", "a file to write the histories' tally to")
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

// mostFailures ends a run early.
const mostFailures = 3

// Goroutines that wake together race for the queues of shared calls, and on several cores
// any may win. So a history runs on one core, and more cores run more processes.
func TestHistories(t *testing.T) {
	var total Tally
	if runtime.GOMAXPROCS(0) == 1 || *logCalls {
		total = runHistoriesHere(t)
	} else {
		total = runHistoriesInProcesses(t)
	}

	if *tallyFile != "" {
		data, err := json.Marshal(total)
		if err := errors.Join(err, os.WriteFile(*tallyFile, data, 0o600)); err != nil {
			t.Fatal(err)
		}
		return
	}

	t.Logf("%+v", total)
	if untaken := total.Untaken(); *histories >= usualHistories && !t.Failed() && len(untaken) > 0 {
		t.Errorf("these paths were never taken: %v", untaken)
	}
}

func runHistoriesHere(t *testing.T) (total Tally) {
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))

	var log io.Writer
	if *logCalls {
		log = os.Stdout
	}

	failures := 0
	for n := 0; n < *histories && failures < mostFailures; n++ {
		seed := *firstSeed + uint64(n)
		outcome := runHistory(t, seed, log)
		total.Add(outcome.Tally)
		if broken := outcome.Violations; len(broken) > 0 {
			failures++
			t.Errorf("seed %d (%s):\n%s\nreplay: go test ./internal/testkit/sim -run Histories -histories 1 -seed %d -log",
				seed, outcome.Setting, strings.Join(broken[:min(len(broken), 3)], "\n"), seed)
		}
	}
	return total
}

func runHistoriesInProcesses(t *testing.T) (total Tally) {
	const batch = 25
	var begun, failures atomic.Int64
	var mu sync.Mutex
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		file := filepath.Join(t.TempDir(), "tally")
		workers.Go(func() {
			for failures.Load() < mostFailures {
				first := int(begun.Add(batch)) - batch
				if first >= *histories {
					return
				}

				tally, err := runProcess(t.Context(), *firstSeed+uint64(first), min(batch, *histories-first), file)
				if err != nil {
					failures.Add(1)
					t.Error(err)
				}

				mu.Lock()
				total.Add(tally)
				mu.Unlock()
			}
		})
	}

	workers.Wait()
	return total
}

// runProcess has this test's own binary run some histories on one core.
func runProcess(ctx context.Context, seed uint64, count int, tallyFile string) (tally Tally, err error) {
	self, err := os.Executable()
	if err != nil {
		return tally, err
	}

	child := exec.CommandContext(ctx, self, "-test.run=^TestHistories$", "-test.timeout=5m",
		fmt.Sprint("-seed=", seed), fmt.Sprint("-histories=", count), "-tally="+tallyFile)
	child.Env = append(os.Environ(), "GOMAXPROCS=1")
	if output, err := child.CombinedOutput(); err != nil {
		return tally, fmt.Errorf("the %d histories from seed %d: %w\n%s", count, seed, err, output)
	}

	data, err := os.ReadFile(tallyFile)
	if err == nil {
		err = json.Unmarshal(data, &tally)
	}
	return tally, err
}

// The seeds that do not replay have a crowd of goroutines waking in one nanosecond, as
// when a node dies under many edits, or many readers wait for one write.
func TestManySeedsReplayExactly(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))

	seeds := Seeds(24)
	found := map[uint64]uint64{} // seeds by trace
	for _, seed := range seeds {
		found[runHistory(t, seed, nil).Trace] = seed
	}
	if len(found) < len(seeds) {
		t.Fatal("two seeds have one trace, so it does not tell histories apart")
	}

	same := 0
	for trace, seed := range found {
		if runHistory(t, seed, nil).Trace == trace {
			same++
		}
	}

	t.Logf("%d of %d histories made the same calls at the same times twice", same, len(seeds))
	if 3*same < 2*len(seeds) {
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
