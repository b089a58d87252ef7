package node

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/setstore"
)

const (
	// longestLease is the node's lease, unless half its session timeout is less.
	longestLease = membership.LongestLease
	// renewalsPerLease leaves room for a few renewals to fail.
	renewalsPerLease = 6
	// callTimeout bounds a call to the membership.
	callTimeout = 2 * time.Second
)

// incarnation is a node's time in the ring under one session and one set store lease.
type incarnation struct {
	node     *Node
	member   membership.Member
	setStore setstore.Store
	session  membership.Session
	// ctx ends with the incarnation, and fail ends it.
	ctx     context.Context
	fail    context.CancelCauseFunc
	workers sync.WaitGroup

	// These tell their loops that there is work.
	wakeQueue, wakeRefill, wakeLedgers chan struct{}
	// storeLeaseEnd is the latest that the set store's lease can end, by our clock.
	storeLeaseEnd time.Time
	// renewalInDoubt says that a renewal may still be on its way to the set store.
	renewalInDoubt bool

	mu sync.Mutex
	// view is the epoch being served, nil between epochs; self is our place in it.
	view     *membership.View
	self     int
	leaseEnd time.Time
	capacity int64
	policy   *hotcache.Cache
	sizer    *hotcache.Sizer
	// sets lacks the rows that are at rest.
	sets         map[string]*set
	residentRows int
	// patched lists the sets that have a ledger.
	patched []*set
	// readerWaited is when a fetch last met a hold.
	readerWaited time.Time
	// due holds when each resident set that the set store lacks is to be read again,
	// and warming those to prefetch, hottest first.
	due     map[string]time.Time
	warming []string
	holders map[uint64]*holder
	// noted are the holders that have a bit in the notes of rows at rest.
	noted [noteBits]*holder
	queue queue
}

func newIncarnation(n *Node, member membership.Member, own setstore.Store) *incarnation {
	s := &incarnation{
		node: n, member: member, setStore: own, capacity: n.Policy.Capacity,
		wakeQueue: make(chan struct{}, 1), wakeRefill: make(chan struct{}, 1), wakeLedgers: make(chan struct{}, 1),
		sets: map[string]*set{}, due: map[string]time.Time{}, holders: map[uint64]*holder{},
	}

	s.ctx, s.fail = context.WithCancelCause(context.Background())
	config := n.Policy
	if room := own.Room(); room > 0 && room < s.capacity {
		n.Logger.Warn("the cache is smaller than asked, to fit Redis's maxmemory", "bytes", room)
		s.capacity, config.Capacity = room, room
	}

	s.sizer = hotcache.NewSizer(config)
	s.policy, _ = hotcache.New(config) // Start has tried this configuration
	s.policy.OnEvictNoted(s.evicted)
	return s
}

// run serves until the incarnation fails or ctx ends, and returns why.
func (s *incarnation) run(ctx context.Context) error {
	defer s.setStore.Close()
	defer s.fail(nil)

	if err := s.join(ctx); err != nil {
		return err
	}

	s.node.incarnation.Store(s)
	for _, loop := range []func(){s.keepLease, s.followRing, s.applyQueue, s.refill, s.keepLedgers, s.tidy} {
		s.workers.Go(loop)
	}

	select {
	case <-ctx.Done():
	case <-s.ctx.Done():
	}

	s.saveHeat()
	s.leave()
	return context.Cause(s.ctx)
}

func (s *incarnation) join(ctx context.Context) error {
	// An earlier run of this node may still hold its place, and its lease.
	for {
		view, err := s.node.Registry.Read(ctx)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(view.Members, func(m membership.Member) bool { return m.Name == s.member.Name }) {
			break
		}
		if err := wait.For(ctx, view.Replaced); err != nil {
			return err
		}
	}

	err := s.setStore.Sweep(ctx)
	if err == nil {
		s.session, err = s.node.Registry.Join(ctx, s.member)
	}
	return err
}

// leave gives up the session only once nothing is served in this incarnation's name.
func (s *incarnation) leave() {
	s.mu.Lock()
	s.view = nil
	s.fail(nil)
	holders := s.dismissHolders()
	writes := s.openHolds(func(string) bool { return true })
	s.mu.Unlock()

	s.workers.Wait()

	ctx, cancel := context.WithDeadline(context.Background(), s.storeLeaseEnd)
	defer cancel()

	if s.renewalInDoubt || s.setStore.Lease(ctx, time.Time{}) != nil {
		<-ctx.Done()
	}

	for _, r := range holders {
		_ = s.await(context.Background(), r)
	}
	writes.Wait(context.Background())

	s.node.incarnation.Store(nil)
	if s.node.Disk != nil {
		s.node.Disk.RemoveIf(func(string) bool { return true })
	}
	s.session.Leave()
}

// owns reports whether the node may act for all these sets. The caller holds mu.
func (s *incarnation) owns(ids ...string) bool {
	if s.view == nil || s.ctx.Err() != nil || !lease.Holds(time.Now(), s.leaseEnd) {
		return false
	}
	ring := s.view.Ring()
	return !slices.ContainsFunc(ids, func(id string) bool { return ring.Owner(id) != s.self })
}

// keepLease renews the set store's lease, and with it the node's own.
func (s *incarnation) keepLease() {
	term := min(longestLease, s.session.Timeout()/2)
	for {
		if err := s.extendLease(term); err != nil {
			s.fail(err)
		}
		if wait.Sleep(s.ctx, term/renewalsPerLease) != nil {
			return
		}
	}
}

// extendLease reads both clocks before it proves the session alive, so however
// late the rest happens, the lease ends before the session can.
func (s *incarnation) extendLease(term time.Duration) error {
	// A call to the set store is never abandoned: its outcome must be known.
	patient := context.WithoutCancel(s.ctx)
	asked := time.Now()
	storeNow, err := s.setStore.Now(patient)
	if err != nil {
		return err
	}

	answered := time.Now()
	ctx, cancel := context.WithTimeout(s.ctx, callTimeout)
	defer cancel()

	switch err := s.session.Prove(ctx); {
	case errors.Is(err, membership.ErrExpired):
		return err
	case err != nil:
		s.node.Logger.Debug("lease not renewed", "cause", err)
		return nil // the lease lapses by itself, and the session may yet be alive
	}

	s.storeLeaseEnd = answered.Add(lease.Outlast(term))
	err = s.setStore.Lease(patient, storeNow.Add(term))
	if err != nil && !errors.Is(err, setstore.ErrFull) {
		s.renewalInDoubt = true
		return err
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	s.leaseEnd = asked.Add(term)
	if err != nil {
		s.shrink()
	}
	return nil
}
