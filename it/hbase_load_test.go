//go:build integration

package it

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

const hbaseLoadRows = 200

// hbaseLoad writes and reads every region of a table until it is finished.
type hbaseLoad struct {
	*hbaseTable
	workers []*atomic.Int64
	stop    atomic.Bool
	running sync.WaitGroup
}

func startHBaseLoad(h *hbaseTable) *hbaseLoad {
	l := &hbaseLoad{hbaseTable: h}
	keys := h.fill(hbaseLoadRows, 1)
	l.repeat(l.rewrite)
	l.repeat(l.counters())
	l.repeat(func(round int64) error {
		got, err := h.tryKeys(store.Scan{Columns: []store.Column{hbaseColumn}, Reverse: round%2 == 0, FirstBatch: 3})
		if round%2 == 0 {
			slices.Reverse(got)
		}
		if err == nil && !slices.Equal(got, keys) {
			return fmt.Errorf("a scan gave %d rows, want %d in order", len(got), len(keys))
		}
		return err
	})

	h.Cleanup(l.halt)
	l.awaitProgress(h.TB)
	return l
}

func (l *hbaseLoad) repeat(work func(round int64) error) {
	rounds := new(atomic.Int64)
	l.workers = append(l.workers, rounds)
	l.running.Go(func() {
		for ; !l.stop.Load(); time.Sleep(50 * time.Millisecond) {
			if err := work(rounds.Load() + 1); err != nil {
				l.Error(err)
				l.stop.Store(true)
				return
			}
			rounds.Add(1)
		}
	})
}

// read returns a column of each row in keys as a number, zero if absent.
func (l *hbaseLoad) read(keys [][]byte, column store.Column) ([]int64, error) {
	rows, err := l.client.Get(l.Context(), l.name, keys, []store.Column{column})
	numbers := make([]int64, len(rows))
	for i, row := range rows {
		if len(row.Cells) > 0 {
			numbers[i], _ = strconv.ParseInt(string(row.Cells[0].Value), 10, 64)
		}
	}
	return numbers, err
}

// rewrite checks that the last round's plain puts all survived.
func (l *hbaseLoad) rewrite(round int64) error {
	var (
		keys  [][]byte
		batch []store.Mutation
	)

	for i := range hbaseLoadRows {
		keys = append(keys, hbaseKey(i))
		batch = append(batch, l.put(hbaseKey(i), round+1, fmt.Sprint(round)))
	}

	numbers, err := l.read(keys, hbaseColumn)
	if err != nil {
		return err
	}
	if slices.Min(numbers) != round-1 || slices.Max(numbers) != round-1 {
		return fmt.Errorf("round %d found %v", round, numbers)
	}
	_, err = l.client.Mutate(l.Context(), batch)
	return err
}

// counters raises numbers by conditional puts. With no rival, a rejection can
// only come from a write that was sent twice, or from an unknown one landing late.
func (l *hbaseLoad) counters() func(int64) error {
	column := store.Column{Family: hbaseColumn.Family, Qualifier: []byte("counter")}
	var keys [][]byte
	for i := 0; i < hbaseLoadRows; i += 10 {
		keys = append(keys, hbaseKey(i))
	}

	acknowledged := make([]int64, len(keys))
	doubtful := make([]int64, len(keys))
	return func(int64) error {
		numbers, err := l.read(keys, column)
		if err != nil {
			return err
		}

		batch := make([]store.Mutation, len(keys))
		for i, n := range numbers {
			batch[i] = l.putIf(keys[i], n+1, strings.TrimPrefix(fmt.Sprint(n), "0"), fmt.Sprint(n+1))
			batch[i].Puts[0].Qualifier, batch[i].If.Qualifier = column.Qualifier, column.Qualifier
		}

		outcomes, err := l.client.Mutate(l.Context(), batch)
		if (err != nil) != (slices.Contains(outcomes, store.Unknown) || slices.Contains(outcomes, store.Refused)) {
			return fmt.Errorf("outcomes %v disagree with the error %v", outcomes, err) //nolint:errorlint // It may be nil.
		}

		for i, outcome := range outcomes {
			switch next := numbers[i] + 1; {
			case numbers[i] < acknowledged[i]:
				return fmt.Errorf("counter %d fell from %d to %d", i, acknowledged[i], numbers[i])
			case outcome == store.Applied:
				acknowledged[i] = next
			case outcome == store.Unknown:
				doubtful[i] = next
			case outcome == store.Rejected && doubtful[i] != next:
				return fmt.Errorf("counter %d was refused the value %d", i, next)
			}
		}

		return nil
	}
}

// awaitProgress returns when each worker has done a whole round from now on.
func (l *hbaseLoad) awaitProgress(t testing.TB) {
	t.Helper()
	for _, rounds := range l.workers {
		goal := rounds.Load() + 2
		testcluster.Eventually(t, "the load goes on", func() bool { return l.stop.Load() || rounds.Load() >= goal })
	}
	if l.stop.Load() {
		t.Fatal("the load on the HBase client has failed")
	}
}

func (l *hbaseLoad) halt() {
	l.stop.Store(true)
	l.running.Wait()
}

// moveTo puts the region that holds key on the named process.
func (h *hbaseTable) moveTo(key []byte, process string) {
	h.Helper()
	address := testcluster.Find(h.TB, process).Address
	servers, err := h.client.Servers(h.Context())
	h.check(err)
	for _, server := range servers {
		if strings.HasSuffix(address, fmt.Sprint(":", server.Port)) {
			h.check(h.client.Move(h.Context(), h.name, key, server))
			return
		}
	}
	h.Fatalf("%s is not among %v", process, servers)
}
