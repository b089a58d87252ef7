//go:build integration

package it

import (
	"context"
	"errors"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"
	"go.uber.org/goleak"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func TestHBaseSplitAndMergeDuringAScan(t *testing.T) {
	admin := testcluster.HBase(t)
	for _, step := range []struct {
		change  func(context.Context, string, []byte) error
		at      []byte
		regions int
	}{{admin.Merge, hbaseKey(1), 1}, {admin.Split, hbaseKey(7000), 3}} {
		h := newHBaseTable(t, testcluster.HBase(t), store.TableSpec{Splits: [][]byte{hbaseKey(1)}})
		want := h.fill(10_000, 1000)
		var got []string
		scan := store.Scan{Reverse: step.regions == 1}
		h.check(store.EachBatch(t.Context(), h.client, h.name, scan, func(rows []store.Row) error {
			if len(got) < 2 && len(got)+len(rows) >= 2 {
				h.check(step.change(t.Context(), h.name, step.at))
			}
			for _, row := range rows {
				got = append(got, string(row.Key))
			}
			return nil
		}))

		if scan.Reverse {
			slices.Reverse(got)
		}
		if !slices.Equal(got, want) {
			t.Errorf("the scan gave %d rows, want %d in order", len(got), len(want))
		}
		if regions, err := admin.Regions(t.Context(), h.name); err != nil || len(regions) != step.regions {
			t.Fatalf("Regions = %v, %v", regions, err)
		}
		h.apply(h.put(hbaseKey(9999), 2, "last region"))
		h.expect(hbaseKey(9999), "last region")
	}
}

func TestHBaseNoticesADroppedTableAndLeaksNothing(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	descriptors := func() int {
		entries, err := os.ReadDir("/dev/fd")
		if err != nil {
			t.Fatal(err)
		}
		return len(entries)
	}

	admin := testcluster.HBase(t)
	client := testcluster.HBase(t)
	defer admin.Close()
	defer client.Close()

	var afterFirst int
	for round := range 4 {
		h := &hbaseTable{TB: t, client: client, name: testcluster.UniqueName("dropped")}
		h.check(admin.CreateTable(t.Context(), store.TableSpec{Name: h.name, Families: []store.Family{{Name: "d"}}}))
		h.expectKeys(store.Scan{}, h.fill(3, 1))
		h.check(admin.DropTable(t.Context(), h.name))
		if _, err := h.tryKeys(store.Scan{}); !errors.Is(err, store.ErrNoTable) {
			t.Errorf("a scan of a dropped table gave %v", err)
		}
		if round == 0 {
			afterFirst = descriptors()
		}
	}

	// Each later table may have been placed on a server not yet connected to.
	if now := descriptors(); now > afterFirst+2 {
		t.Errorf("%d descriptors are open, after %d at first", now, afterFirst)
	}
}

func TestHBaseReplicationSettings(t *testing.T) {
	ctx := t.Context()
	families := []store.Family{{Name: "d", TTL: time.Hour, KeepTombstones: time.Minute}, {Name: "e"}}
	h := newHBaseTable(t, testcluster.HBase(t), store.TableSpec{Families: families})
	h.check(h.client.SetReplicationScope(ctx, h.name, "d", 1))
	for family, want := range map[string]int{"d": 1, "e": 0} {
		if got, err := h.client.ReplicationScope(ctx, h.name, family); got != want || err != nil {
			t.Errorf("the scope of %s is %d, %v", family, got, err)
		}
	}

	if spec, err := h.client.Describe(ctx, h.name); err != nil || !slices.Equal(spec.Families, families) {
		t.Errorf("the change left %+v, %v", spec, err)
	}
	if err := h.client.SetReplicationScope(ctx, h.name, "x", 1); !errors.Is(err, store.ErrNoFamily) {
		t.Errorf("a missing family gave %v", err)
	}

	peer := hbase.Peer{
		ID: h.name, ClusterKey: testcluster.ZooKeeper + ":/" + h.name, Disabled: true,
		Tables: map[string][]string{h.name: {"d"}}, Configuration: map[string]string{"replication.source.ratio": "1"},
	}

	expectListed := func(want ...hbase.Peer) {
		t.Helper()
		peers, err := h.client.ListReplicationPeers(ctx)
		peers = slices.DeleteFunc(peers, func(p hbase.Peer) bool { return p.ID != peer.ID })
		if err != nil || len(peers) != len(want) || (len(want) > 0 && !reflect.DeepEqual(peers, want)) {
			t.Errorf("peers are %+v, %v; want %+v", peers, err, want)
		}
	}

	h.check(h.client.AddReplicationPeer(ctx, peer))
	defer func() {
		h.check(h.client.RemoveReplicationPeer(ctx, peer.ID))
		expectListed()
	}()

	expectListed(peer)
	// The master accepts this call, and the procedure then fails.
	if err := h.client.AddReplicationPeer(ctx, peer); err == nil || !strings.Contains(err.Error(), "already exists") {
		t.Errorf("a second peer with one id gave %v", err)
	}

	peer.Tables[h.name] = nil
	h.check(h.client.UpdateReplicationPeer(ctx, peer))
	expectListed(peer)
}

func TestHBaseOpenNamesAWrongParent(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	config := testcluster.HBaseConfig()
	config.Parent = "/elsewhere"
	_, err := hbase.Open(ctx, config)
	if err == nil || !strings.Contains(err.Error(), "/elsewhere") || !strings.Contains(err.Error(), testcluster.ZooKeeper) {
		t.Errorf("Open gave %v", err)
	}
}

func TestHBaseOpenRefusesAnOldRelease(t *testing.T) {
	conn, err := zookeeper.Dial(t.Context(), testcluster.HBaseConfig().ZooKeeper)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	// The znodes of a region server that says it is 2.4.17.
	config := testcluster.HBaseConfig()
	config.Parent = "/" + testcluster.UniqueName("old")
	for _, node := range [][2]string{
		{"", ""}, {"/rs", ""},
		{"/rs/localhost,16020,1", "PBUF\x12\x08\x0a\x062.4.17"},
		{"/meta-region-server", "PBUF\x0a\x10\x0a\x09localhost\x10\x94\x7d\x18\x01"},
	} {
		if _, err := conn.Create(config.Parent+node[0], []byte(node[1]), 0, conn.ACL); err != nil {
			t.Fatal(err)
		}
		defer func() { _ = conn.Delete(config.Parent+node[0], -1) }()
	}

	if _, err := hbase.Open(t.Context(), config); err == nil || !strings.Contains(err.Error(), "HBase 2.4.17 is not supported") {
		t.Errorf("Open gave %v", err)
	}
}

func TestZooKeeperDigestAndTimeout(t *testing.T) {
	dial := func(digest string) *zookeeper.Conn {
		conn, err := zookeeper.Dial(t.Context(), zookeeper.Config{Hosts: []string{testcluster.ZooKeeper}, Digest: digest, SessionTimeout: time.Hour})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(conn.Close)
		return conn
	}

	owner := dial("ann:se:cret")
	stranger := dial("")
	if got := owner.SessionTimeout(); got != 90*time.Second {
		t.Errorf("the session timeout is %v, want the server's maximum", got)
	}

	path, err := owner.Create("/"+testcluster.UniqueName("digest"), nil, zk.FlagEphemeral, owner.ACL)
	if err != nil {
		t.Fatal(err)
	}
	if _, _, err := owner.Get(path); err != nil {
		t.Errorf("the owner's read gave %v", err)
	}
	if _, _, err := stranger.Get(path); !errors.Is(err, zk.ErrNoAuth) {
		t.Errorf("a stranger's read gave %v", err)
	}
}
