package pebblestore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"

	"github.com/hibase-db/hibase/internal/store"
)

// damageError says, in one line, what is wrong with a store's files.
type damageError string

func (e damageError) Error() string {
	return fmt.Sprintf("%v: %s; restore the folder from a backup", store.ErrDamaged, string(e))
}

func (damageError) Unwrap() error { return store.ErrDamaged }

func damagef(format string, args ...any) error { return damageError(fmt.Sprintf(format, args...)) }

func corruptTable(path string) error { return damagef("the table file %s is corrupt", path) }

// explain puts Pebble's reports of corruption, which run to many lines, in our words.
func explain(err error) error {
	if err == nil {
		return nil
	}
	if damage, ok := errors.AsType[damageError](err); ok {
		return damage
	}
	if info := pebble.ExtractDataCorruptionInfo(err); info != nil {
		return corruptTable(info.Path)
	}
	if pebble.IsCorruptionError(err) {
		return damageError(firstLine(err))
	}
	return err
}

// explainOpen also knows how Pebble says that a table file is not as its manifest has it.
func explainOpen(err error) error {
	var level, number int
	cause := firstLine(err)
	if _, unmatched := fmt.Sscanf(cause, "L%d: %d:", &level, &number); unmatched != nil {
		return explain(err)
	}

	if strings.Contains(cause, "size mismatch") {
		return damagef("the table file %06d.sst has the wrong size", number)
	}
	if errors.Is(err, fs.ErrPermission) {
		return errors.New(cause)
	}
	return damagef("the table file %06d.sst is missing", number)
}

func firstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}

// checkTableFormat reads the one part of a table file that no checksum covers, and
// by which Pebble decides how to parse the rest.
func checkTableFormat(file vfs.File, path string) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}

	magic, version := pebbleFormat.MaxTableFormat().AsTuple()
	want := append(binary.LittleEndian.AppendUint32(nil, version), magic...)
	found := make([]byte, len(want))
	if info.Size() < int64(len(want)) {
		return corruptTable(path)
	}
	if _, err := file.ReadAt(found, info.Size()-int64(len(want))); err != nil {
		return err
	}
	if !slices.Equal(found, want) {
		return corruptTable(path)
	}
	return nil
}

// inspection looks for the damage that Pebble would take for a new store or for a
// crash, and then make final by deleting files. It changes nothing.
type inspection struct {
	files  vfs.FS
	dir    string
	synced map[string]int64

	logs []uint64
	// options is the number of the latest OPTIONS file, which each opening writes last.
	options uint64
	used    bool
}

// inspect returns the synced lengths of the files that are still needed.
func inspect(files vfs.FS, dir string) (map[string]int64, error) {
	in := inspection{files: files, dir: dir, synced: readSyncedLengths(files, dir)}
	if err := in.list(); err != nil {
		return nil, err
	}
	if !in.used {
		return map[string]int64{}, nil // new, or its making was cut short
	}

	if _, err := in.marker("format-version"); err != nil {
		return nil, err
	}
	manifest, err := in.marker("manifest")
	if err != nil {
		return nil, err
	}

	firstLog, err := in.checkManifest(manifest)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(in.synced, func(name string, _ int64) bool { return name != manifest && logNumber(name) < max(firstLog, 1) })

	if err := in.checkLogs(firstLog, in.synced[manifest] == 0); err != nil {
		return nil, err
	}
	return in.synced, in.checkOptions()
}

// fileNumber returns 0 for a name of another kind.
func fileNumber(name, prefix, suffix string) uint64 {
	digits, hasPrefix := strings.CutPrefix(name, prefix)
	digits, hasSuffix := strings.CutSuffix(digits, suffix)
	number, err := strconv.ParseUint(digits, 10, 64)
	if !hasPrefix || !hasSuffix || err != nil {
		return 0
	}
	return number
}

func logNumber(name string) uint64      { return fileNumber(name, "", ".log") }
func manifestNumber(name string) uint64 { return fileNumber(name, "MANIFEST-", "") }
func isTableFile(name string) bool      { return strings.HasSuffix(name, ".sst") }
func logName(number uint64) string      { return fmt.Sprintf("%06d.log", number) }

func (in *inspection) list() error {
	names, err := in.files.List(in.dir)
	if err != nil {
		return err
	}

	for _, name := range names {
		in.options = max(in.options, fileNumber(name, "OPTIONS-", ""))
		in.used = in.used || in.options != 0 || isTableFile(name)
		if number := logNumber(name); number != 0 {
			info, err := in.files.Stat(filepath.Join(in.dir, name))
			if err != nil {
				return err
			}
			in.logs = append(in.logs, number)
			in.used = in.used || info.Size() > 0
		}
	}

	for name := range in.synced {
		in.used = in.used || logNumber(name) != 0
	}
	return nil
}

// marker returns the value in the name of one of Pebble's empty marker files.
func (in *inspection) marker(kind string) (string, error) {
	value, err := atomicfs.ReadMarker(in.files, in.dir, kind)
	if err == nil && value == "" {
		return "", damagef("its file marker.%s.* is missing", kind)
	}
	return value, err
}

func (in *inspection) read(name string) ([]byte, error) {
	data, err := readFile(in.files, filepath.Join(in.dir, name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, damagef("%s is missing", name)
	}
	return data, err
}

func brokenAt(name string, intact int) error {
	return damagef("%s is corrupt or cut short at byte %d", name, intact)
}

// checkManifest returns the number of the oldest log that is still needed.
func (in *inspection) checkManifest(name string) (firstLog uint64, err error) {
	data, err := in.read(name)
	if err != nil {
		return 0, err
	}

	file := manifestChunks(data)
	var record []byte
	records := 0
	intact, _ := file.walk(func(payload []byte, endsRecord bool) {
		record = append(record, payload...)
		if endsRecord {
			firstLog = max(firstLog, firstLogOf(record))
			record = record[:0]
			records++
		}
	})

	if synced := in.synced[name]; synced > 0 {
		if int64(intact) < synced {
			return 0, brokenAt(name, intact)
		}
		return firstLog, nil
	}

	// With no length on record, as an earlier release leaves a store, the files must
	// speak for themselves. A manifest comes into use with a snapshot and, but for
	// the first, one change.
	number := manifestNumber(name)
	if uint64(records) < min(number, 2) || file.resumesAfter(intact) {
		return 0, brokenAt(name, intact)
	}
	if !in.hasFirstLog(number, firstLog) {
		return 0, damagef("a log is missing, or else the end of %s", name)
	}
	return firstLog, nil
}

// hasFirstLog reports whether the oldest log that a manifest needs is there. An
// opening numbers its manifest, its log and its options in that order, and the
// manifest names no log that exists until a later flush.
func (in *inspection) hasFirstLog(manifest, firstLog uint64) bool {
	switch {
	case in.options < manifest:
		return true // the opening may have ended before it made a log
	case firstLog > in.options:
		return slices.Contains(in.logs, firstLog)
	}
	return slices.ContainsFunc(in.logs, func(log uint64) bool { return log > manifest && log < in.options })
}

// checkLogs checks the logs from firstLog on. If their lengths are unrecorded, a
// break counts as a torn tail only if nothing intact follows it.
func (in *inspection) checkLogs(firstLog uint64, unrecorded bool) error {
	numbers := slices.Clone(in.logs)
	for name := range in.synced {
		numbers = append(numbers, logNumber(name))
	}
	slices.Sort(numbers)

	for _, number := range slices.Compact(numbers) {
		if number < max(firstLog, 1) {
			continue
		}

		name := logName(number)
		data, err := in.read(name)
		if err != nil {
			return err
		}

		file := logChunks(data, number)
		intact, closed := file.walk(func([]byte, bool) {})
		if int64(intact) < in.synced[name] || (unrecorded && !closed && file.resumesAfter(intact)) {
			return brokenAt(name, intact)
		}
	}
	return nil
}

func (in *inspection) checkOptions() error {
	if in.options == 0 {
		return nil
	}

	name := fmt.Sprintf("OPTIONS-%06d", in.options)
	text, err := in.read(name)
	if err != nil {
		return err
	}

	ours := options()
	ours.EnsureDefaults()
	if ours.CheckCompatibility(in.dir, string(text)) != nil {
		return fmt.Errorf("%w: %s is corrupt; it holds no data, so delete it", store.ErrDamaged, name)
	}
	return nil
}
