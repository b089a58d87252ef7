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
	// A scan learns a gap where it passes longPass keys between two rows. Counting
	// them costs a little, so it does so only among the first watchedRows of a range.
	longPass    = 4 * worthSkipping
	watchedRows = 64
)

// Scan implements store.Store. A scanner holds nothing between its batches.
func (s *Store) Scan(ctx context.Context, name string, scan store.Scan) store.Scanner {
	size := batchRows
	if scan.FirstBatch > 0 {
		size = min(size, scan.FirstBatch)
	}
	return &scanner{Cursor: packed.NewCursor(scan), ctx: ctx, store: s, name: name, reverse: scan.Reverse, size: size}
}

// KeysPassed counts the keys that scans have stepped over, the deleted ones included.
func (s *Store) KeysPassed() int64 { return s.keysPassed.Load() }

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
	parts   []store.Range
	first   store.Cell
	// previous is the Pebble key of the last row met, and passed the count of keys then.
	previous []byte
	passed   int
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
		return s.walk(it, s.cover(t, r), visit)
	})
	s.store.keysPassed.Add(int64(steps(it)))
	return rows, cmp.Or(err, it.Close())
}

// cover returns the Pebble keys of a range, and adds them to those covered.
func (s *scanner) cover(t *table, r store.Range) store.Range {
	keys := store.Range{Start: t.rowKey(nil, r.Start), Stop: t.rowKey(nil, r.Stop)}
	if len(r.Stop) == 0 {
		keys.Stop = store.PrefixEnd(keys.Stop)
	}

	if s.covered.Start == nil || bytes.Compare(keys.Start, s.covered.Start) < 0 {
		s.covered.Start = keys.Start
	}
	if bytes.Compare(keys.Stop, s.covered.Stop) > 0 {
		s.covered.Stop = keys.Stop
	}
	return keys
}

// walk visits the rows that have cells, leaving out the gaps.
func (s *scanner) walk(it *pebble.Iterator, keys store.Range, visit func(key, row []byte) bool) error {
	s.parts = s.store.gaps.around(s.parts[:0], keys)
	first, step := it.First, it.Next
	if s.reverse {
		first, step = it.Last, it.Prev
		slices.Reverse(s.parts)
	}

	s.previous = s.previous[:0]
	s.passed = steps(it)
	met := 0
	for _, part := range s.parts {
		it.SetBounds(part.Start, part.Stop)
		for more := first(); more; more = step() {
			row, err := it.ValueAndErr()
			if err != nil {
				return err
			}

			if !s.hasCell(it.Key(), row) {
				if err := s.ctx.Err(); err != nil {
					return err
				}
				continue
			}

			met++
			if met <= watchedRows {
				s.watch(it, keys, it.Key())
			}
			if !s.offer(it.Key(), row, visit) {
				return nil
			}
		}

		if err := it.Error(); err != nil {
			return err
		}
	}

	if met <= watchedRows {
		s.watch(it, keys, nil)
	}
	return nil
}

// hasCell also notes the row if it is dead.
func (s *scanner) hasCell(key, row []byte) bool {
	found := packed.FirstCell(row, &s.first)
	if tracker := s.store.dead.tracker.Load(); tracker != nil && (!found || tracker.isMarker(&s.first)) {
		s.store.dead.note(key, deadNote{timestamp: packed.Newest(row), marked: found})
	}
	return found
}

// watch learns a gap if the way from the previous row was long. A nil key is the end of the range.
func (s *scanner) watch(it *pebble.Iterator, keys store.Range, key []byte) {
	passed := steps(it)
	if passed-s.passed >= longPass {
		below := s.previous
		if s.reverse {
			below = key
		}
		if len(below) > 0 {
			keys.Start = store.After(below)
		}
		s.store.gaps.learn(s.store.db, keys)
	}

	s.previous = append(s.previous[:0], key...)
	s.passed = passed
}

// offer keeps no copy of a row that the cursor leaves out.
func (s *scanner) offer(key, row []byte, visit func(key, row []byte) bool) (more bool) {
	key = s.copies.copy(key[prefixSize:])
	row = s.copies.copy(row)

	before := s.Len()
	more = visit(key, row)
	if s.Len() == before {
		s.copies.takeBack(row)
	}
	return more
}
