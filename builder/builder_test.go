package builder

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/memstore"
	"github.com/hibase-db/hibase/valuetable"
)

// faulty is a store whose writes pass through a hook.
type faulty struct {
	*memstore.Store
	// onMutate, if set, makes the write by calling apply, or does not.
	onMutate  func(mutations []store.Mutation, apply func() error) error
	unsparing atomic.Bool
}

func (f *faulty) Mutate(ctx context.Context, mutations []store.Mutation) (outcomes []store.Outcome, err error) {
	apply := func() (err error) {
		outcomes, err = f.Store.Mutate(ctx, mutations)
		return err
	}
	if f.onMutate == nil {
		return f.Store.Mutate(ctx, mutations)
	}
	if err := f.onMutate(mutations, apply); err != nil {
		return make([]store.Outcome, len(mutations)), err
	}

	return outcomes, nil
}

func (f *faulty) Scan(ctx context.Context, table string, scan store.Scan) store.Scanner {
	if table != catalog.Table && scan.Limit == 0 && !scan.Bulk {
		f.unsparing.Store(true)
	}
	return f.Store.Scan(ctx, table, scan)
}

type noCache struct{}

func (noCache) Invalidate(context.Context, []string) error { return nil }

// fixture is a table of three regions, with rows (id, v), and an unbuilt index on v.
type fixture struct {
	*testing.T
	Build
	store *faulty
	rows  int
}

type variant struct {
	attached    bool
	granularity schema.Granularity
	paged       bool
}

func eachVariant(t *testing.T, test func(*testing.T, variant)) {
	for _, v := range []variant{
		{}, {attached: true}, {attached: true, paged: true},
		{granularity: schema.Granularity{Width: 10}}, {attached: true, granularity: schema.Granularity{Exact: true}, paged: true},
	} {
		t.Run(fmt.Sprintf("attached=%v,%v,paged=%v", v.attached, v.granularity, v.paged), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, v) })
		})
	}
}

func newFixture(t *testing.T, v variant, rows int) *fixture {
	f := &fixture{T: t, store: &faulty{Store: memstore.New()}, rows: rows}
	columns := []schema.Column{{Name: "id", Type: value.Text}, {Name: "v", Type: value.Integer}}
	var attached *schema.Attachment
	if v.attached {
		attached = new(schema.Attachment)
		columns[1].Family = schema.Family
		columns[1].Qualifier = []byte("v")
		columns[1].Encoding = schema.AsInt64
	}

	var err error
	f.Table, err = schema.NewTable("t", columns, []string{"id"}, attached)
	f.check(err)
	f.Index = &schema.Index{
		ID: 2, Name: "by_v", Source: "by_v", State: schema.Building, Columns: []schema.IndexColumn{{Column: 1}},
		Granularity: v.granularity, Paged: v.paged, Layout: schema.LayoutRef{Generation: 1},
	}

	f.Table.ID = 1
	f.Table.Source = "t"
	f.Table.Indexes = []*schema.Index{f.Index}
	f.check(f.store.CreateTable(t.Context(), schema.Spec("t", [][]byte{f.key(rows / 3), f.key(2*rows/3 + 1)})))
	f.check(f.store.CreateTable(t.Context(), schema.Spec("by_v", nil)))
	for i := range rows {
		f.put(i, binary.BigEndian.AppendUint64(nil, uint64(i*7919%1000)), 5)
	}

	tables, err := catalog.Open(t.Context(), f.store, true)
	f.check(err)
	_, err = tables.Change(t.Context(), func(s *catalog.Snapshot) error {
		s.Tables = []*schema.Table{f.Table}
		s.LastID = 2
		return nil
	})

	f.check(err)
	f.Writer = index.NewWriter(index.Config{
		Store: f.store, Catalog: tables, Layouts: valuetable.NewLayouts(f.store), Cache: noCache{}, Clock: time.Now,
		StoreClock: func(context.Context) (int64, error) { return time.Now().UnixMilli(), nil },
	})
	return f
}

func (f *fixture) check(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) key(i int) []byte {
	key, err := f.Table.AppendKey(nil, []value.Value{value.NewText(fmt.Sprintf("%06d", i)), {}})
	f.check(err)
	return key
}

// put writes a row behind the index's back.
func (f *fixture) put(i int, cell []byte, timestamp int64) {
	m := store.Mutation{Table: "t", Key: f.key(i), Puts: []store.Cell{{Family: schema.Family, Qualifier: []byte("v"), Value: cell, Timestamp: timestamp}}}
	if f.Table.Attached == nil {
		m.Puts = append(m.Puts, schema.NewVersion(timestamp, true, 1).Cell())
	}
	_, err := f.store.Store.Mutate(f.Context(), []store.Mutation{m})
	f.check(err)
}

func (f *fixture) ready() bool {
	_, ix := f.Writer.Catalog.Last().IndexByID(f.Index.ID)
	return ix.State == schema.Ready
}

func (f *fixture) expectBuilt() {
	f.Helper()
	f.store.onMutate = nil
	t, ix := f.Writer.Catalog.Last().IndexByID(f.Index.ID)
	var found index.Findings
	f.check(f.Writer.Verify(f.Context(), t, ix, false, func(context.Context) {}, &found))
	if !f.ready() || found.Differences != 0 || found.Entries-found.Pending > int64(f.rows) || found.Rows != int64(f.rows) {
		f.Fatalf("ready: %v, verify: %+v", f.ready(), found)
	}
}

func TestBuild(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		f := newFixture(t, v, 3000)
		f.put(7, []byte{1, 2, 3}, 6)
		var last Progress
		progress, err := f.Build.Run(t.Context(), Options{Progress: func(p Progress) {
			if p.Rows < last.Rows || p.Fraction < last.Fraction || p.Fraction > 1.001 {
				t.Errorf("progress went from %+v to %+v", last, p)
			}
			last = p
		}})

		want := Progress{Splits: 3, SplitsDone: 3, Rows: 3000, Fraction: 1, Unreadable: 1, UnreadableKeys: [][]byte{f.key(7)}, Ready: true}
		f.check(err)
		if fmt.Sprint(progress) != fmt.Sprint(want) {
			t.Errorf("got %+v, want %+v", progress, want)
		}
		if f.store.unsparing.Load() {
			t.Error("a long scan went through the block cache")
		}
		f.expectBuilt()
	})
}

// The process dies at its first write, then at its second, and so on. The write
// that it dies on may have landed, or half of it.
func TestKilledAtEveryWrite(t *testing.T) {
	errKilled := errors.New("killed")
	eachVariant(t, func(t *testing.T, v variant) {
		for deathAt, died := int64(1), true; died; deathAt++ {
			for _, share := range []int{0, 1, 2} {
				f := newFixture(t, v, 300)
				f.store.SetScanBatch(60)
				var writes atomic.Int64
				f.store.onMutate = func(mutations []store.Mutation, apply func() error) error {
					switch n := writes.Add(1); {
					case n < deathAt:
						return apply()
					case n == deathAt:
						_, _ = f.store.Store.Mutate(t.Context(), mutations[:len(mutations)*share/2])
					}
					return errKilled
				}

				ctx, cancel := context.WithTimeout(t.Context(), time.Second) // a record is tried for a minute
				_, err := f.Build.Run(ctx, Options{})
				cancel()
				died = writes.Load() >= deathAt
				if err == nil || f.ready() {
					f.expectBuilt()
				}

				f.store.onMutate = nil
				progress, err := f.Build.Run(t.Context(), Options{})
				f.check(err)
				if progress.Rows != 300 {
					t.Errorf("death at write %d: %+v", deathAt, progress)
				}
				f.expectBuilt()
			}
		}
	})
}

func TestRateLimitAndResumption(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, variant{}, 6000)
		var written atomic.Int64
		f.store.onMutate = func(mutations []store.Mutation, apply func() error) error {
			if mutations[0].Table == f.Index.Source {
				written.Add(int64(len(mutations)))
			}
			return apply()
		}

		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()

		if _, err := f.Build.Run(ctx, Options{RowsPerSecond: 100, Workers: 3}); !errors.Is(err, context.DeadlineExceeded) || f.ready() {
			t.Fatal(err)
		}
		if n := written.Load(); n < 2900 || n > 3100 {
			t.Errorf("%d rows in 30 s at 100 a second", n)
		}
		if p, err := f.Progress(t.Context()); err != nil || p.Fraction < 0.4 || p.Fraction > 0.6 {
			t.Errorf("half way: %+v, %v", p, err)
		}

		_, err := f.Build.Run(t.Context(), Options{})
		f.check(err)
		if written.Load() > 6000+200 {
			t.Errorf("%d rows were written again, which is over two seconds' work", written.Load()-6000)
		}
		f.expectBuilt()
	})
}

// What a scanner saw is trusted for schema.MaxDelay, which a slow build outlasts.
func TestSlowBuildReopensItsScanner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, variant{}, 12000)
		started := time.Now()
		_, err := f.Build.Run(t.Context(), Options{RowsPerSecond: 1})
		f.check(err)
		if time.Since(started) < 2*schema.MaxDelay {
			t.Errorf("the build took only %v", time.Since(started))
		}
		f.expectBuilt()
	})
}

func TestSplitsTwiceAndTwiceAtOnce(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		f := newFixture(t, v, 3000)
		lines, err := f.Plan(t.Context())
		f.check(err)
		if len(lines) != 3 {
			t.Fatalf("plan: %q", lines)
		}

		for _, wantRows := range []int64{1000, 0} {
			p, err := f.Build.Run(t.Context(), Options{Splits: []string{"0\t" + lines[0], "", lines[0] + "\r"}})
			f.check(err)
			if p.Rows != wantRows || p.SplitsDone != 1 || p.Ready || f.ready() {
				t.Errorf("after one split: %+v", p)
			}
		}

		var runs sync.WaitGroup
		for _, line := range slices.Repeat(lines[1:], 3) {
			runs.Go(func() {
				if _, err := f.Build.Run(t.Context(), Options{Splits: []string{line}}); err != nil {
					t.Error(err)
				}
			})
		}
		runs.Wait()
		f.expectBuilt()
	})
}

func TestBadSplits(t *testing.T) {
	f := newFixture(t, variant{}, 9)
	for line, want := range map[string]string{"hello": "is not a split", "index=3 split=0": "another index", "index=2 split=3": "another index", "index=2 split=-1": "another index"} {
		if _, err := f.Build.Run(t.Context(), Options{Splits: []string{line}}); !errors.Is(err, fault.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", line, err)
		}
	}
}

// Before and after each of the build's writes, rows that it has scanned change.
func TestBuildLosesToLiveWrites(t *testing.T) {
	for seed := range uint64(30) {
		f := newFixture(t, variant{true, schema.Granularity{Exact: seed%2 == 0}, seed%3 != 0}, 30)
		live := *f
		live.Writer = index.NewWriter(f.Writer.Config)
		live.Writer.Store = f.store.Store
		random := rand.New(rand.NewPCG(seed, 0))
		clock := int64(10)
		var mu sync.Mutex
		change := func() {
			mu.Lock()
			defer mu.Unlock()

			for range 4 {
				row := random.IntN(f.rows)
				clock++
				f.put(row, binary.BigEndian.AppendUint64(nil, uint64(row*7919%1000+random.IntN(2))), clock)
				if _, err := live.Writer.Sync(t.Context(), f.Table.ID, [][]byte{f.key(row)}); err != nil {
					t.Error(err)
				}
			}
		}

		f.store.onMutate = func(_ []store.Mutation, apply func() error) error {
			change()
			defer change()
			return apply()
		}

		_, err := f.Build.Run(t.Context(), Options{})
		f.check(err)
		f.expectBuilt()
	}
}

func TestDroppedIndexIsNotMadeReady(t *testing.T) {
	f := newFixture(t, variant{}, 9)
	_, err := f.Writer.Catalog.Change(t.Context(), func(s *catalog.Snapshot) error {
		s.Tables[0].Indexes[0].State = schema.Dropping
		return nil
	})
	f.check(err)
	if _, err := f.Build.Run(t.Context(), Options{}); err == nil || !strings.Contains(err.Error(), "dropped") || f.ready() {
		t.Error(err)
	}
}

func TestPresplitIsEven(t *testing.T) {
	eachVariant(t, func(t *testing.T, v variant) {
		f := newFixture(t, v, 3000)
		splits, err := Presplit(t.Context(), f.store, f.Table, f.Index)
		f.check(err)
		_, err = f.Build.Run(t.Context(), Options{})
		f.check(err)
		shares := make([]int, 3)
		scan := store.Scan{Ranges: []store.Range{store.PrefixRange([]byte{schema.EntrySection})}}
		f.check(store.EachBatch(t.Context(), f.store, f.Index.Source, scan, func(rows []store.Row) error {
			for _, row := range rows {
				region, _ := slices.BinarySearchFunc(splits, row.Key, bytes.Compare)
				shares[region]++
			}
			return nil
		}))

		if slices.Min(shares) < 800 {
			t.Errorf("splits %q give regions of %v entries", splits, shares)
		}
	})
}
