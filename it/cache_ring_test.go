//go:build integration

package it

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/measure/cachesim/workload"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// stopClusterNodes leaves the ring, and the Redis servers, to the test's own nodes.
func stopClusterNodes(t testing.TB) {
	t.Helper()
	testcluster.Restore(t)
	testcluster.Script(t, "stop", "node-1", "node-2", "node-3")
}

// forgetHeat makes the next nodes start cold, and leaves no heat of theirs behind.
func forgetHeat(t testing.TB) {
	t.Helper()
	client := testcluster.HBase(t)
	forget := func() { succeed(t, catalog.Erase(context.Background(), client, catalog.Heat.Prefix(0))) }
	forget()
	t.Cleanup(forget)
}

// startNode runs a node in this process, beside redis-number. Closing the DB ends it.
func startNode(t testing.TB, number int, options hibase.NodeOptions) apiClient {
	t.Helper()
	options.Redis = fmt.Sprint("127.0.0.1:", 7000+number)
	options.Listen = fmt.Sprint("127.0.0.1:", 7100+number)
	db := openAPI(t, hibase.Options{})
	_, err := db.StartNode(t.Context(), options)
	succeed(t, err)
	return db
}

// evenSets is a table whose index has a set for each key from zero, all of one size.
// Its client has no local level.
type evenSets struct {
	apiClient
	table, index string
	keys, rows   int
	// clients is how many queries of a trace are under way at once.
	clients int
}

// firstKey gives every key's encoding the same length.
const firstKey = 1 << 24

func newEvenSets(t testing.TB, keys, rows, rowSize int) evenSets {
	t.Helper()
	s := evenSets{apiClient: openAPI(t, hibase.Options{LocalCache: hibase.NoLocalCache}), table: testcluster.UniqueName("even"), keys: keys, rows: rows, clients: 4}
	s.dropAtEnd(t, s.table)
	columns := []hibase.Column{
		{Name: "id", Type: hibase.Integer}, {Name: "k", Type: hibase.Integer}, {Name: "n", Type: hibase.Integer}, {Name: "filler", Type: hibase.Text},
	}
	filler := value.NewText(strings.Repeat("f", rowSize))
	s.load(t, s.table, columns, keys*rows, func(i int) []hibase.Value {
		return []hibase.Value{value.NewInt(int64(firstKey + i)), value.NewInt(int64(firstKey + i/rows)), value.NewInt(0), filler}
	})
	s.index = s.table + "_k"
	mustRun(t, s, "CREATE INDEX %s ON %s (k) INCLUDE (n, filler) WITH (granularity = 'exact')", s.index, s.table)
	return s
}

// startRing starts cold nodes that last as long as the test.
func (s evenSets) startRing(t testing.TB, nodes int, options hibase.NodeOptions) (all []apiClient) {
	t.Helper()
	forgetHeat(t)
	for number := range nodes {
		all = append(all, startNode(t, number+1, options))
	}
	s.awaitRing(t, nodes)
	return all
}

// setCost returns what a node charges for one of the sets. No node may be running.
func (s evenSets) setCost(t testing.TB) int64 {
	t.Helper()
	defer s.startRing(t, 1, hibase.NodeOptions{})[0].Close()
	within(t, 10*time.Second, "a set is cached", func() bool { return s.hitRatio(t, []int{0}) == 1 })
	return s.status(t).Nodes[0].Bytes
}

// ask reads the sets of some keys in one query.
func (s evenSets) ask(ctx context.Context, keys ...int) (reply, error) {
	list := make([]string, len(keys))
	distinct := map[int]bool{}
	for i, key := range keys {
		list[i] = strconv.Itoa(firstKey + key)
		if key < s.keys {
			distinct[key] = true
		}
	}

	answer, err := s.run(ctx, fmt.Sprintf("SELECT n FROM %s WHERE k IN (%s)", s.table, strings.Join(list, ",")))
	if err == nil && len(answer.rows) != len(distinct)*s.rows {
		err = fmt.Errorf("%d keys gave %d rows", len(distinct), len(answer.rows))
	}
	return answer, err
}

// inTurn does the jobs in order, four at a time.
func inTurn(t testing.TB, jobs int, job func(i int) error) {
	t.Helper()
	inTurnBy(t, 4, jobs, job)
}

func inTurnBy(t testing.TB, atOnce, jobs int, job func(i int) error) {
	t.Helper()
	var next atomic.Int64
	var clients errgroup.Group
	for range atOnce {
		clients.Go(func() error {
			for i := int(next.Add(1)) - 1; i < jobs; i = int(next.Add(1)) - 1 {
				if err := job(i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	succeed(t, clients.Wait())
}

// hitRatio replays a trace, and returns the share of its queries that read nothing
// from HBase. A negative key is a write to the set of its complement.
func (s evenSets) hitRatio(t testing.TB, trace []int) float64 {
	t.Helper()
	var queries, hits atomic.Int64
	inTurnBy(t, s.clients, len(trace), func(i int) error {
		if key := trace[i]; key < 0 {
			_, err := s.Exec(t.Context(), "UPDATE "+s.table+" SET n = ? WHERE id = ?", rand.N(100), firstKey+^key*s.rows)
			return err
		}

		answer, err := s.ask(t.Context(), trace[i])
		queries.Add(1)
		if answer.cached() && answer.StoreRows == 0 {
			hits.Add(1)
		}
		return err
	})

	return float64(hits.Load()) / float64(queries.Load())
}

// heatUp replays a trace quickly, many keys to a query.
func (s evenSets) heatUp(t testing.TB, trace []int) {
	t.Helper()
	const batch = 100
	inTurn(t, len(trace)/batch, func(i int) error {
		_, err := s.ask(t.Context(), trace[i*batch:][:batch]...)
		return err
	})
}

func zipfKeys(seed uint64, keys, requests int, skew float64) []int {
	trace := make([]int, requests)
	for i, key := range workload.Zipf(seed, keys, requests, skew) {
		trace[i], _ = strconv.Atoi(key)
	}
	return trace
}
