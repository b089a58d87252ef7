//go:build integration

package ring

import (
	"context"
	"errors"
	"path"
	"sync"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
	"github.com/hibase-db/hibase/internal/testkit/contract"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func dial(t *testing.T, hosts ...string) *zookeeper.Conn {
	t.Helper()
	conn, err := zookeeper.Dial(t.Context(), zookeeper.Config{Hosts: hosts})
	must(t, err)
	t.Cleanup(conn.Close)
	return conn
}

// lastZxid makes a transaction, and returns its number.
func lastZxid(t *testing.T, conn *zookeeper.Conn) int64 {
	t.Helper()
	stat, err := conn.Set("/", nil, -1)
	must(t, err)
	return stat.Mzxid
}

// age makes more transactions than a cleared ZooKeeper will reach in a test.
func age(t *testing.T, hosts []string) {
	conn := dial(t, hosts...)
	var writing sync.WaitGroup
	for range 50 {
		writing.Go(func() {
			for range 40 {
				if _, err := conn.Set("/", nil, -1); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writing.Wait()
	conn.Close()
}

func TestClientsAndNodesOutliveAClearedZooKeeper(t *testing.T) {
	t.Parallel()
	ensemble := testcluster.NewEnsemble(t, 1)
	age(t, ensemble.Hosts())

	cluster := cacheCluster(t, newParent(), ensemble.Hosts())
	ix := contract.NewIndex(t, cluster)
	writer := cluster.NewClient(0)
	reader := cluster.NewClient(1 << 20)
	ix.StartNode(1)
	ix.Heat(reader)
	old := writer.Registry.Last()

	ensemble.Clear(t)
	ix.Write(writer)
	ix.Read(reader)

	// The node finds its way back, and the old writer's invalidations reach it.
	newcomer := cluster.NewClient(1 << 20)
	ix.Heat(newcomer)
	ix.Heat(reader)
	ix.Write(writer)
	ix.Read(newcomer)
	ix.Read(reader)

	if zxid := lastZxid(t, dial(t, ensemble.Hosts()...)); zxid >= old.Epoch {
		t.Errorf("the new ZooKeeper has reached %d, past the old epoch %d, so nothing was tested", zxid, old.Epoch)
	}
}

func TestClientsOutliveARestoredBackup(t *testing.T) {
	t.Parallel()
	ensemble := testcluster.NewEnsemble(t, 1)
	cluster := cacheCluster(t, newParent(), ensemble.Hosts())
	ix := contract.NewIndex(t, cluster)
	writer := cluster.NewClient(0)
	ix.Write(writer)

	restore := ensemble.Backup(t)
	age(t, ensemble.Hosts())
	ix.StartNode(1)
	ix.Write(writer)

	// The ring is the same one, at an earlier epoch, and the writer's session is in it.
	restore()
	reader := cluster.NewClient(1 << 20)
	ix.Heat(reader)
	ix.Write(writer)
	ix.Read(reader)
}

// With its znodes deleted, a ring is replaced while its leases are fresh.
func TestNewRingWaitsOutTheOldRingsLeases(t *testing.T) {
	t.Parallel()
	hosts := testcluster.NewEnsemble(t, 1).Hosts()
	parent := newParent()
	session, err := openRegistry(t, parent, hosts...).Join(t.Context(), contract.Member(1))
	must(t, err)
	defer session.Leave()

	conn := dial(t, hosts...)
	names, _, err := conn.Children(parent)
	must(t, err)
	proved := time.Now()
	must(t, session.Prove(t.Context()))
	_, err = conn.Multi(&zk.DeleteRequest{Path: path.Join(parent, names[0]), Version: -1}, &zk.DeleteRequest{Path: parent, Version: -1})
	must(t, err)

	view, err := openRegistry(t, parent, hosts...).Read(t.Context())
	must(t, err)
	if since := time.Since(proved); len(view.Members) > 0 || since < membership.LongestLease {
		t.Errorf("%v after a proof, the members are %v", since, view.Members)
	}
	if err := session.Prove(t.Context()); !errors.Is(err, membership.ErrExpired) {
		t.Errorf("in the new ring, Prove gave %v", err)
	}

	// Later processes need not wait, nor write for each time that they ask.
	later := openRegistry(t, parent, hosts...)
	before := lastZxid(t, conn)
	began := time.Now()
	for range 100 {
		ctx, cancel := context.WithTimeout(t.Context(), membership.LongestLease*3/4)
		_, err := later.Read(ctx)
		cancel()
		must(t, err)
	}
	if writes, most := lastZxid(t, conn)-before-1, 1+int64(time.Since(began)/membership.VacancyLease); writes < 1 || writes > most {
		t.Errorf("100 reads of an empty ring made %d transactions, want from 1 to %d", writes, most)
	}
}

func TestDeposedLeaderProvesNothing(t *testing.T) {
	t.Parallel()
	ensemble := testcluster.NewEnsemble(t, 3)
	leader, followers := ensemble.Roles(t)

	// The old leader keeps a member of one ring, and a writer of another, empty one.
	occupied := newParent()
	vacant := newParent()
	nodes := openRegistry(t, occupied, leader)
	writer := openRegistry(t, vacant, leader)
	stranded, err := nodes.Join(t.Context(), contract.Member(1))
	must(t, err)
	defer stranded.Leave()
	_, err = writer.Read(t.Context())
	must(t, err)
	must(t, writer.Announce(t.Context(), "before"))
	witness := dial(t, leader)

	cut := time.Now()
	ensemble.Depose(t)
	t.Logf("the election took %v", time.Since(cut))

	// The majority admits a member to the second ring, and expires the first's.
	majority := openRegistry(t, vacant, followers...)
	joined, err := majority.Join(t.Context(), contract.Member(2))
	must(t, err)
	defer joined.Leave()
	view, err := majority.Read(t.Context())
	must(t, err)
	must(t, joined.Ack(t.Context(), view.Epoch))

	observer := openRegistry(t, occupied, followers...)
	testcluster.Eventually(t, "the stranded member has expired", func() bool { return len(observer.Last().Members) == 0 })

	// This leaves Prove the time for both of its writes after a silence.
	briefly := func() context.Context {
		ctx, cancel := context.WithTimeout(t.Context(), sessionTimeout/2)
		t.Cleanup(cancel)
		return ctx
	}
	if stranded.Prove(briefly()) == nil {
		t.Error("a session was proved after it had expired")
	}
	if view, err := writer.Read(briefly()); err == nil && len(view.Members) == 0 {
		t.Error("a ring was proved empty after a member had begun to serve")
	}
	must(t, majority.Announce(t.Context(), "after"))
	if token, err := writer.Confirm(briefly()); err == nil && token != "after" {
		t.Errorf("the catalog's token %q was confirmed after it had been replaced", token)
	}

	_, syncErr := witness.Sync(occupied)
	names, _, err := witness.Children(occupied)
	if syncErr != nil || err != nil || len(names) != 1 {
		t.Errorf("the old leader no longer answers from the past, so nothing was tested: %v, %v, %v", names, syncErr, err)
	}
}

func TestSessionMovesAwayFromASilentServer(t *testing.T) {
	t.Parallel()
	address := testcluster.NewEnsemble(t, 1).Hosts()[0]
	silent := testcluster.NewProxy(t, address, "")
	silent.Cut(t)

	// Servers are tried in a random order, so some of these begin with the silent one.
	var dialing sync.WaitGroup
	for range 16 {
		dialing.Go(func() {
			conn, err := zookeeper.Dial(t.Context(), zookeeper.Config{Hosts: []string{silent.Address, address}, SessionTimeout: sessionTimeout})
			if err != nil {
				t.Error(err)
				return
			}
			conn.Close()
		})
	}
	dialing.Wait()
}
