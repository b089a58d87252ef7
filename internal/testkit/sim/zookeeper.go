package sim

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/membership"
)

// SessionTimeout is how long a silent member stays in the ring.
const SessionTimeout = 3 * time.Second

// zooKeeper is the membership. It expires a session at the first moment that
// membership.Session allows.
type zooKeeper struct {
	world   *World
	timeout time.Duration

	mu       sync.Mutex
	epoch    int64
	sessions []*session
	watchers []*registry
}

type session struct {
	registry *registry
	member   membership.Member
	// sent numbers the acknowledgements, which one session applies in order.
	sent atomic.Int64
	// These are guarded by the zooKeeper's mu.
	heard        time.Time
	ack, applied int64
}

// registry is a process's link to the membership.
type registry struct {
	membership.Latest
	*Process
	zoo *zooKeeper
}

// Registry returns a new link from the process to the membership.
func (p *Process) Registry() membership.Registry {
	z := p.world.zoo
	r := &registry{Process: p, zoo: z}
	z.mu.Lock()
	defer z.mu.Unlock()
	z.watchers = append(z.watchers, r)
	r.Offer(z.epoch, z.members())
	return r
}

// Members returns the names of the nodes in the ring.
func (w *World) Members() (names []string) {
	w.zoo.mu.Lock()
	defer w.zoo.mu.Unlock()
	for _, m := range w.zoo.members() {
		names = append(names, m.Name)
	}
	return names
}

func (z *zooKeeper) members() (members []membership.Member) {
	for _, s := range z.sessions {
		members = append(members, s.member)
	}
	return members
}

// changed starts an epoch, which each process hears of in its own time.
func (z *zooKeeper) changed() {
	z.epoch++
	w := z.world
	epoch := z.epoch
	members := z.members()
	w.Logf("epoch %d has %d members", epoch, len(members))

	z.watchers = slices.DeleteFunc(z.watchers, (*registry).Dead)
	for _, r := range z.watchers {
		d := w.diceNow(r.Name + "watch")
		delay := d.between(100*time.Microsecond, 5*time.Millisecond)
		w.mu.Lock()
		if w.weather.Slow > 0 && d.chance(0.3) {
			delay = d.between(delay, max(w.weather.Longest, delay))
		}
		w.mu.Unlock()

		// A process that is cut off hears when the cut ends.
		w.running.Go(func() {
			for delay > 0 && wait.Sleep(r.life, delay) == nil {
				delay = min(r.cutFor(ZooKeeper), 500*time.Millisecond)
			}
			if r.awake(d) {
				r.Offer(epoch, members)
			}
		})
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

func request[T any](ctx context.Context, r *registry, method string, serve func() (T, error)) (T, error) {
	return send(ctx, Call{From: r.Process, To: ZooKeeper, Method: method, timeout: r.zoo.timeout}, func() (T, error) {
		r.zoo.mu.Lock()
		defer r.zoo.mu.Unlock()
		return serve()
	})
}

func (r *registry) Read(ctx context.Context) (*membership.View, error) {
	view, err := request(ctx, r, "Read", func() (*membership.View, error) {
		return &membership.View{Epoch: r.zoo.epoch, Members: r.zoo.members()}, nil
	})
	if err != nil {
		return nil, err
	}
	return r.Offer(view.Epoch, view.Members), nil
}

func (r *registry) Join(ctx context.Context, m membership.Member) (membership.Session, error) {
	s, err := request(ctx, r, "Join", func() (*session, error) {
		s := &session{registry: r, member: m, heard: time.Now()}
		r.zoo.sessions = append(r.zoo.sessions, s)
		r.zoo.changed()
		r.world.running.Go(func() { r.zoo.expire(s) })
		return s, nil
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (r *registry) Close() {}

func (s *session) request(ctx context.Context, method string, serve func(z *zooKeeper) bool) (bool, error) {
	return request(ctx, s.registry, method, func() (bool, error) {
		if !slices.Contains(s.registry.zoo.sessions, s) {
			return false, membership.ErrExpired
		}
		s.heard = time.Now()
		return serve(s.registry.zoo), nil
	})
}

func (s *session) Timeout() time.Duration { return s.registry.zoo.timeout }

func (s *session) Prove(ctx context.Context) error {
	_, err := s.request(ctx, "Prove", func(*zooKeeper) bool { return true })
	return err
}

func (s *session) Ack(ctx context.Context, epoch int64) error {
	number := s.sent.Add(1)
	_, err := s.request(ctx, "Ack", func(*zooKeeper) bool {
		if number > s.applied {
			s.ack, s.applied = epoch, number
		}
		return true
	})
	return err
}

func (s *session) Agreed(ctx context.Context, v *membership.View) (bool, error) {
	return s.request(ctx, "Agreed", func(z *zooKeeper) bool {
		for _, m := range v.Members {
			if !slices.ContainsFunc(z.sessions, func(other *session) bool { return other.member == m && other.ack == v.Epoch }) {
				return false
			}
		}
		return true
	})
}

func (s *session) Leave() {
	_, _ = s.request(context.Background(), "Leave", func(z *zooKeeper) bool {
		z.remove(s)
		return true
	})
}
