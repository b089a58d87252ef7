package contract

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
)

// Cluster is an empty store and an empty ring.
type Cluster struct {
	Store store.Store
	// StartNode completes a configuration that has only a policy and indexes. What
	// is not stopped before the test ends, stops then.
	StartNode func(name string, config node.Config) (n *node.Node, stop func())
	NewClient func(localBytes int64) *cacheclient.Client
}

// CacheClient checks a client together with its nodes.
func CacheClient(t *testing.T, setup Setup[Cluster]) {
	setup.run(t, "without nodes, all is read from the store", withoutNodes)
	setup.run(t, "no level serves what was invalidated", noLevelServesTheInvalidated)
	setup.run(t, "sets follow the ring", setsFollowTheRing)
}

const (
	entriesTable = "hibase:entries"
	setCount     = 40
	roomy        = 1 << 20
)

// Index is a table of sets that all hold the same text, and that a cluster caches.
type Index struct {
	t       *testing.T
	cluster Cluster
	ids     []string
	version int64
	text    string
}

// NewIndex creates the table.
func NewIndex(t *testing.T, cluster Cluster) *Index {
	t.Helper()
	ix := &Index{t: t, cluster: cluster}
	for n := range setCount {
		ix.ids = append(ix.ids, sets.ID(1, 0, store.PrefixRange(fmt.Appendf(nil, "e%04d", n))))
	}

	must(t, cluster.Store.CreateTable(t.Context(), schema.Spec(entriesTable, nil)))
	ix.put()
	return ix
}

func (ix *Index) put() {
	ix.version++
	ix.text = fmt.Sprint("\x00version ", ix.version)

	var mutations []store.Mutation
	for _, id := range ix.ids {
		mutations = append(mutations, schema.Put(entriesTable, sets.Range(id).Start, []byte(ix.text), ix.version))
	}
	_, err := ix.cluster.Store.Mutate(ix.t.Context(), mutations)
	must(ix.t, err)
}

// Write changes every set, and invalidates it.
func (ix *Index) Write(c *cacheclient.Client) {
	ix.t.Helper()
	ix.put()
	must(ix.t, c.Invalidate(ix.t.Context(), slices.Clone(ix.ids)))
}

// Read fails the test if any level gives a set as it was before the last Write.
func (ix *Index) Read(c *cacheclient.Client) (given int, tally cacheclient.Tally) {
	ix.t.Helper()
	blocks := make([]sets.Packed, len(ix.ids))
	tally = c.Read(ix.t.Context(), ix.ids, blocks)

	for i, block := range blocks {
		if block == nil {
			continue
		}
		given++
		entries := block.Entries()
		if len(entries) != 1 || string(entries[0].Value) != ix.text || !slices.Equal(entries[0].Key, sets.Range(ix.ids[i]).Start) {
			ix.t.Fatalf("set %d is %q with %+v, want %q", i, block, tally, ix.text)
		}
	}
	return given, tally
}

// Heat reads until every set is a hit in the client's highest level.
func (ix *Index) Heat(c *cacheclient.Client) {
	ix.t.Helper()
	eventually(ix.t, "every set is hot", func() bool {
		given, tally := ix.Read(c)
		return given == setCount && tally.Hits == setCount && tally.Rows == 0 && (c.LocalBytes == 0 || tally.Local == setCount)
	})
}

// StartNode starts a node that caches the index, and waits until it serves.
func (ix *Index) StartNode(n int) (stop func()) {
	ix.t.Helper()
	started, stop := ix.cluster.StartNode(nodeName(n), node.Config{Policy: hotcache.Config{Capacity: roomy}, Indexes: onlyIndex{}})
	eventually(ix.t, nodeName(n)+" serves", started.Serving)
	return stop
}

// onlyIndex tells a node of the one table, which is always in use.
type onlyIndex struct{}

func (onlyIndex) Locate(context.Context, uint64) (string, bool, error) {
	return entriesTable, false, nil
}
func (onlyIndex) InUse(context.Context, string) bool               { return true }
func (onlyIndex) Maintained(context.Context, string) (bool, error) { return true, nil }
func (onlyIndex) Filled(string, sets.Packed)                       {}
func (onlyIndex) ResolvePending(context.Context, string) error     { return nil }

func withoutNodes(t *testing.T, cluster Cluster) {
	ix := NewIndex(t, cluster)
	c := cluster.NewClient(roomy)

	ix.Write(c)
	if given, tally := ix.Read(c); given != 0 || tally != (cacheclient.Tally{}) {
		t.Errorf("%d sets were given, with %+v", given, tally)
	}
}

func noLevelServesTheInvalidated(t *testing.T, cluster Cluster) {
	ix := NewIndex(t, cluster)
	writer := cluster.NewClient(0)
	readers := []*cacheclient.Client{cluster.NewClient(0), cluster.NewClient(roomy)}
	ix.StartNode(1)

	for range 2 {
		for _, reader := range readers {
			ix.Heat(reader)
		}
		ix.Write(writer)
		for _, reader := range slices.Backward(readers) {
			ix.Read(reader)
		}
	}
}

func setsFollowTheRing(t *testing.T, cluster Cluster) {
	ix := NewIndex(t, cluster)
	writer := cluster.NewClient(0)
	reader := cluster.NewClient(roomy)
	stopFirst := ix.StartNode(1)
	ix.Heat(reader)

	// Some sets go to the second node, change there, and come back.
	stopSecond := ix.StartNode(2)
	ix.Write(writer)
	ix.Heat(reader)
	if owners := reader.Owners(ix.ids); len(owners) != 2 {
		t.Fatalf("the sets belong to %v", owners)
	}
	stopSecond()
	ix.Write(writer)
	ix.Heat(reader)

	// The last node takes its readers' leases with it.
	stopFirst()
	ix.Write(writer)
	for range 3 {
		if given, _ := ix.Read(reader); given != 0 {
			t.Fatalf("%d sets are served without a node", given)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
