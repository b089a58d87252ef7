package node_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

const (
	entries     = "hibase:entries"
	plainIndex  = 1
	pinnedIndex = 2
	roomy       = 1 << 20
	// fromStore is what a read gives when no level had the set.
	fromStore = "(read the store)"
)

// rig is nodes and clients over one table, in which set n holds at most one entry.
type rig struct {
	*testing.T
	*sim.World
	mu       sync.Mutex
	version  int64
	resolved []string
	unused   bool
}

func simulate(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, World: sim.NewWorld(1)}
		defer r.Close()
		for _, table := range []string{entries, catalog.Table} {
			r.must(r.Data.CreateTable(t.Context(), schema.Spec(table, nil)))
		}
		test(r)
	})
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) Locate(_ context.Context, index uint64) (string, bool, error) {
	return entries, index == pinnedIndex, nil
}

func (r *rig) InUse(context.Context, string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.unused
}

func (r *rig) Maintained(ctx context.Context, id string) (bool, error) { return r.InUse(ctx, id), nil }

func (r *rig) Filled(string, sets.Packed) {}

func (r *rig) ResolvePending(_ context.Context, id string) error {
	r.mu.Lock()
	r.resolved = append(r.resolved, id)
	r.mu.Unlock()
	r.put(id, "resolved")
	return nil
}

func setOf(index uint64, n int) string {
	return sets.ID(index, 0, store.PrefixRange(fmt.Appendf(nil, "e%04d", n)))
}

func set(n int) string { return setOf(plainIndex, n) }

func (r *rig) putValue(id string, value []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.version++
	if _, err := r.Data.Mutate(context.Background(), []store.Mutation{schema.Put(entries, sets.Range(id).Start, value, r.version)}); err != nil {
		r.Error(err)
	}
}

func (r *rig) put(id, text string) { r.putValue(id, append([]byte{0}, text...)) }

// ownedBy returns a set that is the owner's in a ring of these nodes.
func ownedBy(owner string, names ...string) string {
	view := &membership.View{}
	for _, name := range names {
		view.Members = append(view.Members, membership.Member{Name: name})
	}
	for n := 0; ; n++ {
		if names[view.Ring().Owner(set(n))] == owner {
			return set(n)
		}
	}
}

type server struct {
	*sim.Process
	node  *node.Node
	redis *sim.Redis
}

// launch does not wait for the node to serve.
func (r *rig) launch(name string, capacity, disk int64) server {
	r.Helper()
	p := r.NewProcess(name)
	n, err := p.RunNode(node.Config{Policy: hotcache.Config{Capacity: capacity}, Indexes: r, KeepHeat: true}, disk)
	r.must(err)
	return server{p, n, r.Redis(sim.RedisOf(name))}
}

func (r *rig) start(name string, capacity, disk int64) server {
	r.Helper()
	s := r.launch(name, capacity, disk)
	r.within(2*sim.SessionTimeout, name+" serves", s.node.Serving)
	time.Sleep(100 * time.Millisecond) // for the others to agree too
	return s
}

func (s server) status() noderpc.Status {
	status, _ := s.node.Status(context.Background(), 0)
	return status
}

func (r *rig) within(limit time.Duration, what string, holds func() bool) {
	r.Helper()
	for began := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(began) > limit {
			r.Fatalf("not within %v: %s", limit, what)
		}
	}
}

type client struct {
	*sim.Process
	cache *cacheclient.Client
	rig   *rig
}

func (r *rig) client(name string, localBytes int64) client {
	p := r.NewProcess(name)
	c := cacheclient.New(cacheclient.Config{Registry: p.Registry(), Connect: p.Connect, LocalBytes: localBytes})
	p.OnExit(c.Close)
	return client{p, c, r}
}

func (c client) read(id string) (string, cacheclient.Tally) {
	blocks := make([]sets.Packed, 1)
	tally := c.cache.Read(context.Background(), []string{id}, blocks)
	switch block := blocks[0]; {
	case block == nil:
		return fromStore, tally
	case block.Pending():
		return "pending", tally
	case block.Len() == 0:
		return "", tally
	default:
		return strings.TrimRight(string(block.Entries()[0].Value[1:]), " "), tally
	}
}

// expect reads a set, and checks what it holds and whether that was a hit.
func (c client) expect(id, want string, hits int) {
	c.rig.Helper()
	if got, tally := c.read(id); got != want || tally.Hits != hits {
		c.rig.Fatalf("%s read %q with %d hits; want %q with %d", c.Name, got, tally.Hits, want, hits)
	}
}

// expectFresh allows a read to be sent to the store.
func (c client) expectFresh(id, want string) {
	c.rig.Helper()
	if got, _ := c.read(id); got != want && got != fromStore {
		c.rig.Fatalf("%s read %q; want %q", c.Name, got, want)
	}
}

// write changes a set, and returns how long its invalidation took.
func (c client) write(id, text string) time.Duration {
	c.rig.Helper()
	c.rig.put(id, text)
	began := time.Now()
	if err := c.cache.Invalidate(context.Background(), []string{id}); err != nil {
		c.rig.Error(err)
	}
	return time.Since(began)
}

// lease reads a set until it is local, which must take less than a second.
func (c client) lease(id string) {
	c.rig.Helper()
	c.rig.within(time.Second, "the set is local", func() bool {
		_, tally := c.read(id)
		return tally.Local == 1
	})
}

// async runs work beside the test, and returns a function that waits for it.
func async(work func()) (wait func()) {
	var done sync.WaitGroup
	done.Go(work)
	return done.Wait
}

func (r *rig) caught(trap *sim.Trap) {
	r.Helper()
	if !trap.Caught() {
		r.Fatal("the call never came")
	}
}
