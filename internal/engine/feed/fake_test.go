package feed

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/store/memstore"
)

// world is HBase and ZooKeeper, with logs that ship only when a test says so.
type world struct {
	store.Store
	t    *testing.T
	feed *Feed

	mu         sync.Mutex
	scopes     map[string]int
	peers      map[string]hbase.Peer
	regions    []hbase.Region
	logs       []queue
	registered []string
	// markers are those logged and not yet shipped, by server.
	markers map[string][][]byte
	// Every table has this state, and regions of this ID.
	state    hbase.TableState
	regionID uint64
	skipsWAL bool
	// invisible holds AwaitVisible until it is closed, and failing fails Mutate.
	invisible chan struct{}
	failing   error
}

var (
	serverA = hbase.Server{Host: "a", Port: 1, StartCode: 1}
	serverB = hbase.Server{Host: "b", Port: 1, StartCode: 1}
)

func newWorld(t *testing.T) *world {
	w := &world{
		Store: memstore.New(), t: t, scopes: map[string]int{}, peers: map[string]hbase.Peer{}, markers: map[string][][]byte{},
		regions: []hbase.Region{{Server: "a:1"}}, logs: []queue{{server: serverA, logs: 1, streams: 1}}, registered: []string{"node"},
		state: hbase.TableState{Enabled: true, Changed: 1}, regionID: 1,
	}

	tables, err := catalog.Open(t.Context(), w, true)
	w.check(err)
	w.feed = newFeed(w, tables, w)
	for _, name := range []string{"users", "orders"} {
		w.check(w.CreateTable(t.Context(), store.TableSpec{Name: name, Families: []store.Family{{Name: "a"}, {Name: "b"}, {Name: "c"}}}))
	}
	return w
}

func (w *world) check(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) with(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
}

// attach does what the engine does, for a table with an index.
func (w *world) attach(source string, families ...string) (*schema.Table, []string) {
	w.t.Helper()
	t := &schema.Table{Name: source, Source: source, Attached: &schema.Attachment{Feed: true}, Indexes: []*schema.Index{{}}}
	for _, family := range families {
		t.Columns = append(t.Columns, schema.Column{Family: []byte(family)})
	}

	var err error
	t.Attached.Scoped, err = w.feed.Unscoped(w.t.Context(), t)
	w.check(err)
	_, err = w.feed.catalog.Change(w.t.Context(), func(s *catalog.Snapshot) error {
		t.ID = s.NewID()
		s.Tables = append(s.Tables, t)
		return nil
	})

	w.check(err)
	notices, err := w.feed.Follow(w.t.Context(), t)
	w.check(err)
	return t, notices
}

func (w *world) detach(t *schema.Table) []string {
	w.t.Helper()
	notices, err := w.feed.Unfollow(w.t.Context(), t)
	w.check(err)
	_, err = w.feed.catalog.Change(w.t.Context(), func(s *catalog.Snapshot) error {
		s.Tables = slices.DeleteFunc(s.Tables, func(other *schema.Table) bool { return other.ID == t.ID })
		return nil
	})
	w.check(err)
	return notices
}

// ship delivers a server's markers, and returns how many there were.
func (w *world) ship(server string) int {
	var markers [][]byte
	w.with(func() { markers, w.markers[server] = w.markers[server], nil })
	w.feed.confirm(w.t.Context(), markers)
	return len(markers)
}

func (w *world) Mutate(ctx context.Context, mutations []store.Mutation) (outcomes []store.Outcome, err error) {
	w.with(func() { err = w.failing })
	if err != nil {
		return make([]store.Outcome, len(mutations)), err
	}
	return w.Store.Mutate(ctx, mutations)
}

func (w *world) MutateWith(ctx context.Context, mutations []store.Mutation, _ hbase.WriteOptions) ([]store.Outcome, error) {
	return w.Mutate(ctx, mutations)
}

func (w *world) PutAt(_ context.Context, address string, put store.Mutation) (err error) {
	w.with(func() {
		i := slices.IndexFunc(w.regions, func(r hbase.Region) bool { return r.Contains(put.Key) })
		if w.regions[i].Server != address {
			err = errors.New("the region is elsewhere")
			return
		}
		w.markers[address] = append(w.markers[address], put.Key)
	})
	return err
}

func (w *world) AwaitVisible(ctx context.Context, _ string, _, _ []byte, _ uint64) error {
	if w.invisible == nil {
		return nil
	}
	select {
	case <-w.invisible:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (w *world) Servers(context.Context) ([]hbase.Server, error) { return nil, nil }

func (w *world) Regions(context.Context, string) (regions []hbase.Region, err error) {
	w.with(func() { regions = slices.Clone(w.regions) })
	return regions, nil
}

func (w *world) RegionAges(context.Context, string) (oldest, newest uint64, err error) {
	return w.regionID, w.regionID, nil
}

func (w *world) TableState(ctx context.Context, table string) (hbase.TableState, error) {
	_, err := w.Describe(ctx, table)
	return w.state, err
}

func (w *world) SkipsWAL(context.Context, string) (bool, error) { return w.skipsWAL, nil }

func (w *world) Move(_ context.Context, _ string, key []byte, to hbase.Server) error {
	w.with(func() {
		w.regions[slices.IndexFunc(w.regions, func(r hbase.Region) bool { return r.Contains(key) })].Server = to.Address()
	})
	return nil
}

func (w *world) Split(_ context.Context, _ string, key []byte) error {
	w.with(func() {
		i := slices.IndexFunc(w.regions, func(r hbase.Region) bool { return r.Contains(key) })
		w.regions = slices.Insert(w.regions, i, w.regions[i])
		w.regions[i].Stop, w.regions[i+1].Start = key, key
	})
	return nil
}

func (w *world) ReplicationScope(ctx context.Context, table, family string) (scope int, err error) {
	_, err = w.Describe(ctx, table)
	w.with(func() { scope = w.scopes[table+":"+family] })
	return scope, err
}

func (w *world) SetReplicationScope(_ context.Context, table, family string, scope int) error {
	w.with(func() { w.scopes[table+":"+family] = scope })
	return nil
}

func (w *world) ListReplicationPeers(context.Context) (peers []hbase.Peer, err error) {
	w.with(func() { peers = slices.Collect(maps.Values(w.peers)) })
	return peers, nil
}

func (w *world) PeersShipping(ctx context.Context, table, _ string) (ids []string, err error) {
	peers, _ := w.ListReplicationPeers(ctx)
	for _, p := range peers {
		if _, listed := p.Tables[table]; listed || p.AllTables {
			ids = append(ids, p.ID)
		}
	}
	return ids, nil
}

func (w *world) AddReplicationPeer(ctx context.Context, p hbase.Peer) error {
	return w.UpdateReplicationPeer(ctx, p)
}

func (w *world) UpdateReplicationPeer(_ context.Context, p hbase.Peer) error {
	w.with(func() { w.peers[p.ID] = p })
	return nil
}

func (w *world) RemoveReplicationPeer(_ context.Context, id string) error {
	w.with(func() { delete(w.peers, id) })
	return nil
}

func (w *world) base() string                                 { return "/feed" }
func (w *world) clusterKey(context.Context) (string, error)   { return "zk:2181:/feed", nil }
func (w *world) lock(context.Context) (func(), error)         { return func() {}, nil }
func (w *world) register(context.Context, hbase.Server) error { return nil }
func (w *world) unregister(context.Context, hbase.Server)     {}
func (w *world) close()                                       {}

func (w *world) receivers(context.Context) (names []string, err error) {
	w.with(func() { names = w.registered })
	return names, nil
}

func (w *world) queues(context.Context) (queues []queue, err error) {
	w.with(func() { queues = slices.Clone(w.logs) })
	return queues, nil
}

// syncs is a Syncer that remembers "tableID/key" for each row it has synced.
type syncs struct {
	mu   sync.Mutex
	done map[string]bool
	// before, if set, may delay or fail a call.
	before func(ctx context.Context, tableID uint64, keys [][]byte) error
}

func (s *syncs) SyncColumns(ctx context.Context, tableID uint64, keys [][]byte, _ []store.Column) ([]error, error) {
	if s.before != nil {
		if err := s.before(ctx, tableID, keys); err != nil {
			return nil, err
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	if s.done == nil {
		s.done = map[string]bool{}
	}

	for _, key := range keys {
		s.done[fmt.Sprintf("%d/%s", tableID, key)] = true
	}
	return nil, nil
}

func (s *syncs) list() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.done))
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}
