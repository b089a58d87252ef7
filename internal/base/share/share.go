// Package share lets requests that are made at the same time travel in one call.
//
// A request that finds no call in flight is sent at once, alone, on its caller's
// goroutine. Those that arrive meanwhile go together when that call ends. So nobody
// waits for a timer, batches grow with the load, and a request never joins a call
// that has already been sent.
//
// Callers that one answer has woken come back within microseconds of each other. So
// where calls have lately been shared, the next first lets runnable goroutines run.
package share

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"
)

// ErrNotSent is in the error of a request that gave up while it was still waiting.
var ErrNotSent = errors.New("nothing was sent")

// Queue gathers the requests for one server. It is ready once its exported fields
// are set.
type Queue[Request any] struct {
	// Send makes one call, and leaves each request's result in that request. Its
	// context ends when no caller waits any more, and has the values of a lone caller's.
	Send func(ctx context.Context, requests []Request)
	// Limit is the most weight in a call of several requests; zero is no limit.
	Limit int
	// Patience is how long a slow call holds up the next; zero is to its end.
	Patience time.Duration

	mu sync.Mutex
	// turn numbers the calls, and busy says that the latest is in flight.
	turn    uint64
	busy    bool
	waiting []*call[Request]
	// crowd is above zero while recent calls have had company.
	crowd int
	// overtaking runs while requests wait.
	overtaking *time.Timer
}

// call is the requests that go together.
type call[Request any] struct {
	members []*member[Request]
	weight  int
	// cancel is set once the call is sent, and callers counts who still waits then.
	cancel  context.CancelFunc
	callers int
	done    chan struct{}
}

type member[Request any] struct {
	request Request
	ctx     context.Context
}

// Do returns nil once Send has dealt with the request. If ctx ends first and the
// error does not have ErrNotSent, Send may still be using the request.
func (q *Queue[Request]) Do(ctx context.Context, request Request, weight int) error {
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("%w: %w", ErrNotSent, err)
	}

	q.mu.Lock()
	if !q.busy {
		q.busy = true
		q.turn++
		turn := q.turn
		if q.crowd == 0 {
			q.mu.Unlock()
			q.sendAlone(ctx, request, turn)
			return nil
		}
		go q.drain(turn)
	}

	m := &member[Request]{request, ctx}
	c := q.join(m, weight)
	q.mu.Unlock()

	select {
	case <-c.done:
		return nil
	case <-ctx.Done():
		return q.leave(c, m, weight, ctx.Err())
	}
}

func (q *Queue[Request]) sendAlone(ctx context.Context, request Request, turn uint64) {
	q.Send(ctx, []Request{request})

	q.mu.Lock()
	defer q.mu.Unlock()

	switch {
	case q.turn != turn:
	case len(q.waiting) == 0:
		q.endTurn()
	default:
		go q.drain(turn)
	}
}

// join adds a request to the last waiting call, or to a new one if that is full.
func (q *Queue[Request]) join(m *member[Request], weight int) *call[Request] {
	last := len(q.waiting) - 1
	if last < 0 || (q.Limit > 0 && q.waiting[last].weight+weight > q.Limit) {
		q.waiting = append(q.waiting, &call[Request]{done: make(chan struct{})})
		last++
	}
	if q.overtaking == nil {
		q.startOvertaking()
	}

	c := q.waiting[last]
	c.members = append(c.members, m)
	c.weight += weight
	c.callers++
	return c
}

func (q *Queue[Request]) leave(c *call[Request], m *member[Request], weight int, cause error) error {
	q.mu.Lock()
	defer q.mu.Unlock()

	c.callers--
	if c.cancel != nil {
		if c.callers == 0 {
			c.cancel()
		}
		return cause
	}

	c.members = slices.DeleteFunc(c.members, func(other *member[Request]) bool { return other == m })
	c.weight -= weight
	if c.callers == 0 {
		q.waiting = slices.DeleteFunc(q.waiting, func(other *call[Request]) bool { return other == c })
	}
	return fmt.Errorf("%w: %w", ErrNotSent, cause)
}

func (q *Queue[Request]) startOvertaking() {
	if q.Patience > 0 {
		turn := q.turn
		q.overtaking = time.AfterFunc(q.Patience, func() { q.drain(turn) })
	}
}

func (q *Queue[Request]) endTurn() {
	if q.overtaking != nil {
		q.overtaking.Stop()
		q.overtaking = nil
	}
	q.turn++
	q.busy = len(q.waiting) > 0
}

// next ends a turn, unless it has been ended, and returns what makes the next call
// and tells that call's turn. It returns nil if there is none to make.
func (q *Queue[Request]) next(ended uint64) (send func() uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()

	if q.turn != ended {
		return nil
	}
	q.endTurn()
	if !q.busy {
		return nil
	}

	const crowdMemory = 4
	c := q.waiting[0]
	q.crowd = max(q.crowd-1, 0)
	if len(c.members) > 1 {
		q.crowd = crowdMemory
	}

	q.waiting = slices.Delete(q.waiting, 0, 1)
	if len(q.waiting) > 0 {
		q.startOvertaking()
	}

	ctx := context.WithoutCancel(c.members[0].ctx)
	if len(c.members) > 1 {
		ctx = context.WithValue(context.Background(), callersKey{}, callers(c))
	}

	turn := q.turn
	ctx, cancel := context.WithCancel(ctx)
	c.cancel = cancel
	return func() uint64 {
		defer close(c.done)
		defer cancel()

		requests := make([]Request, len(c.members))
		for i, m := range c.members {
			requests[i] = m.request
		}
		q.Send(ctx, requests)
		return turn
	}
}

// drain ends a turn, and makes calls for as long as each leaves requests waiting.
func (q *Queue[Request]) drain(turn uint64) {
	for {
		runtime.Gosched()
		send := q.next(turn)
		if send == nil {
			return
		}
		turn = send()
	}
}

type callersKey struct{}

// callers is a call of any type of request.
type callers interface{ contexts() []context.Context }

func (c *call[Request]) contexts() []context.Context {
	all := make([]context.Context, len(c.members))
	for i, m := range c.members {
		all[i] = m.ctx
	}
	return all
}

// Callers returns, to a Send of several requests, the context of each. It tells whom a
// call is made for, and is nil for a lone request.
func Callers(ctx context.Context) []context.Context {
	if c, shared := ctx.Value(callersKey{}).(callers); shared {
		return c.contexts()
	}
	return nil
}
