package sim

import (
	"context"
	"fmt"
	"io"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/hibase-db/hibase/internal/store/memstore"
)

// Weather is the share of calls that meet each fault.
type Weather struct {
	// Slow calls take up to Longest on the way there, or on the way back.
	Slow    float64
	Longest time.Duration
	// Failed calls are reported as failed, and have been applied, will be, or not.
	Failed float64
	// SlowOutcomes of writes are late or lost on their way to a node, besides.
	SlowOutcomes float64
	// SpareStore keeps calls to the store out of all that.
	SpareStore bool
}

// World is everything outside HiBase's own processes. It must be made, used and
// closed inside one synctest bubble.
type World struct {
	// Data is the store itself, which calls reach through Process.Store.
	Data *memstore.Store
	// Log, if set, gets a line for each call and event.
	Log io.Writer

	seed  uint64
	began time.Time
	// ctx ends when the world closes, which cuts every delay short.
	ctx  context.Context
	stop context.CancelFunc
	// running counts the calls on their way and the processes being torn down.
	running sync.WaitGroup
	zoo     *zooKeeper
	witness witness
	// observer, if set, sees every mutation as it is applied.
	observer atomic.Pointer[oracle]
	patches  patchLog
	// released names the processes that speak the first release's protocol.
	released []string

	tallying sync.Mutex
	tally    Tally

	mu        sync.Mutex
	weather   Weather
	traps     []*Trap
	recorders []func(Call)
	processes []*Process
	// listening holds the process at each node's address, and redis each server.
	listening map[string]*Process
	redis     map[string]*Redis
	// sent tells apart the like calls that are sent in the nanosecond sentAt.
	sent   map[uint64]uint64
	sentAt time.Duration
	calls  int64
	// trace sums a hash of every call and its time.
	trace uint64
}

// NewWorld returns a world in which nothing fails yet.
func NewWorld(seed uint64) *World {
	w := &World{
		Data: memstore.New(), seed: seed, began: time.Now(),
		listening: map[string]*Process{}, redis: map[string]*Redis{}, sent: map[uint64]uint64{},
	}
	w.ctx, w.stop = context.WithCancel(context.Background())
	w.zoo = newZooKeeper(w)
	return w
}

// SetWeather applies to the calls sent from now on.
func (w *World) SetWeather(weather Weather) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.weather = weather
}

// Close kills every process, and waits until all their goroutines have ended.
func (w *World) Close() {
	w.mu.Lock()
	processes := w.processes
	w.mu.Unlock()
	for _, p := range processes {
		p.Kill()
	}
	w.stop()
	w.running.Wait()
}

// heal ends every cut, and the loss of the catalog's table.
func (w *World) heal() {
	w.LoseCatalog(0)

	w.mu.Lock()
	defer w.mu.Unlock()
	for _, p := range w.processes {
		p.mu.Lock()
		clear(p.cutUntil)
		p.mu.Unlock()
	}
}

// Logf adds a line to the log.
func (w *World) Logf(format string, args ...any) {
	if w.Log != nil {
		fmt.Fprintf(w.Log, "%12.6f %s\n", time.Since(w.began).Seconds(), fmt.Sprintf(format, args...))
	}
}

// dice is a SplitMix64 generator, which costs nothing to seed.
type dice struct{ state uint64 }

// dice returns the generator of one actor, which no other may use.
func (w *World) dice(actor string) *dice {
	return &dice{w.seed*0x9e3779b97f4a7c15 ^ xxhash.Sum64String(actor)}
}

// diceNow returns a generator for one event of a kind.
func (w *World) diceNow(kind string) *dice {
	d := w.dice(kind)
	now := time.Since(w.began)

	w.mu.Lock()
	defer w.mu.Unlock()

	// Like events in one nanosecond get different dice, by their count.
	if now != w.sentAt {
		w.sentAt = now
		clear(w.sent)
	}

	w.sent[d.state]++
	d.state += w.sent[d.state] << 48
	d.state = d.next() ^ uint64(now)

	w.calls++
	w.trace += d.next()
	return d
}

func (d *dice) next() uint64 {
	d.state += 0x9e3779b97f4a7c15
	x := (d.state ^ d.state>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (d *dice) below(n int) int { return int(d.next() % uint64(n)) }

func (d *dice) fraction() float64 { return float64(d.next()>>11) / (1 << 53) }

func (d *dice) chance(p float64) bool { return d.fraction() < p }

// between gives every order of magnitude the same chance.
func (d *dice) between(least, most time.Duration) time.Duration {
	return time.Duration(float64(least) * math.Pow(float64(most)/float64(least), d.fraction()))
}

func pick[T any](d *dice, choices ...T) T { return choices[d.below(len(choices))] }
