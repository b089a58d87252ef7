package diskcache

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	dataName = "hibase-cache.data"
	lockName = "hibase-cache.lock"
	// header marks a data file as ours to overwrite.
	header  = "HiBase disk cache. Safe to delete when no node uses it.\n"
	minSize = 4096
)

// Open returns an empty cache of at most size bytes in the folder at path, which
// it creates if needed. It changes no file that it did not make, and refuses a
// folder that another cache is using.
func Open(path string, size int64) (*Cache, error) {
	file, err := openFolder(path, size)
	if err != nil {
		return nil, fmt.Errorf("disk cache %q: %w", path, err)
	}
	return New(file, size-int64(len(header))), nil
}

func openFolder(path string, size int64) (*dataFile, error) {
	if path == "" {
		return nil, errors.New("no folder was given")
	}
	if size < minSize {
		return nil, fmt.Errorf("a size of %d bytes is too small: give at least %d", size, minSize)
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}

	path, err := canonical(path)
	if err != nil {
		return nil, err
	}

	lockPath := filepath.Join(path, lockName)
	if err := checkOurs(lockPath, ""); err != nil { // locking truncates
		return nil, err
	}

	lock, err := vfs.Default.Lock(lockPath)
	if _, failedToOpen := errors.AsType[*fs.PathError](err); failedToOpen {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("the folder is in use by another cache: give each node its own (%w)", err)
	}

	file, err := createData(filepath.Join(path, dataName))
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return &dataFile{file, lock}, nil
}

// canonical gives a folder one name, since within a process locks go by name.
func canonical(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

// checkOurs accepts a path that is absent, empty, or starts with a given mark.
func checkOurs(path, mark string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().IsRegular() && info.Size() == 0:
		return nil
	case info.Mode().IsRegular() && mark != "":
		if marked, err := startsWith(path, mark); marked || err != nil {
			return err
		}
	}

	return fmt.Errorf("%s was not made by HiBase: move it or choose another folder", path)
}

func startsWith(path, mark string) (bool, error) {
	file, err := os.Open(path)
	if err != nil {
		return false, err
	}
	defer file.Close()
	start, err := io.ReadAll(io.LimitReader(file, int64(len(mark))))
	return string(start) == mark, err
}

func createData(path string) (*os.File, error) {
	if err := checkOurs(path, header); err != nil {
		return nil, err
	}

	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}

	// Synced, so that after a power cut the file is still known to be ours.
	if _, err = file.WriteString(header); err == nil {
		err = file.Sync()
	}
	if err != nil {
		return nil, errors.Join(err, file.Truncate(0), file.Close())
	}
	return file, nil
}

// dataFile is the part of the data file after its header.
type dataFile struct {
	file *os.File
	lock io.Closer
}

func (d *dataFile) ReadAt(p []byte, offset int64) (int, error) {
	return d.file.ReadAt(p, offset+int64(len(header)))
}

func (d *dataFile) WriteAt(p []byte, offset int64) (int, error) {
	return d.file.WriteAt(p, offset+int64(len(header)))
}

// Close gives the space back, since the contents can never be used again.
func (d *dataFile) Close() error {
	return errors.Join(d.file.Truncate(0), d.file.Close(), d.lock.Close())
}
