// Package pebblestore is the durable embedded store.
//
// A row is one Pebble key, whose value is a packed row. A plain write is a
// merge operand and reads nothing; a conditional one claims its row, reads it
// and writes it whole. A read waits for any conditional write that it might
// have seen to become durable. Whatever can expire is noted in the same batch
// for the sweeper, which later drops it.
package pebblestore

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/pebblestore/packed"
)

// The first byte of a Pebble key says what it is.
const (
	dueSpace    = 'd' // + time + a row's Pebble key: the sweeper should visit it
	lastIDSpace = 'i' // the last table ID given out; none is used twice
	rowSpace    = 'r' // + table ID + row key: a packed row
	specSpace   = 's' // + table ID: its description in JSON

	prefixSize = 5
)

var errClosed = errors.New("the store is closed")

// Store implements store.Store.
type Store struct {
	lock   *pebble.Lock
	claims claims
	// failure is the error of a commit, after which memory may differ from disk.
	failure     atomic.Pointer[error]
	stopSweeper func()

	// mu is held for reading throughout every use of db.
	mu     sync.RWMutex
	db     *pebble.DB // nil once closed
	tables map[string]*table
	lastID uint32
}

type table struct {
	*packed.Table
	id uint32
}

func (t *table) prefix(dst []byte, space byte) []byte {
	return binary.BigEndian.AppendUint32(append(dst, space), t.id)
}

func (t *table) rowKey(dst, key []byte) []byte { return append(t.prefix(dst, rowSpace), key...) }

func (s *Store) loadTables() (err error) {
	it, err := s.db.NewIter(nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, it.Close()) }()

	if it.SeekGE([]byte{lastIDSpace}) && it.Key()[0] == lastIDSpace {
		s.lastID = binary.BigEndian.Uint32(it.Value())
	}

	for it.SeekGE([]byte{specSpace}); it.Valid(); it.Next() {
		var spec store.TableSpec
		if err := json.Unmarshal(it.Value(), &spec); err != nil {
			return fmt.Errorf("a table's description is corrupt: %w", err)
		}
		t, err := packed.NewTable(spec)
		if err != nil {
			return err
		}
		s.tables[spec.Name] = &table{Table: t, id: binary.BigEndian.Uint32(it.Key()[1:])}
	}

	return nil
}

// usable and table need mu.
func (s *Store) usable(ctx context.Context) error {
	if s.db == nil {
		return errClosed
	}
	if err := s.failed(); err != nil {
		return err
	}
	return ctx.Err()
}

func (s *Store) failed() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (s *Store) table(ctx context.Context, name string) (*table, error) {
	if err := s.usable(ctx); err != nil {
		return nil, err
	}
	t := s.tables[packed.CanonicalName(name)]
	if t == nil {
		return nil, fmt.Errorf("%w: %s", store.ErrNoTable, name)
	}
	return t, nil
}

func (s *Store) commit(batch *pebble.Batch, durable bool) error {
	err := func() (err error) {
		defer recoverFatal(&err)
		return batch.Commit(&pebble.WriteOptions{Sync: durable})
	}()
	if err != nil {
		s.failure.CompareAndSwap(nil, &err)
	}
	return err
}

// CreateTable implements store.Store.
func (s *Store) CreateTable(ctx context.Context, spec store.TableSpec) error {
	rules, err := packed.NewTable(spec)
	if err != nil {
		return err
	}

	spec = rules.Spec()
	encoded, err := json.Marshal(spec)
	if err != nil {
		return err
	}

	s.mu.Lock()
	defer s.mu.Unlock()

	if err := s.usable(ctx); err != nil {
		return err
	}
	if s.tables[spec.Name] != nil {
		return fmt.Errorf("%w: %s", store.ErrTableExists, spec.Name)
	}

	s.lastID++
	t := &table{Table: rules, id: s.lastID}
	batch := s.db.NewBatch()
	defer batch.Close()

	key := t.prefix(nil, specSpace)
	if err := errors.Join(batch.Set(key, encoded, nil), batch.Set([]byte{lastIDSpace}, key[1:], nil)); err != nil {
		return err
	}
	if err := s.commit(batch, true); err != nil {
		return err
	}
	s.tables[spec.Name] = t
	return nil
}

// DropTable implements store.Store. Its rows' space is freed in the background.
func (s *Store) DropTable(ctx context.Context, name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()

	t, err := s.table(ctx, name)
	if err != nil {
		return err
	}

	batch := s.db.NewBatch()
	defer batch.Close()

	rows := store.PrefixRange(t.prefix(nil, rowSpace))
	if err := errors.Join(batch.Delete(t.prefix(nil, specSpace), nil), batch.DeleteRange(rows.Start, rows.Stop, nil)); err != nil {
		return err
	}
	if err := s.commit(batch, true); err != nil {
		return err
	}

	delete(s.tables, packed.CanonicalName(name))
	// Compaction acts on the deletion only once it has left the memtable.
	_, err = s.db.AsyncFlush()
	return err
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
	return slices.Sorted(maps.Keys(s.tables)), s.usable(ctx)
}

// Close waits for calls in progress and makes lazy writes durable. Later calls
// fail, but for Close.
func (s *Store) Close() error {
	s.stopSweeper()
	s.mu.Lock()
	defer s.mu.Unlock()

	db := s.db
	if db == nil {
		return nil
	}

	s.db = nil
	if err := s.failed(); err != nil {
		// Pebble may still hold its own locks, so it cannot be closed.
		return err
	}
	return errors.Join(db.Close(), s.lock.Close())
}
