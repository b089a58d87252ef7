package pebblestore

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/hibase-db/hibase/internal/store/pebblestore/packed"
)

// ErrInUse reports a store that is already open, in this process or another.
var ErrInUse = errors.New("in use by another process")

const (
	formatVersion = 1
	markerName    = "HIBASE"
	markerDraft   = markerName + ".new"
	markerText    = "HiBase embedded store, format %d\n"
)

// harmless names do not make a folder someone else's.
var harmless = []string{"LOCK", markerDraft, "lost+found", ".DS_Store"}

// Open opens the store in dir, or makes one if dir is missing or empty.
func Open(dir string) (*Store, error) { return open(dir, vfs.Default) }

func open(dir string, files vfs.FS) (*Store, error) {
	path, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}

	lock, err := lockFolder(path)
	if err != nil {
		return nil, fmt.Errorf("cannot open the store at %s: %w", path, err)
	}

	s := &Store{lock: lock, tables: map[string]*table{}}
	if err := s.start(path, files); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot open the store at %s: %w", path, err), lock.Close())
	}
	return s, nil
}

func (s *Store) start(path string, files vfs.FS) (err error) {
	defer recoverFatal(&err)
	if err := checkMarker(path); err != nil {
		return err
	}
	if path, err = filepath.EvalSymlinks(path); err != nil {
		return err
	}
	if s.db, err = pebble.Open(path, options(s.lock, files)); err != nil {
		return err
	}
	if err := s.loadTables(); err != nil {
		return errors.Join(err, s.db.Close())
	}
	s.startSweeper()
	return nil
}

func lockFolder(path string) (*pebble.Lock, error) {
	if err := os.MkdirAll(path, 0o750); err != nil {
		return nil, err
	}
	if err := refuseForeign(path); err != nil {
		return nil, err
	}

	// Within a process, Pebble tells locks apart by their paths.
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, err
	}

	lock, err := pebble.LockDirectory(path, vfs.Default)
	if _, aboutFile := errors.AsType[*fs.PathError](err); err != nil && !aboutFile {
		return nil, fmt.Errorf("it is %w", ErrInUse)
	}
	return lock, err
}

func refuseForeign(path string) error {
	entries, err := os.ReadDir(path)
	if err != nil {
		return err
	}

	var foreign error
	for _, entry := range entries {
		if entry.Name() == markerName {
			return nil
		}
		if foreign == nil && !slices.Contains(harmless, entry.Name()) {
			foreign = fmt.Errorf("the folder holds %q and is not a HiBase store; name a new or empty folder", entry.Name())
		}
	}

	return foreign
}

func checkMarker(path string) error {
	text, err := os.ReadFile(filepath.Join(path, markerName))
	if errors.Is(err, fs.ErrNotExist) {
		return writeMarker(path)
	}
	if err != nil {
		return err
	}

	var version int
	if _, err := fmt.Sscanf(string(text), markerText, &version); err != nil {
		return fmt.Errorf("its %s file does not mark a HiBase store", markerName)
	}
	if version > formatVersion {
		return fmt.Errorf("it has format %d, and this release reads up to format %d; upgrade HiBase", version, formatVersion)
	}
	return nil
}

// writeMarker leaves syncing the folder to Pebble, which does so as it opens.
func writeMarker(path string) error {
	file, err := os.Create(filepath.Join(path, markerDraft))
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, markerText, formatVersion)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), filepath.Join(path, markerName))
}

func options(lock *pebble.Lock, files vfs.FS) *pebble.Options {
	o := &pebble.Options{
		FS:                 files,
		Lock:               lock,
		Logger:             silentLogger{},
		FormatMajorVersion: pebble.FormatVirtualSSTables,
		Merger:             &pebble.Merger{Name: "hibase.row", Merge: newRowMerger},
		// Memtables are counted within the cache's size.
		CacheSize:                   48 << 20,
		MemTableSize:                16 << 20,
		MemTableStopWritesThreshold: 2,
		// A deep level 0 lets a bulk load rewrite its data fewer times.
		L0CompactionThreshold: 8,
		L0StopWritesThreshold: 40,
		LBaseMaxBytes:         256 << 20,
		MaxOpenFiles:          200,
	}

	o.TargetFileSizes[0] = 8 << 20
	for i := range o.Levels {
		o.Levels[i].BlockSize = 8 << 10
		o.Levels[i].IndexBlockSize = 64 << 10
		o.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
	}
	return o
}

type silentLogger struct{}

func (silentLogger) Infof(string, ...any)  {}
func (silentLogger) Errorf(string, ...any) {}

// Fatalf must not return. Pebble calls it when a write to its log fails.
func (silentLogger) Fatalf(format string, args ...any) {
	panic(fatalError(fmt.Sprintf(format, args...)))
}

type fatalError string

func (e fatalError) Error() string { return "the store has failed: " + string(e) }

func recoverFatal(err *error) {
	switch cause := recover().(type) {
	case nil:
	case fatalError:
		*err = cause
	default:
		panic(cause)
	}
}

// rowMerger folds the changes to one row, as reads and compactions meet them.
type rowMerger struct {
	first        []byte
	older, newer [][]byte // both lead away from first
}

func newRowMerger(_, value []byte) (pebble.ValueMerger, error) {
	return &rowMerger{first: slices.Clone(value)}, nil
}

func (m *rowMerger) MergeNewer(value []byte) error {
	m.newer = append(m.newer, slices.Clone(value))
	return nil
}

func (m *rowMerger) MergeOlder(value []byte) error {
	m.older = append(m.older, slices.Clone(value))
	return nil
}

func (m *rowMerger) Finish(bool) ([]byte, io.Closer, error) {
	if len(m.older)+len(m.newer) == 0 {
		return m.first, nil, nil
	}

	slices.Reverse(m.older)
	var b packed.Builder
	for _, row := range slices.Concat(m.older, [][]byte{m.first}, m.newer) {
		if err := b.AddRow(row); err != nil {
			return nil, nil, err
		}
	}
	return b.AppendTo(nil), nil, nil
}
