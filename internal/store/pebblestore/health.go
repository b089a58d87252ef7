package pebblestore

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store"
)

// A store whose disk fails goes through three states:
//
//  1. Frozen: Pebble's memory may hold writes that the folder does not. No call
//     goes on until Pebble has been opened again.
//  2. Read-only: Pebble was opened on the frozen folder, so it shows what would
//     survive a crash, and the lazy writes. Writes are refused.
//  3. Healthy, once Pebble has been opened without a failure. Damage is for good.
const (
	watchEvery = time.Second
	// An opening blocks reads, so it is tried only if probeSize bytes can be written.
	probeSize = 256 << 10
	probeName = markerName + ".probe"
	// retryAfter spaces the openings that fail although the probe fits.
	retryAfter = 10 * time.Second
)

// recovery is what is known of the last opening that failed to end a failure.
type recovery struct {
	mu   sync.Mutex
	at   time.Time
	room int64
}

// Health returns nil if the store can be read and written, and otherwise what a
// write would fail with. It does no I/O and never waits.
func (s *Store) Health() error { return s.disk.Load().failure() }

// aheadOfDisk reports the frozen state. It needs mu.
func (s *Store) aheadOfDisk() bool { return s.db != nil && !s.readOnly && s.Health() != nil }

// read runs attempt with mu held, and again if it may have seen what the disk lacks.
func (s *Store) read(attempt func() error) error {
	for {
		frozen, err := s.readOnce(attempt)
		if frozen == nil {
			return explain(err)
		}
		s.reopen(frozen, frozen.failure())
	}
}

func (s *Store) readOnce(attempt func() error) (frozen *disk, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()

	if !s.aheadOfDisk() {
		err = attempt()
	}
	if s.aheadOfDisk() {
		return s.disk.Load(), nil
	}
	return nil, err
}

// reopen replaces the opening on old, unless that has been done. With a cause, the
// new one is read-only from the start.
func (s *Store) reopen(old *disk, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()

	if s.closed || s.disk.Load() != old {
		return
	}

	_ = s.closePebble() // a frozen disk takes nothing more
	if err := s.openPebble(cause); err != nil {
		unusable := newDisk(s.files, s.dir, nil)
		unusable.freeze(err)
		s.disk.Store(unusable)
	}
}

// regainDisk makes a failed store writable again if its disk allows. It is called
// without mu, before each write and by watch.
func (s *Store) regainDisk() {
	if s.Health() == nil {
		return
	}

	r := &s.recovery
	r.mu.Lock()
	defer r.mu.Unlock()

	d := s.disk.Load()
	if err := d.failure(); err == nil || errors.Is(err, store.ErrDamaged) {
		return
	}

	gained := room(s.files, s.dir)-r.room >= probeSize
	if (!gained && time.Since(r.at) < retryAfter) || !s.probe() {
		return
	}

	s.reopen(d, nil)
	r.at = time.Time{}
	if s.Health() != nil {
		r.at = time.Now()
		r.room = room(s.files, s.dir)
	}
}

// probe finds out by writing, as a quota or a failing device does not show in the free space.
func (s *Store) probe() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		return false // the folder may be another process's by now
	}

	path := filepath.Join(s.dir, probeName)
	file, err := s.files.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return false
	}
	_, err = file.Write(make([]byte, probeSize))
	return cmp.Or(err, file.SyncData(), file.Close(), s.files.Remove(path)) == nil
}

// watch recovers a store that nobody writes, and keeps the synced lengths durable.
func (s *Store) watch(ctx context.Context) {
	for wait.Sleep(ctx, watchEvery) == nil {
		s.regainDisk()

		// As a read, this also ends the frozen state, in which compactions spin.
		_ = s.read(func() error {
			s.disk.Load().synced.sync()
			return nil
		})
	}
}
