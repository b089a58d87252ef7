package hbase

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/share"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// An action weighs one, and one more for each weightBytes.
	weightBytes = 2 << 10
	// A heavier request gains little from company, and would hold it up.
	heaviestShared = 64
	sharedCallSize = 512
	// patience is how long a slow call holds up the next. Were it near the time that a
	// busy server takes, ever more and smaller calls would keep that server busy.
	patience = 40 * time.Millisecond

	// A server works through a call in order. Where actions wait for a disk, and
	// not for a processor, callers are better off on threads of their own. The sign
	// is slowCalls in a row, of telling size, that take slowAction for each action.
	slowAction   = time.Millisecond
	slowCalls    = 3
	tellingCall  = 8
	longestApart = 5 * time.Second
)

// sharedCalls lets concurrent callers' gets, or their mutations, travel to one
// server together. What is shared is one attempt: retries are each caller's own.
type sharedCalls struct {
	server *pool
	queue  share.Queue[[]*action]

	slowInARow atomic.Int32
	// apartUntil is when sharing resumes, or nil.
	apartUntil atomic.Pointer[time.Time]
}

func newSharedCalls(server *pool) *sharedCalls {
	s := &sharedCalls{server: server}
	s.queue = share.Queue[[]*action]{Send: s.send, Limit: sharedCallSize, Patience: patience}
	return s
}

// share makes one attempt at sorted actions beside those of other callers. It
// returns false, having done nothing, if they should go by themselves.
func (p *pool) share(ctx context.Context, actions []*action) bool {
	calls := p.reads
	if actions[0].write != nil {
		calls = p.writes
	}

	weight := 0
	for _, a := range actions {
		weight += 1 + a.size()/weightBytes
	}
	if weight > heaviestShared || calls.suspended() {
		return false
	}

	// The call goes on for the others if this caller leaves, so it gets copies.
	lent := actions
	if ctx.Done() != nil {
		lent = copyActions(actions)
	}

	if err := calls.queue.Do(ctx, lent, weight); err != nil {
		fail(actions, &networkError{address: p.address, err: ctx.Err(), sent: !errors.Is(err, share.ErrNotSent)})
		return true
	}

	for i, a := range actions {
		a.row, a.processed, a.err = lent[i].row, lent[i].processed, lent[i].err
	}
	return true
}

func (s *sharedCalls) send(ctx context.Context, requests [][]*action) {
	if len(requests) == 1 {
		s.server.sendInLanes(ctx, requests[0])
		return
	}

	actions := slices.Concat(requests...)
	sortActions(actions)

	started := time.Now()
	s.server.sendInLanes(ctx, actions)
	s.observe(len(actions), time.Since(started))

	// One bad action can fail a whole call, or a region's part of it. So no failure
	// is final here: each caller tries again by itself, as far as that is safe.
	for _, a := range actions {
		if a.err != nil {
			a.err = &reclassified{a.err, faultOf(a.err) | retryable}
		}
	}
}

func (s *sharedCalls) observe(actions int, took time.Duration) {
	switch {
	case actions < tellingCall:
	case took < time.Duration(actions)*slowAction:
		s.slowInARow.Store(0)
	case s.slowInARow.Add(1) >= slowCalls:
		// Long enough that trying again costs a small part of the time.
		s.apartUntil.Store(new(time.Now().Add(min(20*took, longestApart))))
	}
}

func (s *sharedCalls) suspended() bool {
	until := s.apartUntil.Load()
	return until != nil && time.Now().Before(*until)
}

// copyActions returns actions that share no bytes with their caller.
func copyActions(actions []*action) []*action {
	size := 0
	for _, a := range actions {
		size += len(a.key)
		if a.write != nil {
			size += a.write.size
		}
	}

	room := make(arena, 0, size)
	copies := make([]action, len(actions))
	for i, a := range actions {
		copies[i] = *a
		copies[i].key = room.keep(a.key)
		if a.write != nil {
			copies[i].write = new(*a.write)
			copies[i].write.Mutation = room.keepMutation(a.write.Mutation)
		}
	}
	return pointers(copies)
}

func pointers(actions []action) []*action {
	all := make([]*action, len(actions))
	for i := range actions {
		all[i] = &actions[i]
	}
	return all
}

// arena copies many small slices with one allocation.
type arena []byte

func (a *arena) keep(b []byte) []byte {
	*a = append(*a, b...)
	return slices.Clip((*a)[len(*a)-len(b):])
}

func (a *arena) keepMutation(original *store.Mutation) *store.Mutation {
	m := *original
	m.Key = a.keep(m.Key)
	m.IfAll = store.CloneTests(m.IfAll)
	if c := m.If; c != nil {
		m.If = &store.Condition{Family: a.keep(c.Family), Qualifier: a.keep(c.Qualifier), Value: a.keep(c.Value)}
	}

	m.Puts = slices.Clone(m.Puts)
	for i, c := range m.Puts {
		m.Puts[i] = store.Cell{Family: a.keep(c.Family), Qualifier: a.keep(c.Qualifier), Value: a.keep(c.Value), Timestamp: c.Timestamp}
	}

	m.Deletes = slices.Clone(m.Deletes)
	for i, t := range m.Deletes {
		m.Deletes[i].Family = a.keep(t.Family)
		m.Deletes[i].Qualifier = a.keep(t.Qualifier)
	}
	return &m
}
