package pebblestore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/hibase-db/hibase/internal/store"
)

// ErrInUse reports a store that is already open, in this process or another.
var ErrInUse = errors.New("in use by another process")

const (
	formatVersion = 1
	pebbleFormat  = pebble.FormatVirtualSSTables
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
		return nil, cannotOpen(path, err)
	}

	s := &Store{files: files, lock: lock}
	if err := s.start(path); err != nil {
		return nil, errors.Join(cannotOpen(path, err), lock.Close())
	}
	return s, nil
}

func cannotOpen(path string, cause error) error {
	if outOfSpace(cause) {
		cause = store.ErrNoSpace
	}
	return fmt.Errorf("cannot open the store at %s: %w", path, cause)
}

func (s *Store) start(path string) (err error) {
	if err := checkMarker(path); err != nil {
		return err
	}
	if s.dir, err = filepath.EvalSymlinks(path); err != nil {
		return err
	}
	if err := s.openPebble(nil); err != nil {
		return err
	}

	ctx, cancel := context.WithCancel(context.Background())
	s.stop = cancel
	s.background.Go(func() { s.keepSweeping(ctx) })
	s.background.Go(func() { s.watch(ctx) })
	return nil
}

// openPebble needs mu. With a cause, it changes nothing in the folder, and the
// store is read-only.
func (s *Store) openPebble(cause error) (err error) {
	defer recoverFatal(&err)

	synced, err := inspect(s.files, s.dir)
	if err != nil {
		return err
	}

	// What was learned since the last clean close may rest on writes that the disk lacks.
	s.gaps.replace(nil)
	if s.disk.Load() == nil {
		s.gaps.replace(s.loadGaps())
	}

	d := newDisk(s.files, s.dir, synced)
	o := options()
	o.FS = d
	o.Lock = s.lock
	o.EventListener = d.listener()
	if cause != nil {
		d.freeze(cause)
		o.DisableAutomaticCompactions = true
	}

	if s.db, err = pebble.Open(s.dir, o); err != nil {
		d.synced.close()
		return explainOpen(err)
	}
	s.readOnly = cause != nil

	// Health takes no lock, and must not see the new disk before it has been tried.
	err = cmp.Or(s.unsynced.replay(s.db), s.loadTables())
	if err != nil {
		d.freeze(explain(err))
	}
	s.disk.Store(d)
	if err != nil {
		_ = s.closePebble()
	}
	return explain(err)
}

func (s *Store) closePebble() error {
	db := s.db
	if db == nil {
		return nil
	}

	s.db = nil
	d := s.disk.Load()
	d.endPause()
	defer d.synced.close()
	return db.Close()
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
		if strings.HasPrefix(entry.Name(), "marker.manifest.") {
			foreign = fmt.Errorf("its %s file is missing, so it is damaged or is another program's Pebble store", markerName)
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
		return fmt.Errorf("its %s file is damaged, or does not mark a HiBase store", markerName)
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

func options() *pebble.Options {
	o := &pebble.Options{
		Logger:             silentLogger{},
		FormatMajorVersion: pebbleFormat,
		Merger:             &pebble.Merger{Name: "hibase.row", Merge: newRowMerger},
		// Memtables are counted within the cache's size.
		CacheSize:                   48 << 20,
		MemTableSize:                16 << 20,
		MemTableStopWritesThreshold: 2,
		// A deep level 0 lets a bulk load rewrite its data fewer times.
		L0CompactionThreshold: 8,
		L0StopWritesThreshold: math.MaxInt32, // see mostSublevels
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

// Fatalf must not return. Pebble calls it when it finds one of its own rules broken.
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
