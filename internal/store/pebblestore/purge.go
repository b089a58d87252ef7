package pebblestore

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/pebblestore/packed"
)

const (
	// worthPurging dead rows wake the purger.
	worthPurging = 64
	// mostDeadBytes bounds the notes. A row that is left out is noted when a scan passes it.
	mostDeadBytes = 32 << 20
	noteOverhead  = 64
	// purgeRows keeps a batch's claim brief.
	purgeRows = 512
)

// deadRows notes the rows that may be worth purging, by their Pebble keys.
type deadRows struct {
	tracker atomic.Pointer[deadTracker]

	mu    sync.Mutex
	notes map[string]deadNote
	size  int
}

type deadTracker struct {
	isMarker func(*store.Cell) bool
	wake     chan<- struct{}
}

type deadNote struct {
	timestamp int64
	marked    bool
}

// TrackDead implements store.Purger.
func (s *Store) TrackDead(isMarker func(*store.Cell) bool, wake chan<- struct{}) {
	s.dead.tracker.Store(&deadTracker{isMarker, wake})
}

func (d *deadRows) note(key []byte, note deadNote) {
	d.mu.Lock()
	defer d.mu.Unlock()

	if d.size >= mostDeadBytes {
		return
	}
	if d.notes == nil {
		d.notes = map[string]deadNote{}
	}

	d.notes[string(key)] = note
	d.size += len(key) + noteOverhead
	if len(d.notes) == worthPurging {
		wait.Signal(d.tracker.Load().wake)
	}
}

// noteWritten notes the rows that a committed batch may have left dead.
func (d *deadRows) noteWritten(changes []change, mutations []store.Mutation, outcomes []store.Outcome) {
	tracker := d.tracker.Load()
	if tracker == nil {
		return
	}

	for _, c := range changes {
		switch m := &mutations[c.index]; {
		case outcomes[c.index] != store.Applied:
		case len(m.Puts) == 0 && len(m.Deletes) > 0 && m.Deletes[0].Timestamp != store.ServerTime:
			d.note(c.key, deadNote{timestamp: m.Deletes[0].Timestamp})
		case len(m.Puts) == 1 && tracker.isMarker(&m.Puts[0]):
			d.note(c.key, deadNote{timestamp: m.Puts[0].Timestamp, marked: true})
		}
	}
}

// TakeDead implements store.Purger.
func (s *Store) TakeDead() []store.DeadRow {
	s.dead.mu.Lock()
	notes := s.dead.notes
	s.dead.notes = nil
	s.dead.size = 0
	s.dead.mu.Unlock()

	s.mu.RLock()
	defer s.mu.RUnlock()

	rows := make([]store.DeadRow, 0, len(notes))
	var t *table
	for _, text := range slices.Sorted(maps.Keys(notes)) {
		key := []byte(text)
		if id := binary.BigEndian.Uint32(key[1:]); t == nil || t.id != id {
			t = s.tableWithID(id)
		}
		if t != nil {
			note := notes[text]
			rows = append(rows, store.DeadRow{Table: t.Name(), Key: key[prefixSize:], Timestamp: note.timestamp, Marked: note.marked})
		}
	}
	return rows
}

// Purge implements store.Purger.
func (s *Store) Purge(ctx context.Context, rows []store.DeadRow) error {
	for len(rows) > 0 {
		count := 1
		for count < min(len(rows), purgeRows) && rows[count].Table == rows[0].Table {
			count++
		}

		if err := s.purgeSome(ctx, rows[:count]); err != nil && !errors.Is(err, store.ErrNoTable) {
			return explain(err)
		}
		rows = rows[count:]
	}
	return nil
}

// purgeSome takes rows of one table, in order.
func (s *Store) purgeSome(ctx context.Context, rows []store.DeadRow) error {
	s.mu.RLock()
	defer s.mu.RUnlock()

	t, err := s.table(ctx, rows[0].Table)
	if err != nil {
		return err
	}

	runs, err := s.deleteDead(t, rows)
	if err != nil {
		return err
	}

	// Pebble now has a tombstone for each row, which is as slow to pass as the row was.
	end := store.PrefixEnd(t.prefix(nil, rowSpace))
	for _, start := range runs {
		s.gaps.learn(s.db, store.Range{Start: start, Stop: end})
	}
	return nil
}

// deleteDead returns where the longer runs of neighbouring rows that it deleted began.
func (s *Store) deleteDead(t *table, rows []store.DeadRow) (runs [][]byte, err error) {
	keys := make([][]byte, len(rows))
	for i, row := range rows {
		keys[i] = t.rowKey(nil, row.Key)
	}

	defer s.claims.release(s.claims.acquire(keys, true))
	if err := s.Health(); err != nil {
		return nil, err
	}

	batch := s.db.NewBatch()
	defer batch.Close()

	it, err := s.db.NewIter(nil)
	if err != nil {
		return nil, err
	}

	const shortestRun = 4
	run := 0
	for i, key := range keys {
		// The bound keeps the iterator from passing the tombstones of earlier purges.
		stop := store.After(keys[min(i+1, len(keys)-1)])
		it.SetBounds(key, stop)
		if !it.First() || !bytes.Equal(it.Key(), key) || !s.stillDead(it.Value(), rows[i]) {
			run = 0
			if err = it.Error(); err != nil {
				break
			}
			continue
		}

		if err = deleteWithNote(batch, t, key, it.Value()); err != nil {
			break
		}

		run++
		if run == shortestRun {
			runs = append(runs, keys[i+1-run])
		}
		if it.Next() && !bytes.Equal(it.Key(), stop[:len(stop)-1]) {
			run = 0
		}
	}

	if err := cmp.Or(it.Close(), err); err != nil || batch.Empty() {
		return nil, err
	}
	return runs, s.commit(batch, false)
}

func (s *Store) stillDead(row []byte, noted store.DeadRow) bool {
	var first store.Cell
	if packed.FirstCell(row, &first) && (!noted.Marked || !s.dead.tracker.Load().isMarker(&first)) {
		return false
	}
	return packed.Newest(row) <= noted.Timestamp
}

// deleteWithNote also spares the sweeper its visit to the row.
func deleteWithNote(batch *pebble.Batch, t *table, key, row []byte) error {
	if expiry := t.FirstExpiry(row); expiry != packed.Forever {
		if err := batch.Delete(append(dueKey(expiry), key...), nil); err != nil {
			return err
		}
	}
	return batch.Delete(key, nil)
}
