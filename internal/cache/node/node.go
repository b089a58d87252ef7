// Package node is a cache node: it fills its set store from the store, chooses by
// heat what stays there, and lets no level serve a set once its invalidation has
// been acknowledged.
//
// What always holds:
//   - The node fills, grants leases and acknowledges invalidations only for sets
//     that are its own in an epoch that every member has acknowledged, and only
//     while its own lease holds.
//   - Changes reach the set store in the order in which they were decided. If one
//     fails, its fate is unknown, so the incarnation ends and a new one begins, empty.
//   - Neither the set store's lease nor a reader's outlasts the node's session.
//
// The race that a fill must lose:
//
//	fill:   reads the set (c = 42)
//	writer: marks the entry pending, invalidates, writes c = 43, is acknowledged
//	fill:   puts the set in the set store
//
// A fill therefore registers before it reads. An invalidation unregisters it, so
// that it neither lands nor takes on more readers.
//
// A small write patches its sets instead. While it holds an entry, the set is out of
// the set store and in the node's memory, where readers wait for the outcome. A fill
// then lands beneath the set's ledger, which knows the writes that it may have missed.
package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/diskcache"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
)

// Indexes is what a node needs to know of the indexes whose sets it caches. The calls
// that take a set's name also take a row's.
type Indexes interface {
	// Locate returns an index's table in the store, and whether it is pinned.
	Locate(ctx context.Context, index uint64) (table string, pinned bool, err error)
	// InUse reports whether queries may still ask for a set.
	InUse(ctx context.Context, id string) bool
	// Maintained reports whether writers still invalidate a set, as of the call.
	Maintained(ctx context.Context, id string) (bool, error)
	// Filled hears of each set read from the store. It must not block.
	Filled(id string, block sets.Packed)
	// ResolvePending decides the pending entries of a set that no write is busy with.
	ResolvePending(ctx context.Context, id string) error
}

// Rows reads the rows that a node caches.
type Rows interface {
	// LoadRows returns the sets of rows of one table.
	LoadRows(ctx context.Context, ids []string) (blocks []sets.Packed, err error)
}

// Config describes a node.
type Config struct {
	Name     string
	Weight   float64
	Policy   hotcache.Config
	Store    store.Store
	Registry membership.Registry
	Indexes  Indexes
	Rows     Rows
	// OpenSetStore connects to the set store for a new incarnation.
	OpenSetStore func(ctx context.Context, incarnation uint64) (setstore.Store, error)
	// Disk, if set, takes the sets that the set store has no room for.
	Disk *diskcache.Cache
	// KeepHeat saves heat in the store, and refills what was hot.
	KeepHeat bool
	Logger   *slog.Logger
}

// Node implements noderpc.Node.
type Node struct {
	Config
	incarnation atomic.Pointer[incarnation]
	stop        context.CancelFunc
	done        chan struct{}

	countersMu sync.Mutex
	counters   noderpc.Counters
}

// Start returns once the set store has answered. The node then joins the ring, and
// joins again whenever it has had to leave, until Close.
func Start(ctx context.Context, config Config) (*Node, error) {
	if _, err := hotcache.New(config.Policy); err != nil {
		return nil, err
	}

	n := &Node{Config: config, done: make(chan struct{})}
	first, err := n.prepare(ctx)
	if err != nil {
		return nil, err
	}

	background, stop := context.WithCancel(context.Background())
	n.stop = stop
	go n.run(background, first)
	return n, nil
}

// Close leaves the ring, so promptly that nobody waits for a lease to run out.
func (n *Node) Close() {
	n.stop()
	<-n.done
}

func (n *Node) prepare(ctx context.Context) (*incarnation, error) {
	member := membership.Member{Name: n.Name, Weight: n.Weight, Incarnation: rand.Uint64(), Protocol: noderpc.Protocol}
	own, err := n.OpenSetStore(ctx, member.Incarnation)
	if err != nil {
		return nil, err
	}

	member.Redis, member.RedisRun = own.Identity()
	for _, other := range n.Registry.Last().Members {
		if other.Name != n.Name && other.RedisRun == member.RedisRun && member.RedisRun != "" {
			own.Close()
			return nil, fmt.Errorf("the Redis at %s belongs to node %s; each node needs its own", member.Redis, other.Name)
		}
	}
	return newIncarnation(n, member, own), nil
}

func (n *Node) run(ctx context.Context, s *incarnation) {
	defer close(n.done)
	var err error
	for failures := 0; ; failures++ {
		if s != nil {
			began := time.Now()
			err = s.run(ctx)
			if time.Since(began) > time.Minute {
				failures = 0
			}
		}
		if ctx.Err() != nil {
			return
		}

		n.Logger.Warn("out of the ring; will join again", "cause", err)
		if wait.Sleep(ctx, wait.Backoff(failures+6, time.Second)) != nil {
			return
		}
		s, err = n.prepare(ctx)
	}
}

func (n *Node) count(change func(*noderpc.Counters)) {
	n.countersMu.Lock()
	defer n.countersMu.Unlock()
	change(&n.counters)
}

// Serving reports whether the node owns its share of the ring.
func (n *Node) Serving() bool {
	s := n.incarnation.Load()
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.owns()
}

// Fetch implements noderpc.Node.
func (n *Node) Fetch(ctx context.Context, ids []string) (noderpc.Fetched, error) {
	if s := n.incarnation.Load(); s != nil {
		return s.fetch(ctx, ids)
	}
	return noderpc.Fetched{}, noderpc.ErrNotOwner
}

// Invalidate implements noderpc.Node.
func (n *Node) Invalidate(ctx context.Context, ids []string) error {
	if s := n.incarnation.Load(); s != nil {
		return s.invalidate(ctx, ids)
	}
	return noderpc.ErrNotOwner
}

// Patch implements noderpc.Node.
func (n *Node) Patch(ctx context.Context, patches noderpc.Patches) (noderpc.Patched, error) {
	if s := n.incarnation.Load(); s != nil {
		return s.patch(ctx, patches)
	}
	return noderpc.Patched{}, noderpc.ErrNotOwner
}

// Report implements noderpc.Node.
func (n *Node) Report(ctx context.Context, report noderpc.Report) (noderpc.Granted, error) {
	if s := n.incarnation.Load(); s != nil {
		s.heat(report.Visits)
		return s.grant(ctx, report)
	}
	return noderpc.Granted{}, noderpc.ErrNotOwner
}

// Renew implements noderpc.Node.
func (n *Node) Renew(ctx context.Context, renewal noderpc.Renewal) (noderpc.Renewed, error) {
	if s := n.incarnation.Load(); s != nil {
		return s.renew(ctx, renewal), nil
	}
	return noderpc.Renewed{}, nil
}

// Audit implements noderpc.Node.
func (n *Node) Audit(ctx context.Context, audit noderpc.Audit) (noderpc.Audited, error) {
	if s := n.incarnation.Load(); s != nil {
		audited, err := s.audit(ctx, audit)
		if !errors.Is(err, setstore.ErrNoLease) {
			return audited, err
		}
	}
	return noderpc.Audited{}, noderpc.ErrNotOwner
}

// Status implements noderpc.Node.
func (n *Node) Status(_ context.Context, hottest int) (noderpc.Status, error) {
	status := noderpc.Status{Capacity: n.Policy.Capacity}
	n.count(func(c *noderpc.Counters) { status.Counters = *c })
	s := n.incarnation.Load()
	if s == nil {
		return status, nil
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	status.Serving = s.owns()
	status.Capacity = s.capacity
	status.Bytes = s.policy.Used()
	status.Sets = s.policy.Len()
	status.Rows = s.residentRows
	status.Sizing = s.sizer.Estimates()
	if hottest > 0 {
		for _, set := range s.policy.Hottest(hottest) {
			status.Hottest = append(status.Hottest, noderpc.HotSet{ID: set.Key, Bytes: set.Size, Heat: set.Heat})
		}
	}

	return status, nil
}
