//go:build integration

package it

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
	"github.com/hibase-db/hibase/internal/testkit/released"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

const recordedIncarnation = 0xfeedc0de

func removeZnodes(t *testing.T, conn *zookeeper.Conn, name string) {
	children, _, err := conn.Children(name)
	succeed(t, err)
	for _, child := range children {
		removeZnodes(t, conn, path.Join(name, child))
	}
	succeed(t, conn.Delete(name, -1))
}

func TestCompatZnodes(t *testing.T) {
	config := testcluster.HBaseConfig().ZooKeeper
	conn, err := zookeeper.Dial(t.Context(), config)
	succeed(t, err)
	defer conn.Close()

	base := "/" + testcluster.UniqueName("compat")
	registry, err := membership.OpenZooKeeper(t.Context(), config, base+"/nodes")
	succeed(t, err)
	defer removeZnodes(t, conn, base)
	defer registry.Close()

	recorded := released.Lines(t, "znodes.txt")[0]
	znode := path.Join(base, "nodes", recorded[0])
	member := membership.Member{Name: "10.0.0.1:7100", Incarnation: recordedIncarnation, Redis: "10.0.0.1:6379", RedisRun: "5f3a", Weight: 1.5}

	// The release's znode is read. Its epoch is the transaction that added it.
	_, err = conn.Create(znode, []byte(recorded[1]), zk.FlagEphemeral, conn.ACL)
	succeed(t, err)
	_, stat, err := conn.Get(znode)
	succeed(t, err)
	view, err := registry.Read(t.Context())
	if err != nil || !slices.Equal(view.Members, []membership.Member{member}) || view.Epoch != stat.Czxid {
		t.Fatalf("read %+v, %v; want %+v in epoch %d", view, err, member, stat.Czxid)
	}
	succeed(t, conn.Delete(znode, -1))

	// The same member is written under the same name, and the release finds no other.
	session, err := registry.Join(t.Context(), member)
	succeed(t, err)
	defer session.Leave()
	view, err = registry.Read(t.Context())
	succeed(t, err)
	succeed(t, session.Ack(t.Context(), view.Epoch))

	written, _, err := conn.Get(znode)
	succeed(t, err)
	released.ExpectJSON(t, written, strings.Replace(recorded[1], `"ack":42`, fmt.Sprint(`"ack":`, view.Epoch), 1))
	if names, _, err := conn.Children(path.Dir(znode)); err != nil || len(names) != 1 {
		t.Errorf("the release would take %q for nodes (%v)", names, err)
	}
}

func TestCompatRedisKeys(t *testing.T) {
	server := openRedis(t, "redis-1")
	recorded := released.Lines(t, "redis.txt")
	leaseKey := recorded[0][0]
	forget := func() {
		for _, line := range recorded {
			succeed(t, server.Del(context.Background(), line[0]).Err())
		}
	}
	defer forget()

	owner, err := setstore.OwnRedis(t.Context(), setstore.RedisAccess{}, server.Options().Addr, recordedIncarnation)
	succeed(t, err)
	defer owner.Close()

	// The release's keys are read.
	var changes []setstore.Change
	for _, line := range recorded {
		succeed(t, server.Set(t.Context(), line[0], line[1], time.Minute).Err())
		if line[0] != leaseKey {
			changes = append(changes, setstore.Change{ID: strings.TrimPrefix(line[0], leaseKey), Block: sets.Packed(line[1])})
		}
	}
	for _, want := range changes {
		if got, err := owner.Get(t.Context(), []string{want.ID}); err != nil || !slices.Equal(got[0], want.Block) {
			t.Errorf("set %q is read as %q, %v", want.ID, got, err)
		}
	}

	// The same sets and a lease are written under the same keys.
	forget()
	succeed(t, owner.Apply(t.Context(), changes))
	succeed(t, owner.Lease(t.Context(), time.Now().Add(time.Minute)))
	for _, line := range recorded {
		// Of the lease, the release asks only that it exist.
		if got, err := server.Get(t.Context(), line[0]).Result(); err != nil || (line[0] != leaseKey && got != line[1]) {
			t.Errorf("key %q holds %q, %v; the release wrote %q", line[0], got, err, line[1])
		}
	}
}
