package pebblestore

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/hibase-db/hibase/internal/store"
)

const (
	// compacting is how Pebble labels the files that a compaction writes.
	compacting vfs.DiskWriteCategory = "pebble-compaction"
	// compactionPause follows a failed compaction, which Pebble would repeat at once.
	compactionPause = 3 * time.Second
)

// disk is the file system as one opening of Pebble sees it.
//
// Pebble panics, or hangs with its locks held, if a write to a log or a manifest
// fails. So it is never told. The first failure freezes the folder, as a crash at
// that moment would, and what Pebble writes from then on goes to memory or nowhere.
// Pebble can thus still be read and closed, and the store, which asks for the
// failure after every commit, acknowledges nothing more.
//
// A compaction that fails harms nothing and frees what it wrote, so it freezes nothing.
type disk struct {
	vfs.FS
	dir    string
	memory *vfs.MemFS
	synced *syncedLengths

	failed atomic.Pointer[error]
	// wake is closed once no compaction is worth waiting for.
	wake     chan struct{}
	wakeOnce sync.Once
	// mayBeDeep says that level 0 has grown since it was last found shallow.
	mayBeDeep atomic.Bool

	mu sync.Mutex
	// unlisted holds the table files made here that no manifest can name yet.
	unlisted         map[string]bool
	compactionFailed error
}

func newDisk(files vfs.FS, dir string, synced map[string]int64) *disk {
	d := &disk{
		FS: files, dir: dir, memory: vfs.NewMem(), synced: &syncedLengths{files: files, dir: dir, lengths: synced},
		wake: make(chan struct{}), unlisted: map[string]bool{},
	}
	d.mayBeDeep.Store(true)
	return d
}

// failure returns what froze the folder, or nil.
func (d *disk) failure() error {
	if err := d.failed.Load(); err != nil {
		return *err
	}
	return nil
}

func (d *disk) frozen() bool { return d.failed.Load() != nil }

func (d *disk) freeze(cause error) {
	d.failed.CompareAndSwap(nil, &cause)
	d.endPause()
}

func (d *disk) endPause() { d.wakeOnce.Do(func() { close(d.wake) }) }

// succeeded freezes the folder if a write to it failed.
func (d *disk) succeeded(err error) bool {
	if err != nil {
		d.freeze(writeError(d.dir, err))
	}
	return err == nil
}

func outOfSpace(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

func noSpace(dir string) error { return fmt.Errorf("%w, at %s", store.ErrNoSpace, dir) }

func writeError(dir string, err error) error {
	if outOfSpace(err) {
		return noSpace(dir)
	}
	return fmt.Errorf("the store's disk has failed: %w", err)
}

// room returns the bytes that are free, or the most there can be if it cannot tell.
func room(files vfs.FS, dir string) int64 {
	usage, err := files.GetDiskUsage(dir)
	if err != nil || usage.TotalBytes == 0 {
		return math.MaxInt64
	}
	return int64(min(usage.AvailBytes, math.MaxInt64))
}

func (d *disk) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if category == compacting {
		return d.createForCompaction(path)
	}

	if !d.frozen() {
		if file, err := d.FS.Create(path, category); d.succeeded(err) {
			return d.guard(file, path, category), nil
		}
	}
	return d.createInMemory(path)
}

func (d *disk) createForCompaction(path string) (vfs.File, error) {
	if d.compactionFailure() != nil {
		select {
		case <-time.After(compactionPause):
		case <-d.wake:
			return nil, errors.New("the compaction was called off")
		}
	}
	if err := d.failure(); err != nil {
		return nil, err
	}

	file, err := d.FS.Create(path, compacting)
	if err != nil {
		return nil, err
	}
	return d.guard(file, path, compacting), nil
}

func (d *disk) createInMemory(path string) (vfs.File, error) {
	return d.memory.Create(filepath.Base(path), vfs.WriteCategoryUnspecified)
}

func (d *disk) guard(file vfs.File, path string, category vfs.DiskWriteCategory) vfs.File {
	name := filepath.Base(path)
	if isTableFile(name) {
		d.mu.Lock()
		d.unlisted[name] = true
		d.mu.Unlock()
	}

	return &guardedFile{
		File: file, disk: d, name: name, category: category,
		isTable: isTableFile(name), isLog: logNumber(name) != 0, isManifest: manifestNumber(name) != 0,
	}
}

// ReuseForWrite makes a new log of an old one.
func (d *disk) ReuseForWrite(oldPath, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if !d.frozen() {
		if file, err := d.FS.ReuseForWrite(oldPath, path, category); d.succeeded(err) {
			d.synced.forget(filepath.Base(oldPath))
			return d.guard(file, path, category), nil
		}
	}
	return d.createInMemory(path)
}

func (d *disk) OpenDir(path string) (vfs.File, error) {
	file, err := d.FS.OpenDir(path)
	if err != nil {
		return nil, err
	}
	return &guardedFile{File: file, disk: d}, nil
}

func (d *disk) inMemory(path string) bool {
	_, err := d.memory.Stat(filepath.Base(path))
	return err == nil
}

func (d *disk) Open(path string, options ...vfs.OpenOption) (vfs.File, error) {
	if d.inMemory(path) {
		return d.memory.Open(filepath.Base(path))
	}

	file, err := d.FS.Open(path, options...)
	if err != nil || !isTableFile(path) {
		return file, err
	}

	if err := checkTableFormat(file, path); err != nil {
		if errors.Is(err, store.ErrDamaged) {
			d.freeze(err)
		}
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

func (d *disk) Stat(path string) (vfs.FileInfo, error) {
	if d.inMemory(path) {
		return d.memory.Stat(filepath.Base(path))
	}
	return d.FS.Stat(path)
}

func (d *disk) Rename(oldPath, path string) error {
	if !d.frozen() {
		d.succeeded(d.FS.Rename(oldPath, path))
	}
	return nil
}

// Remove spares whatever the frozen manifest may name, however obsolete Pebble
// believes it to be. What a failed job wrote does go, as it may be what fills the disk.
func (d *disk) Remove(path string) error {
	name := filepath.Base(path)
	if d.inMemory(path) {
		return d.memory.Remove(name)
	}

	d.mu.Lock()
	unlisted := d.unlisted[name]
	delete(d.unlisted, name)
	d.mu.Unlock()

	if d.frozen() && !unlisted {
		return nil
	}
	d.synced.forget(name)
	return d.FS.Remove(path)
}

// listener follows Pebble's background work.
func (d *disk) listener() *pebble.EventListener {
	return &pebble.EventListener{
		// A compaction would meet the damage again and again, so writing ends here.
		DataCorruption: func(info pebble.DataCorruptionInfo) { d.freeze(corruptTable(info.Path)) },
		FlushEnd: func(info pebble.FlushInfo) {
			d.mayBeDeep.Store(true)
			if info.Err == nil {
				d.listed(info.Output)
			}
		},
		CompactionEnd: d.compactionEnded,
	}
}

func (d *disk) listed(tables []pebble.TableInfo) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, table := range tables {
		delete(d.unlisted, table.FileNum.String()+".sst")
	}
}

func (d *disk) compactionEnded(info pebble.CompactionInfo) {
	var failure error
	switch {
	case info.Err == nil:
		d.listed(info.Output.Tables)
	case !errors.Is(info.Err, pebble.ErrCancelledCompaction):
		failure = writeError(d.dir, info.Err)
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	d.compactionFailed = failure
}

// compactionFailure returns why the last compaction failed, or nil.
func (d *disk) compactionFailure() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.compactionFailed
}
