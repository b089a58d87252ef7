package sim

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/share"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/catalog"
)

// sharingPatience is the HBase client's.
const sharingPatience = 2 * time.Millisecond

// sharedCalls are a process's queues for the store. As in the HBase client, the
// requests of concurrent callers travel in one call and meet one fate.
type sharedCalls struct {
	mu     sync.Mutex
	queues map[destination]*share.Queue[*member]
}

// destination is what the requests of one call have in common.
type destination struct {
	method string
	server int
	// catalog is on a server of its own, which can be lost alone.
	catalog bool
}

// member is one caller's part of a call.
type member struct {
	call Call
	// serve runs at the store. It returns what hands its result to the caller.
	serve func() (deliver func())
	// rank orders the members, whichever goroutine ran first.
	rank uint64
	err  error
}

func (s *sharedCalls) queue(to destination) *share.Queue[*member] {
	s.mu.Lock()
	defer s.mu.Unlock()

	if s.queues == nil {
		s.queues = map[destination]*share.Queue[*member]{}
	}
	if s.queues[to] == nil {
		s.queues[to] = &share.Queue[*member]{Send: sendTogether, Patience: sharingPatience}
	}
	return s.queues[to]
}

// sendShared is send for a call to a server of the store that others may join. Its
// error has share.ErrNotSent if the caller left in time.
func sendShared[T any](ctx context.Context, c Call, server int, serve func() (T, error)) (T, error) {
	// A trap is for one caller, and must not stop others.
	p := c.From
	if p.world.hasTraps() {
		return send(ctx, c, serve)
	}

	var result reply[T]
	d := p.world.diceNow(p.Name + taskOf(ctx) + "shares" + c.Method + c.Table)
	m := &member{call: c, rank: d.next(), serve: func() func() {
		value, err := serve()
		return func() { result = reply[T]{value, err} }
	}}

	// The dice, and not the scheduler, decide who comes first and who wakes first.
	jitter := func() { _ = wait.Sleep(ctx, d.between(time.Microsecond, 20*time.Microsecond)) }
	jitter()

	var none T
	queue := p.shared.queue(destination{method: c.Method, server: server, catalog: c.Table == catalog.Table})
	if err := queue.Do(ctx, m, 1); err != nil {
		return none, err
	}

	jitter()
	if m.err != nil {
		return none, m.err
	}
	return result.value, result.err
}

func sendTogether(ctx context.Context, members []*member) {
	slices.SortFunc(members, func(a, b *member) int { return cmp.Compare(a.rank, b.rank) })
	c := members[0].call
	for _, m := range members[1:] {
		c.Mutations = slices.Concat(c.Mutations, m.call.Mutations)
	}

	deliveries, err := send(ctx, c, func() (deliveries []func(), _ error) {
		for _, m := range members {
			deliveries = append(deliveries, m.serve())
		}
		return deliveries, nil
	})

	for _, m := range members {
		m.err = err
	}
	for _, deliver := range deliveries {
		deliver()
	}
}

func (w *World) hasTraps() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.traps) > 0
}
