package pebblestore

import (
	"bytes"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

// mostUnsynced bytes of lazy writes are followed by a sync.
const mostUnsynced = 8 << 20

// unsynced keeps the lazy batches that no sync has covered yet. Callers count on a
// durable write to make all before it durable, so a lazy one may be lost with the
// process, but not with a failure of the disk that the process outlives.
type unsynced struct {
	mu      sync.Mutex
	batches [][]byte
	size    int
	// dropped counts the batches that came before the first of those kept.
	dropped int
}

// mark returns a mark after the batches that are kept, and their size.
func (u *unsynced) mark() (mark, size int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.dropped + len(u.batches), u.size
}

func (u *unsynced) keep(batch []byte) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.batches = append(u.batches, batch)
	u.size += len(batch)
}

func (u *unsynced) dropBefore(mark int) {
	u.mu.Lock()
	defer u.mu.Unlock()

	count := max(mark-u.dropped, 0)
	for _, batch := range u.batches[:count] {
		u.size -= len(batch)
	}
	u.batches = slices.Delete(u.batches, 0, count)
	u.dropped += count
}

// replay applies the batches to a new opening of Pebble, with nothing else going on.
// Some may be there already, but nothing that was acknowledged has followed them
// on their rows, so applying them twice undoes nothing.
func (u *unsynced) replay(db *pebble.DB) error {
	for _, kept := range u.batches {
		batch := db.NewBatch()
		if err := batch.SetRepr(bytes.Clone(kept)); err != nil {
			return err
		}
		if err := batch.Commit(pebble.NoSync); err != nil {
			return err
		}
	}
	return nil
}

// commit must be called with the batch's rows claimed. After an error the batch may
// or may not have reached the disk.
func (s *Store) commit(batch *pebble.Batch, durable bool) (err error) {
	defer recoverFatal(&err)

	mark, size := s.unsynced.mark()
	durable = durable || size+batch.Len() > mostUnsynced
	var kept []byte
	if !durable {
		kept = bytes.Clone(batch.Repr())
	}

	if err := batch.Commit(&pebble.WriteOptions{Sync: durable}); err != nil {
		return err
	}
	// Pebble hears of no failure of the disk.
	if err := s.Health(); err != nil {
		return err
	}

	if durable {
		s.unsynced.dropBefore(mark)
	} else {
		s.unsynced.keep(kept)
	}
	return nil
}
