//go:build integration

package it

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

const (
	sessionTimeout = 5 * time.Second
	// The promised bounds while a node or its Redis is at fault.
	slowestQuery = 2 * time.Second
	slowestWrite = sessionTimeout + 3*time.Second

	// Writers turn to the next band this often, so the others are quiet for long
	// enough to be leased.
	bandTurn = 150 * time.Millisecond
	// Row id belongs to owner id % owners, and the first owner is a process.
	owners = 3
)

// traffic writes and reads one table from seven clients, and checks every read.
// The columns exact, auto and late all hold the row's place; each has an index of
// its own, late only once a test has built it.
type traffic struct {
	ledger
	table     string
	admin     apiClient
	inspector engineClient
	// writer and reader are the clients in other processes.
	writer, reader *processClient
	lateIsBuilt    atomic.Bool

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	workers []*worker

	mu    sync.Mutex
	phase phase
}

type worker struct {
	sqlClient
	name   string
	rounds atomic.Int64
	// row is the last that the worker began to write.
	row atomic.Int64
}

// phase is what the traffic saw since the last one ended.
type phase struct {
	reads, cached, local, writes int
	slowestQuery, slowestWrite   time.Duration
	wrong, failed                []string
}

// newTraffic returns one whose table is indexed, and empty until start.
func newTraffic(t *testing.T) *traffic {
	w := &traffic{admin: openAPI(t, hibase.Options{LocalCache: hibase.NoLocalCache}), inspector: openEngine(t, 0)}
	w.table = w.admin.newTable(t, "chaos",
		"id INTEGER PRIMARY KEY, exact INTEGER, auto INTEGER, late INTEGER, version INTEGER, tally INTEGER, padding TEXT")
	mustRun(t, w.admin, "CREATE INDEX %s_exact ON %[1]s (exact) INCLUDE (version, tally) WITH (granularity = 'exact')", w.table)
	mustRun(t, w.admin, "CREATE INDEX %s_auto ON %[1]s (auto) INCLUDE (padding)", w.table)
	return w
}

// padding gives the auto index a dozen sets.
var padding = strings.Repeat("p", 300)

func (w *traffic) start(t *testing.T) {
	var rows []string
	for id := range int64(ledgerRows) {
		rows = append(rows, fmt.Sprintf("(%d, %d, %[2]d, %[2]d, 0, 0, '%s')", id, placeOf(id, 0), padding))
	}

	mustRun(t, w.admin, "INSERT INTO %s VALUES %s", w.table, strings.Join(rows, ", "))
	w.ctx, w.stop = context.WithCancel(context.Background())
	w.writer = openProcess(t)
	w.reader = openProcess(t)
	both := openAPI(t, hibase.Options{})
	w.repeat("the writing process", w.writer, w.own(0))
	w.repeat("the writer that also reads", both, w.own(1))
	w.repeat("the writer an hour ahead", openEngine(t, time.Hour), w.own(2))
	w.repeat("the rival on time", openEngine(t, 0), w.contest(0))
	w.repeat("the rival an hour behind", openEngine(t, -time.Hour), w.contest(2))
	w.repeat("the reading process", w.reader, w.read)
	w.repeat("the reader that also writes", both, w.read)
	w.repeat("the reader without leases", w.admin, w.read)
	t.Cleanup(w.halt)
	w.awaitCache(t, 3)
	w.endPhase(t, bounds{})
}

func (w *traffic) halt() {
	w.stop()
	w.running.Wait()
}

func (w *traffic) repeat(name string, client sqlClient, round func(*worker)) {
	k := &worker{sqlClient: client, name: name}
	w.workers = append(w.workers, k)
	w.running.Go(func() {
		for wait.Sleep(w.ctx, rand.N(10*time.Millisecond)) == nil {
			round(k)
			k.rounds.Add(1)
		}
	})
}

func busyBand() int64 { return time.Now().UnixNano() / int64(bandTurn) % ledgerBands }

// busyRow picks a row of the busy band whose id leaves that remainder.
func busyRow(modulus, remainder int64) int64 {
	return busyBand()*rowsInBand + rand.N(rowsInBand/modulus)*modulus + remainder
}

func (w *traffic) own(owner int64) func(*worker) {
	return func(k *worker) {
		id := busyRow(owners, owner)
		k.row.Store(id)
		w.raise(k, &w.ledger[id].version, func(version int64) string {
			if place := placeOf(id, version); place != nowhere {
				return fmt.Sprintf("UPSERT INTO %s (id, exact, auto, late, version, padding) VALUES (%d, %d, %[3]d, %[3]d, %d, '%s')",
					w.table, id, place, version, padding)
			}
			return fmt.Sprintf("DELETE FROM %s WHERE id = %d", w.table, id)
		})
	}
}

func (w *traffic) contest(remainder int64) func(*worker) {
	return func(k *worker) {
		id := busyRow(4, remainder)
		w.raise(k, &w.ledger[id].tally, func(tally int64) string {
			return fmt.Sprintf("UPDATE %s SET tally = %d WHERE id = %d", w.table, tally, id)
		})
	}
}

// raise repeats a write until it is acknowledged.
func (w *traffic) raise(k *worker, c *counter, write func(int64) string) {
	next := c.begun.Add(1)
	start := time.Now()
	for {
		_, err := k.run(w.ctx, write(next))
		if err == nil {
			break
		}
		w.noteFailure(k, "a write", err)
		if wait.Sleep(w.ctx, 50*time.Millisecond) != nil {
			return
		}
	}

	c.acknowledged.Store(next)
	w.note(func(p *phase) {
		p.writes++
		if !k.disturbed() {
			p.slowestWrite = max(p.slowestWrite, time.Since(start))
		}
	})
	time.Sleep(15 * time.Millisecond)
}

// disturbed says that tests freeze and kill the worker, which excuses it from
// being prompt, but not from being right.
func (k *worker) disturbed() bool {
	_, isProcess := k.sqlClient.(*processClient)
	return isProcess
}

func (w *traffic) read(k *worker) {
	band := busyBand()
	columns := []string{"exact", "exact", "auto"}
	if rand.N(2) == 0 {
		band = rand.N[int64](ledgerBands)
	}
	if w.lateIsBuilt.Load() {
		columns = append(columns, "late")
	}
	low := band*placesInBand + rand.N[int64](placesInBand)
	w.query(k, columns[rand.N(len(columns))], low, low+max(rand.N[int64](12)-5, 0))
}

func (w *traffic) query(k *worker, column string, low, high int64) {
	statement := fmt.Sprintf("SELECT id, %s, version, tally FROM %s WHERE %[1]s BETWEEN %[3]d AND %[4]d ORDER BY %[1]s", column, w.table, low, high)
	before := w.floors()
	start := time.Now()
	answer, err := k.run(w.ctx, statement)
	took := time.Since(start)
	if err != nil {
		w.noteFailure(k, "a query", err)
		return
	}

	verdict := w.check(&before, low, high, answer.rows)
	w.note(func(p *phase) {
		p.reads++
		if answer.local() {
			p.local++
		} else if answer.cached() {
			p.cached++
		}
		if !k.disturbed() {
			p.slowestQuery = max(p.slowestQuery, took)
		}
		if verdict != nil {
			p.wrong = append(p.wrong, fmt.Sprintf("%s, %s: %v (%s; %+v)", start.Format(time.StampMilli), k.name, verdict, statement, answer.Stats))
		}
	})
}

func (w *traffic) noteFailure(k *worker, what string, err error) {
	if w.ctx.Err() == nil && !errors.Is(err, errKilled) {
		w.note(func(p *phase) { p.failed = append(p.failed, fmt.Sprintf("%s of %s: %v", what, k.name, err)) })
	}
}

func (w *traffic) note(change func(*phase)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change(&w.phase)
}

// awaitProgress returns when every worker has done a whole round from now on.
func (w *traffic) awaitProgress(t *testing.T) {
	t.Helper()
	for _, k := range w.workers {
		goal := k.rounds.Load() + 2
		testcluster.Eventually(t, k.name+" goes on", func() bool { return k.rounds.Load() >= goal })
	}
}

// awaitCache returns once each of so many nodes has served new hits, from its Redis
// and through leases.
func (w *traffic) awaitCache(t *testing.T, nodes int) {
	t.Helper()
	w.admin.awaitRing(t, nodes)
	before := w.admin.status(t).Nodes
	within(t, 20*time.Second, "every node serves hits again", func() bool {
		time.Sleep(50 * time.Millisecond)
		return slices.EqualFunc(before, w.admin.status(t).Nodes, func(was, is hibase.NodeStatus) bool {
			return is.Hits > was.Hits && is.LocalHits > was.LocalHits
		})
	})
}

func (w *traffic) readEverything() {
	for _, column := range []string{"exact", "auto"} {
		w.query(&worker{sqlClient: w.admin, name: "the reader of all rows"}, column, 0, ledgerBands*placesInBand)
	}
}

// spread puts the exact index on the second region server, and the rest on the first.
func (w *traffic) spread(t *testing.T) {
	table := w.inspector.definition(t, w.table)
	for source, server := range map[string]string{
		table.Source: "regionserver-1", table.Indexes[0].Source: "regionserver-2", table.Indexes[1].Source: "regionserver-1",
	} {
		adminOf(t, source).moveTo([]byte{schema.EntrySection}, server)
	}
	w.endPhase(t, bounds{})
}

// bounds is what a phase must keep to besides being right. Zero is no limit.
type bounds struct {
	query, write time.Duration
	// hbaseIsDown excuses failures.
	hbaseIsDown bool
}

// endPhase reads every row by each index, and checks what happened since the last call.
func (w *traffic) endPhase(t *testing.T, b bounds) {
	t.Helper()
	w.awaitProgress(t)
	w.readEverything()
	var p phase
	w.note(func(current *phase) {
		p = *current
		*current = phase{}
	})

	t.Logf("%d reads (%d from Redis, %d local), the slowest %v; %d writes, the slowest %v; %d failures", p.reads, p.cached, p.local,
		p.slowestQuery.Round(time.Millisecond), p.writes, p.slowestWrite.Round(time.Millisecond), len(p.failed))
	if len(p.wrong) > 0 {
		t.Errorf("%d wrong answers:\n%s", len(p.wrong), strings.Join(p.wrong[:min(len(p.wrong), 5)], "\n"))
	}
	if len(p.failed) > 0 && !b.hbaseIsDown {
		t.Errorf("%d failures:\n%s", len(p.failed), strings.Join(p.failed[:min(len(p.failed), 5)], "\n"))
	}
	if b.query > 0 && p.slowestQuery > b.query {
		t.Errorf("a query took %v, over %v", p.slowestQuery, b.query)
	}
	if b.write > 0 && p.slowestWrite > b.write {
		t.Errorf("a write took %v, over %v", p.slowestWrite, b.write)
	}
}

// definition returns a table as the catalog has it now.
func (c engineClient) definition(t testing.TB, table string) *schema.Table {
	t.Helper()
	snapshot, err := c.Catalog.Refresh(t.Context())
	succeed(t, err)
	definition, err := snapshot.Table(table)
	succeed(t, err)
	return definition
}

// rowKey returns the key of a row in a table whose first column is its key.
func rowKey(t testing.TB, table *schema.Table, id int64) []byte {
	t.Helper()
	key, err := table.AppendKeyPart(nil, 0, value.NewInt(id))
	succeed(t, err)
	return key
}
