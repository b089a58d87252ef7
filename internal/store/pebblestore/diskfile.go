package pebblestore

import "github.com/cockroachdb/pebble/v2/vfs"

// guardedFile is a file that Pebble writes on a disk, or a folder that it syncs.
type guardedFile struct {
	vfs.File
	disk     *disk
	name     string
	category vfs.DiskWriteCategory

	isTable, isLog, isManifest bool
	written, synced            int64
}

// report returns what Pebble may hear of an error. It must hear of a table file's,
// or it would go on to read that file; a flush then starts again, in memory.
func (f *guardedFile) report(err error) error {
	if f.category != compacting {
		f.disk.succeeded(err)
	}
	if f.isTable {
		return err
	}
	return nil
}

func (f *guardedFile) Write(data []byte) (int, error) {
	if err := f.disk.failure(); err != nil {
		if f.isTable {
			return 0, err
		}
		return len(data), nil
	}

	if n, err := f.File.Write(data); err != nil {
		if err := f.report(err); err != nil {
			return n, err
		}
		return len(data), nil
	}
	f.written += int64(len(data))
	return len(data), nil
}

func (f *guardedFile) Sync() error     { return f.afterSync(f.File.Sync()) }
func (f *guardedFile) SyncData() error { return f.afterSync(f.File.SyncData()) }

// afterSync runs on a frozen disk too: what a later opening can read of a log must
// be durable, since a writer may conclude from it that its write was applied.
func (f *guardedFile) afterSync(err error) error {
	if err != nil {
		// For the same reason, a log ends where a sync failed.
		if f.isLog {
			_, _ = f.WriteAt(make([]byte, logHeader), f.synced)
			f.written = f.synced
		}
		return f.report(err)
	}

	if (f.isLog || f.isManifest) && f.written > f.synced && !f.disk.frozen() {
		f.disk.synced.record(f.name, f.written)

		// A manifest that SYNCED does not name is taken for an earlier release's.
		if f.isManifest && f.synced == 0 {
			f.disk.synced.sync()
		}
	}
	f.synced = f.written
	return nil
}

func (f *guardedFile) SyncTo(length int64) (fullSync bool, err error) {
	fullSync, err = f.File.SyncTo(length)
	return fullSync, f.report(err)
}

// Preallocate only saves time, so it does not take the last of the room.
func (f *guardedFile) Preallocate(offset, length int64) error {
	const spare = 8
	if !f.disk.frozen() && room(f.disk.FS, f.disk.dir) > spare*length {
		_ = f.File.Preallocate(offset, length)
	}
	return nil
}

func (f *guardedFile) Close() error { return f.report(f.File.Close()) }
