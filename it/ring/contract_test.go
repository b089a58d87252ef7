//go:build integration

// Package ring tests the cache's parts on a Redis and a ZooKeeper that each test
// starts for itself. It needs no HBase, and leaves the cluster alone.
package ring

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/store/memstore"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
	"github.com/hibase-db/hibase/internal/testkit/contract"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

const (
	sessionTimeout = 3 * time.Second
	token          = "token"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func administer(t testing.TB, server *testcluster.Server) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: server.Address})
	t.Cleanup(func() { client.Close() })
	return client
}

func TestRedisKeepsItsContract(t *testing.T) {
	contract.RemoteSetStore(t, func(t *testing.T, check func(*testing.T, contract.SetServer)) {
		check(t, setServer(t, testcluster.Redis(t), setstore.RedisAccess{}))
	})
}

func setServer(t *testing.T, server *testcluster.Server, access setstore.RedisAccess) contract.SetServer {
	admin := administer(t, server)
	return contract.SetServer{
		Own: func(incarnation uint64) (setstore.Store, error) {
			return setstore.OwnRedis(t.Context(), access, server.Address, incarnation)
		},
		Read: func(own setstore.Store, incarnation uint64) setstore.Reader {
			address, run := own.Identity()
			return setstore.ReadRedis(access, address, run, incarnation)
		},
		SetFull: func(full bool) {
			limit := "0"
			if full {
				limit = "1"
			}
			must(t, admin.ConfigSet(t.Context(), "maxmemory", limit).Err())
		},
		Restart: func() {
			must(t, admin.Save(t.Context()).Err())
			server.Kill()
			server.Start(t)
		},
	}
}

func newParent() string { return "/" + testcluster.UniqueName("hibase") + "/nodes" }

func openRegistry(t testing.TB, parent string, hosts ...string) *membership.ZooKeeper {
	t.Helper()
	registry, err := membership.OpenZooKeeper(t.Context(), zookeeper.Config{Hosts: hosts, SessionTimeout: sessionTimeout}, parent)
	must(t, err)
	t.Cleanup(registry.Close)
	return registry
}

func TestZooKeeperKeepsItsContract(t *testing.T) {
	t.Parallel()
	address := testcluster.NewEnsemble(t, 1).Hosts()[0]

	contract.RemoteMembership(t, func(t *testing.T, check func(*testing.T, contract.Ring)) {
		parent := newParent()
		check(t, contract.Ring{Open: func() (membership.Registry, func()) {
			link := testcluster.NewProxy(t, address, "")
			return openRegistry(t, parent, link.Address), func() { link.Cut(t) }
		}})
	})
}

func listen(t *testing.T, address string) net.Listener {
	listener, err := net.Listen("tcp", address)
	must(t, err)
	return listener
}

func serve(listener net.Listener, n noderpc.Node) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { noderpc.Serve(ctx, listener, n, token) })
	return func() {
		cancel()
		serving.Wait()
	}
}

func TestRPCKeepsItsContract(t *testing.T) {
	contract.NodeRPC(t, func(t *testing.T, check func(*testing.T, contract.Wire)) {
		address := testcluster.FreeAddress(t)
		client := noderpc.NewClient(address, noderpc.Access{Token: token})
		defer client.Close()
		check(t, contract.Wire{Client: client, Serve: func(n noderpc.Node) func() { return serve(listen(t, address), n) }})
	})
}

func TestCacheClientKeepsItsContract(t *testing.T) {
	t.Parallel()
	hosts := testcluster.NewEnsemble(t, 1).Hosts()

	contract.CacheClient(t, func(t *testing.T, check func(*testing.T, contract.Cluster)) {
		check(t, cacheCluster(t, newParent(), hosts))
	})
}

// cacheCluster is the real cache over a store in memory.
func cacheCluster(t *testing.T, parent string, hosts []string) contract.Cluster {
	data := memstore.New()
	startNode := func(_ string, config node.Config) (*node.Node, func()) {
		server := testcluster.Redis(t)
		listener := listen(t, "127.0.0.1:0")
		config.Name = listener.Addr().String()
		config.Store = data
		config.Registry = openRegistry(t, parent, hosts...)
		config.Logger = slog.New(slog.NewTextHandler(t.Output(), nil))
		config.OpenSetStore = func(ctx context.Context, incarnation uint64) (setstore.Store, error) {
			return setstore.OwnRedis(ctx, setstore.RedisAccess{}, server.Address, incarnation)
		}

		n, err := node.Start(t.Context(), config)
		must(t, err)
		t.Cleanup(serve(listener, n))
		t.Cleanup(n.Close)
		return n, n.Close
	}

	return contract.Cluster{Store: data, StartNode: startNode, NewClient: func(localBytes int64) *cacheclient.Client {
		c := cacheclient.New(cacheclient.Config{Registry: openRegistry(t, parent, hosts...), Connect: connect, LocalBytes: localBytes})
		t.Cleanup(c.Close)
		return c
	}}
}

func connect(m membership.Member) cacheclient.Connection {
	rpc := noderpc.NewClient(m.Name, noderpc.Access{Token: token})
	reader := setstore.ReadRedis(setstore.RedisAccess{}, m.Redis, m.RedisRun, m.Incarnation)
	return cacheclient.Connection{Node: rpc, SetStore: reader, Close: func() {
		rpc.Close()
		reader.Close()
	}}
}
