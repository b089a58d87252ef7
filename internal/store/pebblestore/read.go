package pebblestore

import (
	"context"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

const (
	minChunk = 512
	maxChunk = 64 << 10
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

// takeBack undoes the last copy.
func (a *arena) takeBack(last []byte) { a.chunk = a.chunk[:len(a.chunk)-len(last)] }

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
