package pebblestore

import (
	"bytes"
	"cmp"
	"fmt"
	"hash/crc32"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	syncedName = "SYNCED"
	// sectorSize bytes are written whole or not at all.
	sectorSize = 512
)

// syncedLengths keeps the file that says how much of each log and manifest has been
// synced. That tells damage from a torn tail, which can only lie beyond.
//
// A length is written after its sync and before the acknowledgement, so every
// version of the file is a lower bound. It therefore needs no sync of its own, and
// a write to it may fail: an old version only detects less.
//
// The file is a line "name length" for each, then a line with their CRC-32C.
type syncedLengths struct {
	files vfs.FS
	dir   string

	mu      sync.Mutex
	lengths map[string]int64
	file    vfs.File // nil until the first write
	dirty   bool
	text    []byte
}

// readSyncedLengths returns none if the file is missing or damaged.
func readSyncedLengths(files vfs.FS, dir string) map[string]int64 {
	lengths := map[string]int64{}
	text, err := readFile(files, filepath.Join(dir, syncedName))
	if err != nil {
		return lengths
	}

	read := 0
	for line := range bytes.Lines(text) {
		if bytes.Equal(line, appendChecksumLine(nil, text[:read])) {
			return lengths
		}
		name, length, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
		lengths[name], _ = strconv.ParseInt(length, 10, 64) // the checksum vouches for it
		read += len(line)
	}
	return map[string]int64{}
}

func appendChecksumLine(dst, lines []byte) []byte {
	return fmt.Appendf(dst, "%08x\n", crc32.Checksum(lines, castagnoli))
}

// record notes that a file's first length bytes are on the disk.
func (s *syncedLengths) record(name string, length int64) {
	s.mu.Lock()
	defer s.mu.Unlock()

	s.lengths[name] = length
	s.text = s.text[:0]
	for _, name := range slices.Sorted(maps.Keys(s.lengths)) {
		s.text = fmt.Appendf(s.text, "%s %d\n", name, s.lengths[name])
	}
	s.text = appendChecksumLine(s.text, s.text)
	s.text = append(s.text, bytes.Repeat([]byte{'\n'}, sectorSize-len(s.text)%sectorSize)...)

	if s.file == nil {
		file, err := s.files.OpenReadWrite(filepath.Join(s.dir, syncedName), vfs.WriteCategoryUnspecified)
		if err != nil {
			return
		}
		s.file = file
	}
	_, _ = s.file.WriteAt(s.text, 0)
	s.dirty = true
}

// forget leaves out a file that Pebble no longer needs, from the next write on.
func (s *syncedLengths) forget(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.lengths, name)
}

// sync bounds how old a version a power cut can leave. It must not overlap close.
func (s *syncedLengths) sync() {
	s.mu.Lock()
	file, dirty := s.file, s.dirty
	s.dirty = false
	s.mu.Unlock()

	if dirty {
		_ = file.SyncData()
	}
}

func (s *syncedLengths) close() {
	s.sync()
	if s.file != nil {
		_ = s.file.Close()
	}
}

func readFile(files vfs.FS, path string) ([]byte, error) {
	file, err := files.Open(path)
	if err != nil {
		return nil, err
	}

	var data bytes.Buffer
	if info, err := file.Stat(); err == nil {
		data.Grow(int(info.Size()) + bytes.MinRead)
	}
	_, err = data.ReadFrom(file)
	return data.Bytes(), cmp.Or(err, file.Close())
}
