package sim

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/membership"
)

// SessionTimeout is how long a silent member stays in the ring.
const SessionTimeout = 3 * time.Second

// quorum is the service that a process on a deposed leader is cut from.
const quorum = "quorum"

// zooKeeper is the ensemble, under the production membership.Tracker.
type zooKeeper struct {
	world   *World
	timeout time.Duration

	mu sync.Mutex
	// cleared counts how often the data has been, which names the ring.
	cleared  int
	mature   bool
	zxid     int64
	sessions []*session
	watchers []*registry
	// stale holds what a deposed leader knew, for each process that it has served.
	stale map[*Process]membership.Listing
}

func newZooKeeper(w *World) *zooKeeper {
	return &zooKeeper{world: w, timeout: SessionTimeout, mature: true, zxid: 1, stale: map[*Process]membership.Listing{}}
}

// registry is a process's link to the membership.
type registry struct {
	*membership.Tracker
	*Process
}

func (r *registry) Close() {}

// Read lets the dice, and not the scheduler, order those whom a new ring wakes together.
func (r *registry) Read(ctx context.Context) (*membership.View, error) {
	time.Sleep(r.world.diceNow(r.Name+taskOf(ctx)+"view").between(time.Microsecond, 20*time.Microsecond))
	return r.Tracker.Read(ctx)
}

// Registry returns a new link from the process to the membership.
func (p *Process) Registry() membership.Registry {
	z := p.world.zoo
	z.mu.Lock()
	defer z.mu.Unlock()

	r := &registry{Tracker: membership.Track(ensemble{p}, p.asSeen(z.listing())), Process: p}
	z.watchers = append(z.watchers, r)
	return r
}

// Members returns the names of the nodes in the ring.
func (w *World) Members() (names []string) {
	w.zoo.mu.Lock()
	defer w.zoo.mu.Unlock()
	for _, m := range w.zoo.listing().Members {
		names = append(names, m.Name)
	}
	return names
}

// ClearZooKeeper forgets every session, and counts transactions from the start again.
func (w *World) ClearZooKeeper() {
	z := w.zoo
	z.mu.Lock()
	defer z.mu.Unlock()

	w.ClearWitness()
	z.cleared++
	z.mature = false
	z.zxid = 0
	z.sessions = nil
	z.changed()
}

// Strand leaves the process for d with a leader that has been deposed and does not
// know it: its reads are answered as of now, and its writes never.
func (p *Process) Strand(d time.Duration) {
	z := p.world.zoo
	z.mu.Lock()
	defer z.mu.Unlock()

	if p.cutFor(quorum) <= 0 {
		z.stale[p] = z.listing()
	}
	p.Cut(quorum, d)
}

func (z *zooKeeper) listing() membership.Listing {
	listing := membership.Listing{Ring: membership.RingID(fmt.Sprint("ring-", z.cleared)), Zxid: z.zxid, Mature: z.mature}
	for _, s := range z.sessions {
		listing.Members = append(listing.Members, s.member)
	}
	return listing
}

// changed starts an epoch, which each process hears of in its own time.
func (z *zooKeeper) changed() {
	z.zxid++
	w := z.world
	listing := z.listing()
	w.Logf("epoch %d of %s has %d members", listing.Zxid, listing.Ring, len(listing.Members))

	z.watchers = slices.DeleteFunc(z.watchers, (*registry).Dead)
	for _, r := range z.watchers {
		d := w.diceNow(r.Name + "watch")
		delay := d.between(100*time.Microsecond, 5*time.Millisecond)
		w.mu.Lock()
		if w.weather.Slow > 0 && d.chance(0.3) {
			delay = d.between(delay, max(w.weather.Longest, delay))
		}
		w.mu.Unlock()

		w.running.Go(func() { r.notify(d, delay, listing) })
	}
}

func (r *registry) notify(d *dice, delay time.Duration, listing membership.Listing) {
	// A process that is cut off hears when the cut ends.
	for delay > 0 && wait.Sleep(r.life, delay) == nil {
		delay = min(max(r.cutFor(ZooKeeper), r.cutFor(quorum)), 500*time.Millisecond)
	}
	if !r.awake(d) || r.Hear(r.asSeen(listing)) {
		return
	}

	// Of another ring it must ask for itself.
	for r.Refresh(r.life) != nil || r.cutFor(quorum) > 0 {
		if wait.Sleep(r.life, d.between(50*time.Millisecond, 500*time.Millisecond)) != nil {
			return
		}
	}
}

func (z *zooKeeper) remove(s *session) {
	if i := slices.Index(z.sessions, s); i >= 0 {
		z.sessions = slices.Delete(z.sessions, i, i+1)
		z.changed()
	}
}

func (z *zooKeeper) expire(s *session) {
	for left := z.timeout; left > 0 && wait.Sleep(z.world.ctx, left) == nil; {
		z.mu.Lock()
		left = z.timeout - time.Since(s.heard)
		if left <= 0 {
			z.remove(s)
		}
		z.mu.Unlock()
	}
}

// ensemble is a process's connection to the zooKeeper.
type ensemble struct{ from *Process }

// request makes a call that needs a quorum.
func request[T any](ctx context.Context, p *Process, method string, serve func(z *zooKeeper) (T, error)) (T, error) {
	z := p.world.zoo
	return send(ctx, Call{From: p, To: ZooKeeper, Method: method, timeout: z.timeout}, func() (none T, _ error) {
		z.mu.Lock()
		defer z.mu.Unlock()
		if p.cutFor(quorum) > 0 {
			return none, errTimeout
		}
		return serve(z)
	})
}

func (e ensemble) List(ctx context.Context, proof bool) (membership.Listing, error) {
	p := e.from
	if proof {
		return request(ctx, p, "ProvedRead", func(z *zooKeeper) (membership.Listing, error) { return p.asSeen(z.listing()), nil })
	}

	z := p.world.zoo
	return send(ctx, Call{From: p, To: ZooKeeper, Method: "Read", timeout: z.timeout}, func() (membership.Listing, error) {
		z.mu.Lock()
		defer z.mu.Unlock()
		if p.cutFor(quorum) > 0 {
			return p.asSeen(z.stale[p]), nil
		}
		return p.asSeen(z.listing()), nil
	})
}

func (e ensemble) MarkMature(ctx context.Context, ring membership.RingID) error {
	_, err := request(ctx, e.from, "MarkMature", func(z *zooKeeper) (bool, error) {
		z.mature = z.listing().Ring == ring
		return true, nil
	})
	return err
}

func (e ensemble) Join(ctx context.Context, m membership.Member) (membership.Presence, error) {
	return request(ctx, e.from, "Join", func(z *zooKeeper) (membership.Presence, error) {
		s := &session{from: e.from, member: m, heard: time.Now()}
		z.sessions = append(z.sessions, s)
		z.changed()
		z.world.running.Go(func() { z.expire(s) })
		return s, nil
	})
}

// session is a member's presence.
type session struct {
	from   *Process
	member membership.Member
	// sent numbers the acknowledgements, which one session applies in order.
	sent atomic.Int64
	// These are guarded by the zooKeeper's mu.
	heard        time.Time
	ack, applied int64
}

func (s *session) request(ctx context.Context, method string, serve func(z *zooKeeper) bool) (bool, error) {
	return request(ctx, s.from, method, func(z *zooKeeper) (bool, error) {
		if !slices.Contains(z.sessions, s) {
			return false, membership.ErrExpired
		}
		s.heard = time.Now()
		return serve(z), nil
	})
}

func (s *session) Timeout() time.Duration { return s.from.world.zoo.timeout }

func (s *session) Prove(ctx context.Context) error {
	_, err := s.request(ctx, "Prove", func(*zooKeeper) bool { return true })
	return err
}

func (s *session) Ack(ctx context.Context, zxid int64) error {
	number := s.sent.Add(1)
	_, err := s.request(ctx, "Ack", func(*zooKeeper) bool {
		if number > s.applied {
			s.ack, s.applied = zxid, number
		}
		return true
	})
	return err
}

func (s *session) AnyAck(ctx context.Context, members []membership.Member, matches func(int64) bool) (bool, error) {
	return s.request(ctx, "Agreed", func(z *zooKeeper) bool {
		acks := map[uint64]int64{}
		for _, other := range z.sessions {
			acks[other.member.Incarnation] = other.ack
		}
		return slices.ContainsFunc(members, func(m membership.Member) bool { return matches(acks[m.Incarnation]) })
	})
}

func (s *session) Leave() {
	_, _ = s.request(context.Background(), "Leave", func(z *zooKeeper) bool {
		z.remove(s)
		return true
	})
}
