package contract_test

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/store/memstore"
	"github.com/hibase-db/hibase/internal/testkit/contract"
)

// These are the parts that an embedded store runs on.

func TestMemorySetStore(t *testing.T) {
	contract.SetStore(t, func(t *testing.T, check func(*testing.T, contract.SetServer)) {
		check(t, contract.SetServer{
			Own:  func(uint64) (setstore.Store, error) { return &setstore.Memory{}, nil },
			Read: func(own setstore.Store, _ uint64) setstore.Reader { return own },
		})
	})
}

func TestMemoryMembership(t *testing.T) {
	contract.Membership(t, func(t *testing.T, check func(*testing.T, contract.Ring)) {
		registry := membership.NewMemory()
		check(t, contract.Ring{Open: func() (membership.Registry, func()) { return registry, nil }})
	})
}

func TestCacheClientInOneProcess(t *testing.T) {
	contract.CacheClient(t, func(t *testing.T, check func(*testing.T, contract.Cluster)) {
		synctest.Test(t, func(t *testing.T) { check(t, inOneProcess(t)) })
	})
}

func inOneProcess(t *testing.T) contract.Cluster {
	data := memstore.New()
	registry := membership.NewMemory()

	var mu sync.Mutex
	connections := map[string]cacheclient.Connection{}
	connect := func(m membership.Member) cacheclient.Connection {
		mu.Lock()
		defer mu.Unlock()
		return connections[m.Name]
	}

	startNode := func(name string, config node.Config) (*node.Node, func()) {
		own := &setstore.Memory{}
		config.Name = name
		config.Store = data
		config.Registry = registry
		config.Logger = slog.New(slog.DiscardHandler)
		config.OpenSetStore = func(context.Context, uint64) (setstore.Store, error) { return own, nil }

		mu.Lock()
		defer mu.Unlock()
		n, err := node.Start(t.Context(), config)
		if err != nil {
			t.Fatal(err)
		}
		connections[name] = cacheclient.Connection{Node: n, SetStore: own, Close: func() {}}
		t.Cleanup(n.Close)
		return n, n.Close
	}

	return contract.Cluster{Store: data, StartNode: startNode, NewClient: func(localBytes int64) *cacheclient.Client {
		c := cacheclient.New(cacheclient.Config{Registry: registry, Connect: connect, LocalBytes: localBytes})
		t.Cleanup(c.Close)
		return c
	}}
}
