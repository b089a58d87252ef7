//go:build integration

package it

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// cacheFault disturbs the cache's side of the cluster, and undoes that.
type cacheFault struct {
	name string
	bounds
	strike func(*testing.T, *traffic)
}

var (
	withinTheSession = bounds{query: slowestQuery, write: slowestWrite}
	// noDelay is less than any lease that could be waited out.
	noDelay = bounds{query: time.Second, write: time.Second}
)

// No fault touches node-3, which must come through them all without a leak.
var cacheFaults = []cacheFault{
	{"NodeLeavesAndJoins", noDelay, func(t *testing.T, w *traffic) {
		testcluster.Stop(t, "node-1")
		w.awaitCache(t, 2)
		testcluster.Start(t, "node-1")
	}},
	{"NodeIsKilled", withinTheSession, func(t *testing.T, _ *traffic) {
		testcluster.Kill(t, "node-1")
		testcluster.Start(t, "node-1")
	}},
	{"NodeIsFrozen", withinTheSession, freezeUntilOffTheRing("node-2")},
	{"RedisIsFrozen", withinTheSession, freezeUntilOffTheRing("redis-1")},
	{"RedisIsKilled", withinTheSession, func(t *testing.T, w *traffic) {
		testcluster.Kill(t, "redis-2")
		w.awaitCache(t, 2)
		testcluster.Start(t, "redis-2")
	}},
	{"RedisIsFlushed", withinTheSession, func(t *testing.T, w *traffic) {
		server := openRedis(t, "redis-1")
		for range 5 {
			succeed(t, server.FlushAll(t.Context()).Err())
			w.awaitProgress(t)
		}
	}},
	{"RedisIsFull", withinTheSession, fillRedis},
	{"RedisRestoresASnapshot", withinTheSession, restoreSnapshot},
	{"NodeIsCutOff", withinTheSession, cutOffANode},
	{"WriterIsKilled", withinTheSession, func(t *testing.T, w *traffic) {
		for range 3 {
			freezeInMidWrite(t, w)
			w.writer.kill()
			w.readEverything()
			w.writer.start(t)
		}
	}},
	{"ClientsAreFrozen", withinTheSession, freezeClients},
}

func TestChaosCache(t *testing.T) { strikeTheCache(t, cacheFaults) }

func strikeTheCache(t *testing.T, faults []cacheFault) {
	expectNoLeaks(t)
	testcluster.Start(t, "regionserver-2")
	w := newTraffic(t)
	w.start(t)
	w.spread(t)
	before := nodeUsage(t)
	for _, fault := range faults {
		t.Run(fault.name, func(t *testing.T) {
			fault.strike(t, w)
			w.awaitCache(t, 3)
			w.endPhase(t, fault.bounds)
		})
	}

	w.admin.expectSound(t, w.table)
	w.halt()

	// Its pools keep a few more connections than at first.
	const slack = 25
	after := nodeUsage(t)
	for name, was := range before {
		t.Logf("%s of node-3: %d, then %d", name, was, after[name])
		if after[name] > was+slack {
			t.Errorf("%s of node-3 rose from %d to %d", name, was, after[name])
		}
	}
}

// expectNoLeaks compares goroutines and descriptors once all else is cleaned up.
func expectNoLeaks(t *testing.T) {
	descriptors := func() int {
		runtime.GC() // os/exec leaves the handles of ended processes to the collector
		entries, err := os.ReadDir("/dev/fd")
		succeed(t, err)
		return len(entries)
	}

	testcluster.HBase(t).Close() // the first socket opens the poller's descriptors
	existing := goleak.IgnoreCurrent()
	before := descriptors()
	t.Cleanup(func() {
		within(t, 5*time.Second, "the descriptors are closed", func() bool { return descriptors() <= before })
		goleak.VerifyNone(t, existing)
	})
}

func nodeUsage(t *testing.T) map[string]int {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://127.0.0.1:7203/metrics", nil)
	succeed(t, err)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	succeed(t, err)
	defer response.Body.Close()

	metrics, err := io.ReadAll(response.Body)
	succeed(t, err)
	usage := map[string]int{}
	for _, match := range regexp.MustCompile(`(?m)^(go_goroutines|process_open_fds) (\d+)$`).FindAllStringSubmatch(string(metrics), -1) {
		usage[match[1]], _ = strconv.Atoi(match[2])
	}
	if len(usage) != 2 {
		t.Fatalf("the metrics give only %v", usage)
	}

	return usage
}

func freezeUntilOffTheRing(process string) func(*testing.T, *traffic) {
	return func(t *testing.T, w *traffic) {
		testcluster.Freeze(t, process)
		w.awaitCache(t, 2)
		testcluster.Thaw(t, process)
	}
}

func fillRedis(t *testing.T, w *traffic) {
	server := openRedis(t, "redis-1")
	refusals := func() string {
		return server.InfoMap(t.Context(), "errorstats").Item("Errorstats", "errorstat_OOM")
	}
	before := refusals()
	defer server.ConfigSet(context.Background(), "maxmemory", "0")

	succeed(t, server.ConfigSet(t.Context(), "maxmemory", "1").Err())
	within(t, 10*time.Second, "Redis refuses a set", func() bool { return refusals() != before })
	time.Sleep(ledgerBands * bandTurn / 2)
	w.awaitProgress(t)
}

// restoreSnapshot brings back old sets under a lease that never ends.
func restoreSnapshot(t *testing.T, w *traffic) {
	ctx := t.Context()
	server := openRedis(t, "redis-2")
	folder, err := server.ConfigGet(ctx, "dir").Result()
	succeed(t, err)
	defer os.Remove(filepath.Join(folder["dir"], "dump.rdb"))

	var lease string
	for _, member := range w.inspector.Registry.Last().Members {
		if member.Redis == server.Options().Addr {
			lease = setstore.Prefix(member.Incarnation)
		}
	}

	pipe := server.Pipeline()
	pipe.Persist(ctx, lease)
	pipe.Save(ctx)
	_, err = pipe.Exec(ctx)
	succeed(t, err)
	time.Sleep(ledgerBands * bandTurn / 2)
	testcluster.Kill(t, "redis-2")
	testcluster.Start(t, "redis-2")
	if loaded := server.InfoMap(ctx, "persistence").Item("Persistence", "rdb_last_load_keys_loaded"); loaded == "0" {
		t.Error("the snapshot was not loaded")
	}
	w.awaitProgress(t)
}

// cutOffANode adds a fourth node, which then loses ZooKeeper alone, and its Redis
// alone. Clients reach both the node and that Redis all the while.
func cutOffANode(t *testing.T, w *traffic) {
	// Redis has no password and takes any, so it serves to mark the node's connections.
	const mark = "the-node-itself"
	testcluster.Start(t, "redis-4")
	zooKeeper := testcluster.NewProxy(t, testcluster.ZooKeeper, "")
	redis := testcluster.NewProxy(t, testcluster.Find(t, "redis-4").Address, mark)
	db := openAPI(t, hibase.Options{ZooKeeper: []string{zooKeeper.Address}, RedisPassword: mark})
	_, err := db.StartNode(t.Context(), hibase.NodeOptions{Redis: redis.Address})
	succeed(t, err)
	w.awaitCache(t, 4)
	w.endPhase(t, noDelay)
	for _, proxy := range []*testcluster.Proxy{zooKeeper, redis} {
		mend := proxy.Cut(t)
		w.awaitCache(t, 3)
		mend()
		w.awaitCache(t, 4)
		w.endPhase(t, withinTheSession)
	}
	succeed(t, db.Close())
}

// freezeInMidWrite stops the writing process while an entry of its row is pending.
func freezeInMidWrite(t *testing.T, w *traffic) {
	table := w.inspector.definition(t, w.table)
	ix := table.Indexes[0]
	within(t, time.Minute, "the writer is caught in the middle of a write", func() (caught bool) {
		w.writer.freeze(t)
		id := w.workers[0].row.Load()
		key := rowKey(t, table, id)
		entries := store.Scan{Ranges: []store.Range{store.PrefixRange([]byte{schema.EntrySection})}}
		succeed(t, store.EachBatch(t.Context(), w.inspector.Store, ix.Source, entries, func(rows []store.Row) error {
			for _, row := range rows {
				caught = caught || (!contested(id) && schema.EntryOf(row).Pending() && bytes.Equal(ix.RowKey(row.Key), key))
			}
			return nil
		}))

		if !caught {
			w.writer.thaw()
		}
		return caught
	})
}

// freezeClients holds a writer in mid-write, and a reader with its leases, past
// their ZooKeeper sessions. They wake to a ring that they have not heard of.
func freezeClients(t *testing.T, w *traffic) {
	const clientSession = 10 * time.Second
	freezeInMidWrite(t, w)
	defer w.writer.thaw()

	w.reader.freeze(t)
	defer w.reader.thaw()

	expired := time.After(clientSession + 1500*time.Millisecond)
	testcluster.Stop(t, "node-2")
	w.awaitCache(t, 2)
	testcluster.Start(t, "node-2")
	report, err := w.admin.Verify(t.Context(), w.table, true)
	succeed(t, err)
	if report.Differences > 0 {
		t.Errorf("a frozen write counts as a difference: %s", strings.Join(report.Examples, "; "))
	}
	<-expired
}
