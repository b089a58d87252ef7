// Package pebblestore is the durable embedded store.
//
// A row is one Pebble key, whose value is a packed row. A plain write is a
// merge operand and reads nothing; a conditional one claims its row, reads it
// and writes it whole. A read waits for any conditional write that it might
// have seen to become durable. Whatever can expire is noted in the same batch
// for the sweeper, which later drops it.
//
// A folder is inspected for damage before Pebble may touch it (damage.go). A disk
// that fills or fails leaves the store read-only until it works again (health.go).
// Deleted rows are removed when the engine says so (purge.go), and scans leave out
// the spans that they took up (gaps.go).
package pebblestore

import (
	"cmp"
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
	"github.com/cockroachdb/pebble/v2/vfs"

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

// Store implements store.Store, store.Purger and store.HealthReporter.
type Store struct {
	files vfs.FS
	dir   string
	lock  *pebble.Lock

	claims     claims
	unsynced   unsynced
	recovery   recovery
	gaps       gaps
	dead       deadRows
	keysPassed atomic.Int64

	stop       context.CancelFunc
	background sync.WaitGroup

	// mu is held for reading throughout every use of db.
	mu sync.RWMutex
	db *pebble.DB // nil once closed, or if it could not be opened again
	// disk lies beneath db, and is replaced with it.
	disk     atomic.Pointer[disk]
	readOnly bool
	closed   bool
	tables   map[string]*table
	lastID   uint32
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
	lastID, err := readRow(s.db, []byte{lastIDSpace})
	if err != nil {
		return err
	}
	if lastID != nil {
		s.lastID = binary.BigEndian.Uint32(lastID)
	}

	it, err := s.db.NewIter(&pebble.IterOptions{LowerBound: []byte{specSpace}, UpperBound: []byte{specSpace + 1}})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(it.Close(), err) }()

	s.tables = map[string]*table{}
	for it.First(); it.Valid(); it.Next() {
		var spec store.TableSpec
		if err := json.Unmarshal(it.Value(), &spec); err != nil {
			return damagef("a table's description is corrupt")
		}
		t, err := packed.NewTable(spec)
		if err != nil {
			return err
		}
		s.tables[spec.Name] = &table{Table: t, id: binary.BigEndian.Uint32(it.Key()[1:])}
	}

	return nil
}

// readable, writable and table need mu.
func (s *Store) readable(ctx context.Context) error {
	switch {
	case s.closed:
		return errClosed
	case s.db == nil:
		return s.Health()
	}
	return ctx.Err()
}

func (s *Store) writable(ctx context.Context) error { return cmp.Or(s.readable(ctx), s.Health()) }

func (s *Store) table(ctx context.Context, name string) (*table, error) {
	if err := s.readable(ctx); err != nil {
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
	rules, err := packed.NewTable(spec)
	if err != nil {
		return err
	}

	spec = rules.Spec()
	encoded, err := json.Marshal(spec)
	if err != nil {
		return err
	}

	s.regainDisk()
	s.mu.Lock()
	defer s.mu.Unlock()

	if err := s.writable(ctx); err != nil {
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

// DropTable implements store.Store.
func (s *Store) DropTable(ctx context.Context, name string) error {
	s.regainDisk()
	rows, err := s.forgetTable(ctx, name)
	if err == nil {
		s.freeDropped(ctx, rows)
	}
	return err
}

// forgetTable returns the Pebble keys that the table had.
func (s *Store) forgetTable(ctx context.Context, name string) (rows store.Range, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()

	if err := s.writable(ctx); err != nil {
		return rows, err
	}
	t, err := s.table(ctx, name)
	if err != nil {
		return rows, err
	}

	batch := s.db.NewBatch()
	defer batch.Close()

	rows = store.PrefixRange(t.prefix(nil, rowSpace))
	if err := errors.Join(batch.Delete(t.prefix(nil, specSpace), nil), batch.DeleteRange(rows.Start, rows.Stop, nil)); err != nil {
		return rows, err
	}
	if err := s.commit(batch, true); err != nil {
		return rows, err
	}

	delete(s.tables, packed.CanonicalName(name))
	return rows, nil
}

// Describe implements store.Store.
func (s *Store) Describe(ctx context.Context, name string) (spec store.TableSpec, err error) {
	err = s.read(func() error {
		t, err := s.table(ctx, name)
		if err == nil {
			spec = t.Spec()
		}
		return err
	})
	return spec, err
}

// Tables implements store.Store.
func (s *Store) Tables(ctx context.Context) (names []string, err error) {
	err = s.read(func() error {
		names = slices.Sorted(maps.Keys(s.tables))
		return s.readable(ctx)
	})
	return names, err
}

// Close waits for calls in progress and, if the disk allows, makes lazy writes
// durable. Later calls fail, but for Close.
func (s *Store) Close() error {
	s.stop()
	s.background.Wait()

	s.mu.Lock()
	defer s.mu.Unlock()

	if s.closed {
		return nil
	}
	s.closed = true

	err := s.closePebble()
	if err == nil && s.Health() == nil {
		s.saveGaps()
	}
	return cmp.Or(err, s.lock.Close())
}
