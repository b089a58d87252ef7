package sim

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/store"
)

// The services that there is one of.
const (
	Store     = "store"
	ZooKeeper = "zookeeper"
)

var (
	errTimeout = errors.New("simulated timeout")
	errRefused = errors.New("simulated refusal of a connection")
	errKilled  = errors.New("the process has been killed")
)

// Call describes a request.
type Call struct {
	From *Process
	// To is the service, and Method what is asked of it.
	To, Method string
	// Table and Mutations are set for the store.
	Table     string
	Mutations []store.Mutation
	// Patches is set for a node's Patch.
	Patches noderpc.Patches

	// timeout is when the caller's library gives up by itself.
	timeout time.Duration
	// server is the process that answers, if it can freeze or die.
	server *Process
}

// fate is what the network does to a call.
type fate struct {
	there, back time.Duration
	// lost requests never arrive.
	lost bool
	// failAfter, if set, is when the caller is told of a failure, instead of a reply.
	failAfter time.Duration
}

func (w *World) fateOf(c *Call, d *dice) fate {
	const fastest, usual = 30 * time.Microsecond, 1500 * time.Microsecond
	w.mu.Lock()
	weather := w.weather
	w.mu.Unlock()

	f := fate{there: d.between(fastest, usual), back: d.between(fastest, usual)}

	if c.From.cutFor(c.To) > 0 {
		return fate{lost: true, failAfter: d.between(10*time.Millisecond, min(c.timeout, 3*time.Second))}
	}
	if lost := w.catalogLostFor(c); lost > 0 {
		return fate{lost: true, failAfter: min(lost, c.timeout)}
	}
	if weather.SpareStore && c.To == Store {
		return f
	}

	if d.chance(weather.Slow) {
		*pick(d, &f.there, &f.back) = d.between(usual, weather.Longest)
	}

	if c.onlyOutcomes() && d.chance(weather.SlowOutcomes) {
		f.there = pick(d, d.between(usual, 100*time.Millisecond), d.between(100*time.Millisecond, 2*time.Second))
		f.lost = d.chance(0.2)
	}

	if d.chance(weather.Failed) {
		f.failAfter = d.between(usual, 300*time.Millisecond)
		f.lost = d.chance(0.3)

		// Half of them arrive only after the caller has been told of the failure.
		if d.chance(0.5) {
			f.there = f.failAfter + d.between(usual, max(weather.Longest, usual))
		}
	}
	return f
}

type taskKey struct{}

// withTask names the calls under ctx, so that tasks which wake in one instant keep
// their own fates whichever runs first.
func withTask(ctx context.Context, name string) context.Context {
	return context.WithValue(ctx, taskKey{}, name)
}

func taskOf(ctx context.Context) string {
	name, _ := callersOf(ctx)[0].Value(taskKey{}).(string)
	return name
}

// delaysKey finds, in a context, a count of the calls under it that were slow.
type delaysKey struct{}

// countDelay charges a slow call to the statements that it was made for.
func countDelay(ctx context.Context) {
	for _, caller := range callersOf(ctx) {
		if delays, counted := caller.Value(delaysKey{}).(*atomic.Int64); counted {
			delays.Add(1)
		}
	}
}

type reply[T any] struct {
	value T
	err   error
}

// send carries a call to serve and its result back. Serve may run after send has
// returned, so it must use nothing that the caller may change.
func send[T any](ctx context.Context, c Call, serve func() (T, error)) (value T, err error) {
	p := c.From
	w := p.world
	trap := w.catch(c)
	if trap.is(StallBefore) {
		trap.hold(p.life)
	}

	// A frozen process sends once it thaws, and a dead one never.
	d := w.diceNow(p.Name + taskOf(ctx) + c.To + c.Method + c.Table)
	if !p.awake(d) || trap.is(Refuse) {
		time.Sleep(d.between(time.Millisecond, 10*time.Millisecond))
		if p.Dead() {
			time.Sleep(200 * time.Millisecond) // or its retries would spin until it is torn down
			return value, errKilled
		}
		return value, errRefused
	}
	if err := ctx.Err(); err != nil {
		return value, err
	}

	// The request travels by itself, so that it can arrive after its caller has given up.
	f := w.fateOf(&c, d)
	if trap.is(LandLate) || trap.is(LoseReply) {
		f.failAfter = 10 * time.Millisecond
	}

	if f.lost && len(c.Patches.Outcomes) > 0 {
		w.count(func(t *Tally) { t.LostOutcomes++ })
	}

	replies := make(chan reply[T], 1)
	if !f.lost {
		own := &dice{d.next()}
		w.running.Go(func() { deliver(&c, own, f, trap, serve, replies) })
	}
	if f.failAfter > 0 {
		c.timeout = min(c.timeout, f.failAfter)
	}

	sent := time.Now()
	timeout := time.NewTimer(c.timeout)
	defer timeout.Stop()

	select {
	case r := <-replies:
		value, err = r.value, r.err
	case <-timeout.C:
		err = errTimeout
	case <-ctx.Done():
		err = ctx.Err()
	}

	if time.Since(sent) > 10*time.Millisecond {
		countDelay(ctx)
	}

	// Nor does a frozen or dead process hear the reply.
	if trap.is(StallAfter) {
		trap.hold(p.life)
	}
	if !p.awake(d) {
		var none T
		return none, errKilled
	}
	if err != nil && w.Log != nil {
		w.Logf("%s hears from %s.%s %s: %v", p.Name, c.To, c.Method, c.Table, err)
	}
	return value, err
}

func deliver[T any](c *Call, d *dice, f fate, trap *Trap, serve func() (T, error), replies chan<- reply[T]) {
	w := c.From.world
	if trap.is(LandLate) {
		trap.hold(w.ctx)
	}

	w.sleep(f.there)
	r := reply[T]{err: errRefused}
	if c.server == nil || c.server.awake(d) {
		if w.Log != nil {
			w.Logf("%s -> %s.%s %s%s", c.From.Name, c.To, c.Method, c.Table, describeMutations(c.Mutations))
		}
		r.value, r.err = serve()
		if c.server != nil && !c.server.awake(d) {
			r = reply[T]{err: errRefused}
		}
	}

	// The caller of a failed call gets no reply, though the call was served.
	if f.failAfter == 0 {
		w.sleep(f.back)
		replies <- r
	}
}

// sleep waits for d, or if that is long, until the world closes.
func (w *World) sleep(d time.Duration) {
	if d < 10*time.Millisecond {
		time.Sleep(d)
	} else {
		_ = wait.Sleep(w.ctx, d)
	}
}

// tell is send for a call without a result.
func tell(ctx context.Context, c Call, serve func() error) error {
	_, err := send(ctx, c, func() (struct{}, error) { return struct{}{}, serve() })
	return err
}
