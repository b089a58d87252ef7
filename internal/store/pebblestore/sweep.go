package pebblestore

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store/pebblestore/packed"
)

const (
	// sweepPeriod is also the least time for which a tombstone is kept.
	sweepPeriod = 10 * time.Minute
	sweepRows   = 512
	dueSize     = 9
)

// dueKey counts in whole periods, so that a busy row has one note for each.
func dueKey(millis int64) []byte {
	return binary.BigEndian.AppendUint64([]byte{dueSpace}, uint64(millis/sweepPeriod.Milliseconds()))
}

// schedule notes when the sweeper should visit a row, if ever.
func schedule(batch *pebble.Batch, t *table, key, row []byte, now int64) error {
	expiry := t.FirstExpiry(row)
	if expiry == packed.Forever {
		return nil
	}
	return batch.Set(append(dueKey(max(expiry, now+sweepPeriod.Milliseconds())), key...), nil, nil)
}

func (s *Store) keepSweeping(ctx context.Context) {
	for {
		// Sweeping only saves space: what fails is still due the next time.
		_ = s.sweep(ctx, time.Now().UnixMilli())
		if wait.Sleep(ctx, sweepPeriod) != nil {
			return
		}
	}
}

// sweep compacts every row whose period has ended. Even if ctx is done it
// takes one step, so that a store used by brief commands is swept too.
func (s *Store) sweep(ctx context.Context, now int64) (err error) {
	for from := []byte{dueSpace}; from != nil && err == nil; {
		from, err = s.sweepSome(from, now)
		err = errors.Join(err, ctx.Err())
	}
	return err
}

// sweepSome returns where to go on, or nil at the end.
func (s *Store) sweepSome(from []byte, now int64) ([]byte, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()

	if err := s.writable(context.Background()); err != nil {
		return nil, err
	}

	notes, err := s.dueNotes(from, now)
	if err != nil || len(notes) == 0 {
		return nil, err
	}

	batch := s.db.NewBatch()
	defer batch.Close()

	keys := make([][]byte, len(notes))
	for i, note := range notes {
		keys[i] = note[dueSize:]
		if err := batch.Delete(note, nil); err != nil {
			return nil, err
		}
	}

	slices.SortFunc(keys, bytes.Compare)
	defer s.claims.release(s.claims.acquire(keys, true))

	for _, key := range keys {
		if err := s.compactRow(batch, key, now); err != nil {
			return nil, err
		}
	}
	return notes[len(notes)-1], s.commit(batch, false)
}

func (s *Store) dueNotes(from []byte, now int64) (notes [][]byte, err error) {
	it, err := s.db.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: dueKey(now)})
	if err != nil {
		return nil, err
	}
	for it.First(); it.Valid() && len(notes) < sweepRows; it.Next() {
		notes = append(notes, bytes.Clone(it.Key()))
	}
	return notes, it.Close()
}

func (s *Store) compactRow(batch *pebble.Batch, key []byte, now int64) error {
	t := s.tableWithID(binary.BigEndian.Uint32(key[1:]))
	if t == nil {
		return nil
	}

	row, err := readRow(s.db, key)
	if err != nil {
		return err
	}
	if row, err = t.Compact(row, now); err != nil {
		return err
	}
	if len(row) == 0 {
		return batch.Delete(key, nil)
	}

	return errors.Join(batch.Set(key, row, nil), schedule(batch, t, key, row, now))
}

func (s *Store) tableWithID(id uint32) *table {
	for _, t := range s.tables {
		if t.id == id {
			return t
		}
	}
	return nil
}
