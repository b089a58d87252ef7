package pebblestore

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/hibase-db/hibase/internal/store"
)

// The gaps outlive a process that closes the store, in a file of one line of JSON and
// one with its CRC-32C. They only save time, so any trouble with it leaves none.
const gapsName = "GAPS"

type savedGaps struct {
	// Opening is the one that saved them. Any later one may have written into them.
	Opening string        `json:"opening"`
	Gaps    []store.Range `json:"gaps"`
}

// lastOpening names the files that each opening of Pebble makes anew, whichever
// release it was.
func (s *Store) lastOpening() (string, error) {
	found, err := pebble.Peek(s.dir, s.files)
	if err != nil {
		return "", err
	}
	return fmt.Sprint(filepath.Base(found.ManifestFilename), " ", filepath.Base(found.OptionsFilename)), nil
}

// loadGaps must come before Pebble opens.
func (s *Store) loadGaps() (list []gap) {
	text, err := readFile(s.files, filepath.Join(s.dir, gapsName))
	if err != nil {
		return nil
	}

	line := text[:bytes.IndexByte(text, '\n')+1]
	if !bytes.Equal(text[len(line):], appendChecksumLine(nil, line)) {
		return nil
	}

	var saved savedGaps
	opening, err := s.lastOpening()
	if err != nil || json.Unmarshal(line, &saved) != nil || saved.Opening != opening {
		return nil
	}

	for _, r := range saved.Gaps {
		list = append(list, gap{Range: r})
	}
	return list
}

// saveGaps must come after Pebble has closed, with every write on the disk.
func (s *Store) saveGaps() {
	var saved savedGaps
	for _, each := range s.gaps.list() {
		saved.Gaps = append(saved.Gaps, each.Range)
	}
	if len(saved.Gaps) == 0 {
		return
	}

	var err error
	if saved.Opening, err = s.lastOpening(); err != nil {
		return
	}
	line, err := json.Marshal(saved)
	if err != nil {
		return
	}
	line = append(line, '\n')

	if file, err := s.files.Create(filepath.Join(s.dir, gapsName), vfs.WriteCategoryUnspecified); err == nil {
		_, _ = file.Write(appendChecksumLine(line, line))
		_ = file.Close()
	}
}
