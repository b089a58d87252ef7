package pebblestore

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/pebblestore/packed"
)

const (
	batchRows = 2048
	minChunk  = 512
	maxChunk  = 64 << 10
)

// arena copies bytes into chunks that are never reused.
type arena struct{ chunk []byte }

func (a *arena) copy(b []byte) []byte {
	if len(b) > cap(a.chunk)-len(a.chunk) {
		a.chunk = make([]byte, 0, max(len(b), minChunk, min(2*cap(a.chunk), maxChunk)))
	}
	start := len(a.chunk)
	a.chunk = append(a.chunk, b...)
	return slices.Clip(a.chunk[start:])
}

// Get implements store.Store.
func (s *Store) Get(ctx context.Context, name string, keys [][]byte, columns []store.Column) (rows []store.Row, err error) {
	err = s.read(func() error {
		rows, err = s.get(ctx, name, keys, columns)
		return err
	})
	return rows, err
}

func (s *Store) get(ctx context.Context, name string, keys [][]byte, columns []store.Column) ([]store.Row, error) {
	t, err := s.table(ctx, name)
	if err != nil {
		return nil, err
	}
	if err := t.CheckColumns(columns); err != nil {
		return nil, err
	}

	rows := make([]store.Row, len(keys))
	now := time.Now().UnixMilli()
	var (
		copies arena
		sought []byte
		width  int
	)

	for i, key := range keys {
		sought = t.rowKey(sought[:0], key)
		row, err := readRow(s.db, sought)
		if err != nil {
			return nil, err
		}

		rows[i].Key = copies.copy(key)
		if len(row) == 0 {
			continue
		}
		if rows[i].Cells, err = t.AppendCells(make([]store.Cell, 0, width), row, columns, now); err != nil {
			return nil, err
		}
		width = len(rows[i].Cells)
	}

	s.claims.awaitDurable(func(c *claim) bool {
		return slices.ContainsFunc(keys, func(key []byte) bool { return c.holds(t.rowKey(sought[:0], key)) })
	})
	return rows, nil
}

// Scan implements store.Store. A scanner holds nothing between its batches.
func (s *Store) Scan(ctx context.Context, name string, scan store.Scan) store.Scanner {
	size := batchRows
	if scan.FirstBatch > 0 {
		size = min(size, scan.FirstBatch)
	}
	return &scanner{Cursor: packed.NewCursor(scan), ctx: ctx, store: s, name: name, reverse: scan.Reverse, size: size}
}

type scanner struct {
	*packed.Cursor
	ctx     context.Context
	store   *Store
	name    string
	reverse bool
	size    int // rows in the next batch
	copies  arena
	// covered spans the Pebble keys that the current batch may have read.
	covered store.Range
}

func (s *scanner) Next() ([]store.Row, error) {
	for !s.Done() {
		if rows, err := s.nextBatch(); len(rows) > 0 || err != nil {
			return rows, err
		}
	}
	return nil, nil
}

// nextBatch returns no rows if a filter left out all that it examined.
func (s *scanner) nextBatch() (rows []store.Row, err error) {
	s.Mark()
	err = s.store.read(func() error {
		t, err := s.store.table(s.ctx, s.name)
		if err != nil {
			return err
		}

		s.Rewind() // in case this is a second attempt
		rows, err = s.read(t)
		s.store.claims.awaitDurable(func(c *claim) bool { return c.holdsBetween(s.covered.Start, s.covered.Stop) })
		return err
	})
	if err != nil {
		return nil, err
	}

	s.size = min(4*s.size, batchRows)
	return rows, nil
}

func (s *scanner) read(t *table) ([]store.Row, error) {
	it, err := s.store.db.NewIter(nil)
	if err != nil {
		return nil, err
	}

	s.covered = store.Range{}
	rows, err := s.Cursor.Next(t.Table, s.size, time.Now().UnixMilli(), func(r store.Range, visit func(key, row []byte) bool) error {
		s.bound(it, t, r)
		return s.walk(it, visit)
	})
	return rows, cmp.Or(err, it.Close())
}

func (s *scanner) bound(it *pebble.Iterator, t *table, r store.Range) {
	start := t.rowKey(nil, r.Start)
	stop := t.rowKey(nil, r.Stop)
	if len(r.Stop) == 0 {
		stop = store.PrefixEnd(stop)
	}

	it.SetBounds(start, stop)
	if s.covered.Start == nil || bytes.Compare(start, s.covered.Start) < 0 {
		s.covered.Start = start
	}
	if bytes.Compare(stop, s.covered.Stop) > 0 {
		s.covered.Stop = stop
	}
}

func (s *scanner) walk(it *pebble.Iterator, visit func(key, row []byte) bool) error {
	first, step := it.First, it.Next
	if s.reverse {
		first, step = it.Last, it.Prev
	}

	for more := first(); more; more = step() {
		row, err := it.ValueAndErr()
		if err != nil || !visit(s.copies.copy(it.Key()[prefixSize:]), s.copies.copy(row)) {
			return err
		}
	}
	return it.Error()
}
