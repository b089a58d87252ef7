// Package baddisk gives tests of the embedded store a disk that fills, and folders
// with a damaged file.
package baddisk

import (
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Small is a file system on which each folder holds a limited number of bytes. A
// write that does not fit is made in part, and fails with ENOSPC.
type Small struct {
	vfs.FS
	// Quota hides the limit from GetDiskUsage, as a user's quota would.
	Quota bool

	mu       sync.Mutex // makes a write and its accounting one step
	capacity atomic.Int64
}

// NewSmall returns a disk that has no limit yet.
func NewSmall() *Small {
	s := &Small{FS: vfs.Default}
	s.Enlarge()
	return s
}

// Install puts the disk beneath every store that is opened until the test ends.
func (s *Small) Install(t testing.TB) *Small {
	vfs.Default = s
	t.Cleanup(func() { vfs.Default = s.FS })
	return s
}

// Leave limits a folder to what it holds now and room bytes more.
func (s *Small) Leave(dir string, room int64) { s.capacity.Store(Used(dir) + room) }

// Fill makes every write that lengthens a file fail, whatever is deleted.
func (s *Small) Fill() { s.capacity.Store(0) }

// Enlarge lifts the limit.
func (s *Small) Enlarge() { s.capacity.Store(math.MaxInt64) }

// Used returns the bytes in a folder's files.
func Used(dir string) (size int64) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			size += info.Size()
		}
	}
	return size
}

func (s *Small) room(dir string) int64 { return max(s.capacity.Load()-Used(dir), 0) }

// GetDiskUsage implements vfs.FS.
func (s *Small) GetDiskUsage(dir string) (vfs.DiskUsage, error) {
	if s.Quota {
		return s.FS.GetDiskUsage(dir)
	}
	return vfs.DiskUsage{AvailBytes: uint64(s.room(dir)), TotalBytes: math.MaxInt64}, nil
}

// Create implements vfs.FS.
func (s *Small) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := s.FS.Create(path, category)
	if err != nil {
		return nil, err
	}
	return &smallFile{File: file, disk: s, path: path}, nil
}

// ReuseForWrite implements vfs.FS.
func (s *Small) ReuseForWrite(oldPath, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := s.FS.ReuseForWrite(oldPath, path, category)
	if err != nil {
		return nil, err
	}
	return &smallFile{File: file, disk: s, path: path}, nil
}

type smallFile struct {
	vfs.File
	disk   *Small
	path   string
	offset int64
}

func (f *smallFile) Write(data []byte) (int, error) {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()

	info, err := f.Stat()
	if err != nil {
		return 0, err
	}

	// Bytes that the file has already can be overwritten on a full disk.
	fitting := min(int64(len(data)), info.Size()-f.offset+f.disk.room(filepath.Dir(f.path)))
	n, err := f.File.Write(data[:fitting])
	f.offset += int64(n)
	if err == nil && n < len(data) {
		err = &fs.PathError{Op: "write", Path: f.path, Err: syscall.ENOSPC}
	}
	return n, err
}
