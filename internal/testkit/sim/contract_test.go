package sim

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/testkit/contract"
)

// The stand-ins pass the suites that it/ring runs on the real services.

func inCalmWorld[Subject any](build func(*testing.T, *World) Subject) contract.Setup[Subject] {
	return func(t *testing.T, check func(*testing.T, Subject)) {
		synctest.Test(t, func(t *testing.T) {
			w := NewWorld(1)
			t.Cleanup(w.Close)
			check(t, build(t, w))
		})
	}
}

func TestRedisKeepsItsContract(t *testing.T) {
	contract.RemoteSetStore(t, inCalmWorld(func(t *testing.T, w *World) contract.SetServer {
		p := w.NewProcess("node")
		redis := w.Redis("redis")
		return contract.SetServer{
			Own: func(incarnation uint64) (setstore.Store, error) {
				return p.ownSetStore(t.Context(), redis, incarnation)
			},
			Read: func(own setstore.Store, incarnation uint64) setstore.Reader {
				address, run := own.Identity()
				return p.Connect(membership.Member{Redis: address, RedisRun: run, Incarnation: incarnation}).SetStore
			},
			SetFull: func(full bool) {
				redis.Fill(0)
				if full {
					redis.Fill(time.Hour)
				}
			},
			Restart: func() {
				redis.Save()
				redis.Restart()
			},
		}
	}))
}

func TestZooKeeperKeepsItsContract(t *testing.T) {
	contract.RemoteMembership(t, inCalmWorld(func(_ *testing.T, w *World) contract.Ring {
		return contract.Ring{Open: func() (membership.Registry, func()) {
			p := w.NewProcess("process")
			return p.Registry(), func() { p.Cut(ZooKeeper, time.Hour) }
		}}
	}))
}

func TestRPCKeepsItsContract(t *testing.T) {
	contract.NodeRPC(t, inCalmWorld(func(_ *testing.T, w *World) contract.Wire {
		return contract.Wire{
			Client: w.NewProcess("client").Connect(membership.Member{Name: "node"}).Node,
			Serve: func(n noderpc.Node) func() {
				p := w.NewProcess("node")
				p.listen(n)
				return p.Stop
			},
		}
	}))
}

func TestCacheClientKeepsItsContract(t *testing.T) {
	contract.CacheClient(t, inCalmWorld(cacheCluster))
}

func cacheCluster(t *testing.T, w *World) contract.Cluster {
	return contract.Cluster{
		Store: w.Data,
		StartNode: func(name string, config node.Config) (*node.Node, func()) {
			p := w.NewProcess(name)
			n, err := p.RunNode(config, 0)
			if err != nil {
				t.Fatal(err)
			}
			return n, p.Stop
		},
		NewClient: func(localBytes int64) *cacheclient.Client {
			p := w.NewProcess("client")
			c := cacheclient.New(cacheclient.Config{Registry: p.Registry(), Connect: p.Connect, LocalBytes: localBytes})
			p.OnExit(c.Close)
			return c
		},
	}
}
