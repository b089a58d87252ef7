package sim

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/share"
	"github.com/hibase-db/hibase/internal/store"
)

const storeTimeout = 10 * time.Second

var errReadOnly = errors.New("simulated refusal of a write")

// remoteStore is a process's client of the store.
type remoteStore struct{ *Process }

// Store returns the process's client of the store.
func (p *Process) Store() store.Store { return remoteStore{p} }

func (s remoteStore) call(method, table string) Call {
	return Call{From: s.Process, To: Store, Method: method, Table: table, timeout: storeTimeout}
}

// A request that has been sent is served whether or not its caller still waits.
var served = context.Background()

func (s remoteStore) CreateTable(ctx context.Context, spec store.TableSpec) error {
	return tell(ctx, s.call("CreateTable", spec.Name), func() error { return s.world.Data.CreateTable(served, spec) })
}

func (s remoteStore) DropTable(ctx context.Context, table string) error {
	return tell(ctx, s.call("DropTable", table), func() error { return s.world.Data.DropTable(served, table) })
}

func (s remoteStore) Describe(ctx context.Context, table string) (store.TableSpec, error) {
	return send(ctx, s.call("Describe", table), func() (store.TableSpec, error) { return s.world.Data.Describe(served, table) })
}

func (s remoteStore) Tables(ctx context.Context) ([]string, error) {
	return send(ctx, s.call("Tables", ""), func() ([]string, error) { return s.world.Data.Tables(served) })
}

func (s remoteStore) Get(ctx context.Context, table string, keys [][]byte, columns []store.Column) ([]store.Row, error) {
	keys = cloneEach(keys, bytes.Clone)
	columns = slices.Clone(columns)
	if len(keys) > 0 {
		s.world.authorOf(ctx, table, keys[0]) // a company may need no more than this read
	}
	return sendShared(ctx, s.call("Get", table), 0, func() ([]store.Row, error) { return s.world.Data.Get(served, table, keys, columns) })
}

func (s remoteStore) Close() error { return nil }

// Mutate sends a batch to two servers, which fail apart.
func (s remoteStore) Mutate(ctx context.Context, mutations []store.Mutation) ([]store.Outcome, error) {
	outcomes := make([]store.Outcome, len(mutations))
	if len(mutations) == 0 {
		return outcomes, nil
	}

	mutations = cloneEach(mutations, cloneMutation)
	d := s.world.diceNow(s.Name + taskOf(ctx) + mutations[0].Table)

	s.world.mu.Lock()
	weather := s.world.weather
	s.world.mu.Unlock()
	if weather.SpareStore {
		weather = Weather{}
	}

	// In bad weather the batch is dealt between the two.
	var places [2][]int
	for i := range mutations {
		server := 0
		if i > 0 && weather != (Weather{}) {
			server = d.below(2)
		}
		places[server] = append(places[server], i)
	}

	var failures [2]error
	var second sync.WaitGroup
	if len(places[1]) > 0 {
		d := &dice{d.next()}
		second.Go(func() {
			time.Sleep(d.between(time.Microsecond, 20*time.Microsecond))
			failures[1] = s.mutateOn(ctx, d, weather, mutations, 1, places[1], outcomes)
		})
	}

	failures[0] = s.mutateOn(ctx, d, weather, mutations, 0, places[0], outcomes)
	second.Wait()
	return outcomes, cmp.Or(failures[0], failures[1])
}

func (s remoteStore) mutateOn(
	ctx context.Context, d *dice, weather Weather, all []store.Mutation, server int, places []int, outcomes []store.Outcome,
) error {
	c := s.call("Mutate", all[places[0]].Table)
	for _, place := range places {
		c.Mutations = append(c.Mutations, all[place])
	}

	var by author
	for _, m := range c.Mutations {
		by = cmp.Or(by, s.world.authorOf(ctx, m.Table, m.Key))
	}

	resent := d.chance(weather.Failed)
	forgotten := d.chance(weather.Failed)
	readOnly := d.chance(weather.Failed / 4)
	results, err := sendShared(ctx, c, server, func() (results []store.Outcome, err error) {
		if readOnly {
			return slices.Repeat([]store.Outcome{store.Refused}, len(places)), errReadOnly
		}

		for _, m := range c.Mutations {
			// A lazy write is acknowledged before it is logged, and dies with its server.
			outcome := store.Applied
			var failure error
			if !forgotten || !m.Lazy || m.Conditional() {
				outcome, failure = s.world.apply(m, by)
			}

			results = append(results, outcome)
			err = cmp.Or(err, failure)

			// A client sends again what is safe to repeat, and the first copy may come last.
			if resent && mayBeResent(m) {
				delay := d.between(time.Millisecond, max(weather.Longest, time.Millisecond))
				s.world.running.Go(func() {
					s.world.sleep(delay)
					_, _ = s.world.apply(m, by)
				})
			}
		}
		return results, err
	})

	if errors.Is(err, share.ErrNotSent) {
		results = slices.Repeat([]store.Outcome{store.Refused}, len(places))
	}
	for i, outcome := range results {
		outcomes[places[i]] = outcome
	}
	return err
}

func mayBeResent(m store.Mutation) bool {
	return !m.Conditional() &&
		!slices.ContainsFunc(m.Puts, func(c store.Cell) bool { return c.Timestamp == store.ServerTime }) &&
		!slices.ContainsFunc(m.Deletes, func(t store.Tombstone) bool { return t.Timestamp == store.ServerTime })
}

func (w *World) apply(m store.Mutation, by author) (store.Outcome, error) {
	o := w.observer.Load()
	if o != nil {
		o.mu.Lock()
		defer o.mu.Unlock()
	}

	outcomes, err := w.Data.Mutate(served, []store.Mutation{m})
	if o != nil {
		o.observe(m, outcomes[0], by)
	}
	return outcomes[0], err
}

func cloneEach[T any](items []T, clone func(T) T) []T {
	items = slices.Clone(items)
	for i := range items {
		items[i] = clone(items[i])
	}
	return items
}

func cloneMutation(m store.Mutation) store.Mutation {
	m.Key = bytes.Clone(m.Key)
	m.Deletes = slices.Clone(m.Deletes)
	m.IfAll = store.CloneTests(m.IfAll)
	m.Puts = cloneEach(m.Puts, func(c store.Cell) store.Cell {
		c.Value = bytes.Clone(c.Value)
		return c
	})
	return m
}

func describeMutations(mutations []store.Mutation) string {
	var text strings.Builder
	for _, m := range mutations {
		fmt.Fprintf(&text, "\n\t\t%s %x", m.Table, m.Key)
		for _, c := range m.Puts {
			fmt.Fprintf(&text, " put %s=%.24x@%d", c.Qualifier, c.Value, c.Timestamp)
		}
		for _, t := range m.Deletes {
			fmt.Fprintf(&text, " delete %s@%d", t.Qualifier, t.Timestamp)
		}
		if m.If != nil {
			fmt.Fprintf(&text, " if %.24x", m.If.Value)
		}
	}
	return text.String()
}

// Scan either sees the table as it was when it opened, as within one region, or
// reads each batch anew, as across many.
func (s remoteStore) Scan(ctx context.Context, table string, scan store.Scan) store.Scanner {
	scan.Columns = slices.Clone(scan.Columns)
	scan.Ranges = cloneEach(scan.Ranges, func(r store.Range) store.Range {
		return store.Range{Start: bytes.Clone(r.Start), Stop: bytes.Clone(r.Stop)}
	})

	remote := &remoteScanner{
		ctx: ctx, call: s.call("Scan", table), report: scan.Filtered,
		whole: s.world.diceNow(s.Name + taskOf(ctx) + table).chance(0.5),
	}
	scan.Filtered = &remote.filtered
	remote.scanner = s.world.Data.Scan(served, table, scan)
	return remote
}

type remoteScanner struct {
	ctx     context.Context
	call    Call
	scanner store.Scanner
	whole   bool
	ended   bool
	err     error
	// filtered is the server's count, which reaches report only with a reply.
	filtered int64
	report   *int64
}

func (s *remoteScanner) Next() (rows []store.Row, err error) {
	if s.ended || s.err != nil {
		return nil, s.err
	}

	rows, s.err = send(s.ctx, s.call, func() (rows []store.Row, err error) {
		for {
			batch, err := s.scanner.Next()
			for _, row := range batch {
				rows = append(rows, store.Row{Key: row.Key, Cells: slices.Clone(row.Cells)})
			}
			if err != nil || len(batch) == 0 || !s.whole {
				return rows, err
			}
		}
	})

	s.ended = s.whole || len(rows) == 0
	if s.err != nil {
		return nil, s.err
	}

	if s.report != nil {
		*s.report += s.filtered
	}
	s.filtered = 0
	return rows, nil
}

func (s *remoteScanner) Close() { s.ended = true }
