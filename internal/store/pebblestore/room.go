package pebblestore

import (
	"context"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// A batch of largeBatch bytes is refused while reservedRoom is still free. So a
	// load that is too large leaves room for the small writes that drop its table.
	largeBatch   = 32 << 10
	reservedRoom = 512 << 10
	// ampleRoom is more than the memtables can need.
	ampleRoom = 128 << 20

	// mostSublevels in level 0 make writes wait for a compaction. Pebble's own wait
	// would ignore contexts, and have no end if compactions fail.
	mostSublevels = 40
)

// admit returns nil once a batch of this size may be committed. It needs mu.
func (s *Store) admit(ctx context.Context, size int) error {
	if err := s.awaitCompaction(ctx, size); err != nil {
		return err
	}
	if size >= largeBatch && !s.hasRoom(int64(size)) {
		return noSpace(s.dir)
	}
	return s.Health()
}

func (s *Store) awaitCompaction(ctx context.Context, size int) error {
	d := s.disk.Load()
	for d.mayBeDeep.Load() && !d.frozen() {
		d.mayBeDeep.Store(false)
		if s.db.Metrics().Levels[0].Sublevels < mostSublevels {
			return nil
		}
		d.mayBeDeep.Store(true)

		if err := d.compactionFailure(); err != nil {
			if size < largeBatch {
				return nil
			}
			return err
		}
		if err := wait.Sleep(ctx, 5*time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}

// hasRoom reports whether a batch fits in the log and then, with all that the logs
// hold already, in a table file.
func (s *Store) hasRoom(size int64) bool {
	spare := room(s.files, s.dir) - 2*size - reservedRoom
	if spare >= ampleRoom || spare < 0 {
		return spare >= 0
	}
	if spare >= int64(s.db.Metrics().WAL.Size) {
		return true
	}

	// A table file is usually much smaller than its log, but only a flush can tell.
	return s.db.Flush() == nil && room(s.files, s.dir) >= 2*size+reservedRoom
}

// freeDropped has a dropped table's space freed: at once if room is short.
func (s *Store) freeDropped(ctx context.Context, rows store.Range) {
	s.mu.RLock()
	defer s.mu.RUnlock()

	// The table is gone whatever happens here, and later compactions free it too.
	switch {
	case s.writable(ctx) != nil:
	case room(s.files, s.dir) < ampleRoom:
		_ = s.db.Compact(ctx, rows.Start, rows.Stop, false)
	default:
		// Compaction acts on the deletion only once it has left the memtable.
		_, _ = s.db.AsyncFlush()
	}
}
