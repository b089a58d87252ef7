// Package memstore is a store in memory, for tests and simulations.
//
// It starts no goroutine and tells the time by time.Now, so it runs under
// testing/synctest. Tombstones stay until Compact. Each mutation, and each
// batch of a scan, is one atomic step.
package memstore

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/RaduBerinde/btreemap"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/pebblestore/packed"
)

const (
	defaultScanBatch = 256
	treeDegree       = 16
)

// Store implements store.Store.
type Store struct {
	mu        sync.RWMutex
	tables    map[string]*table
	scanBatch int
	watchers  []func(table string, key []byte)
	builder   packed.Builder
}

type table struct {
	*packed.Table
	rows *btreemap.BTreeMap[[]byte, []byte]
}

// New returns an empty store.
func New() *Store {
	return &Store{tables: map[string]*table{}, scanBatch: defaultScanBatch}
}

// SetScanBatch sets the most rows in a scanner's batch.
func (s *Store) SetScanBatch(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.scanBatch = max(n, 1)
}

// Watch adds a function that Mutate calls after each applied mutation. It may
// use the store.
func (s *Store) Watch(watcher func(table string, key []byte)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watchers = append(s.watchers, watcher)
}

// Compact acts as a major compaction of every table: it drops expired cells,
// and the tombstones that their family does not protect.
func (s *Store) Compact() {
	s.mu.Lock()
	defer s.mu.Unlock()

	now := time.Now().UnixMilli()
	for _, t := range s.tables {
		kept := newRows()
		for key, row := range t.rows.Ascend(btreemap.Min[[]byte](), btreemap.Max[[]byte]()) {
			// A corrupt row comes back as it was, for a read to report.
			if row, _ = t.Compact(row, now); len(row) > 0 {
				kept.ReplaceOrInsert(key, row)
			}
		}
		t.rows = kept
	}
}

func newRows() *btreemap.BTreeMap[[]byte, []byte] {
	return btreemap.New[[]byte, []byte](treeDegree, bytes.Compare)
}

func (s *Store) table(ctx context.Context, name string) (*table, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	t := s.tables[packed.CanonicalName(name)]
	if t == nil {
		return nil, fmt.Errorf("%w: %s", store.ErrNoTable, name)
	}
	return t, nil
}

// CreateTable implements store.Store.
func (s *Store) CreateTable(ctx context.Context, spec store.TableSpec) error {
	t, err := packed.NewTable(spec)
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return err
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	name := packed.CanonicalName(spec.Name)
	if s.tables[name] != nil {
		return fmt.Errorf("%w: %s", store.ErrTableExists, name)
	}
	s.tables[name] = &table{Table: t, rows: newRows()}
	return nil
}

// DropTable implements store.Store.
func (s *Store) DropTable(ctx context.Context, name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := s.table(ctx, name); err != nil {
		return err
	}
	delete(s.tables, packed.CanonicalName(name))
	return nil
}

// Describe implements store.Store.
func (s *Store) Describe(ctx context.Context, name string) (store.TableSpec, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	t, err := s.table(ctx, name)
	if err != nil {
		return store.TableSpec{}, err
	}
	return t.Spec(), nil
}

// Tables implements store.Store.
func (s *Store) Tables(ctx context.Context) ([]string, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Sorted(maps.Keys(s.tables)), ctx.Err()
}

// Get implements store.Store.
func (s *Store) Get(ctx context.Context, name string, keys [][]byte, columns []store.Column) ([]store.Row, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()

	t, err := s.table(ctx, name)
	if err != nil {
		return nil, err
	}
	if err := t.CheckColumns(columns); err != nil {
		return nil, err
	}

	now := time.Now().UnixMilli()
	rows := make([]store.Row, len(keys))
	for i, key := range keys {
		_, row, _ := t.rows.Get(key)
		rows[i].Key = bytes.Clone(key)
		if rows[i].Cells, err = t.AppendCells(nil, row, columns, now); err != nil {
			return nil, err
		}
	}

	return rows, nil
}

// Mutate implements store.Store.
func (s *Store) Mutate(ctx context.Context, mutations []store.Mutation) ([]store.Outcome, error) {
	outcomes := make([]store.Outcome, len(mutations))
	var firstErr error
	for i := range mutations {
		m := &mutations[i]
		outcome, err := s.apply(ctx, m)
		outcomes[i] = outcome
		firstErr = cmp.Or(firstErr, err)
		if outcome == store.Applied {
			s.notify(m)
		}
	}

	return outcomes, firstErr
}

func (s *Store) apply(ctx context.Context, m *store.Mutation) (store.Outcome, error) {
	s.mu.Lock()
	defer s.mu.Unlock()

	t, err := s.table(ctx, m.Table)
	if err != nil {
		return store.Refused, err
	}
	if err := t.CheckMutation(m); err != nil {
		return store.Refused, err
	}

	_, row, _ := t.rows.Get(m.Key)
	row, outcome, err := t.Apply(&s.builder, row, m, time.Now().UnixMilli())
	if outcome == store.Applied {
		t.rows.ReplaceOrInsert(bytes.Clone(m.Key), row)
	}
	return outcome, err
}

func (s *Store) notify(m *store.Mutation) {
	s.mu.RLock()
	watchers := s.watchers
	s.mu.RUnlock()
	for _, watcher := range watchers {
		watcher(m.Table, bytes.Clone(m.Key))
	}
}

// Close does nothing, so that a test can go on with the data as after a restart.
func (s *Store) Close() error { return nil }

// Scan implements store.Store.
func (s *Store) Scan(ctx context.Context, name string, scan store.Scan) store.Scanner {
	return &scanner{Cursor: packed.NewCursor(scan), ctx: ctx, store: s, name: name, reverse: scan.Reverse, unordered: scan.Unordered}
}

type scanner struct {
	*packed.Cursor
	ctx       context.Context
	store     *Store
	name      string
	reverse   bool
	unordered bool
}

func (s *scanner) Next() ([]store.Row, error) {
	for !s.Done() {
		rows, err := s.nextBatch()
		if s.unordered {
			slices.Reverse(rows) // so that a caller who needs order after all fails its tests
		}
		if len(rows) > 0 || err != nil {
			return rows, err
		}
	}
	return nil, nil
}

// nextBatch returns no rows if a filter left out all that it examined.
func (s *scanner) nextBatch() ([]store.Row, error) {
	s.store.mu.RLock()
	defer s.store.mu.RUnlock()

	t, err := s.store.table(s.ctx, s.name)
	if err != nil {
		return nil, err
	}

	return s.Cursor.Next(t.Table, s.store.scanBatch, time.Now().UnixMilli(), func(r store.Range, visit func(key, row []byte) bool) error {
		low := btreemap.GE(r.Start)
		high := btreemap.LT(r.Stop)
		if len(r.Stop) == 0 {
			high = btreemap.Max[[]byte]()
		}

		if s.reverse {
			t.rows.Descend(high, low)(visit)
		} else {
			t.rows.Ascend(low, high)(visit)
		}
		return nil
	})
}
