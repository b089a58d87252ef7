package baddisk

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// Folder is the files of a folder, by name.
type Folder map[string][]byte

// Read copies a folder. That of an open store, at rest, is what a killed process leaves.
func Read(t testing.TB, dir string) Folder {
	t.Helper()
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}

	folder := Folder{}
	for _, entry := range entries {
		// Closing any descriptor of the lock file would give up the process's lock.
		if entry.Name() == "LOCK" {
			folder[entry.Name()] = nil
			continue
		}

		data, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		if os.IsNotExist(err) {
			return Read(t, dir) // an obsolete file has just gone
		}
		if err != nil {
			t.Fatal(err)
		}
		folder[entry.Name()] = data
	}
	return folder
}

// Write makes a temporary folder of the files.
func (f Folder) Write(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	for name, data := range f {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

// Lost names the files that another folder lacks or has changed.
func (f Folder) Lost(after Folder) (names []string) {
	for name, data := range f {
		if now, there := after[name]; !there || !bytes.Equal(data, now) {
			names = append(names, name)
		}
	}
	return names
}

// Damaged is a folder of which one file has been harmed.
type Damaged struct {
	Folder
	File, Harm string
}

func (d Damaged) String() string { return d.File + " " + d.Harm }

// Damages returns the folder with each file in turn missing, cut short, and with a
// byte flipped: at both its ends, and at so many places between.
func (f Folder) Damages(between int) (all []Damaged) {
	for _, name := range slices.Sorted(maps.Keys(f)) {
		missing := maps.Clone(f)
		delete(missing, name)
		all = append(all, Damaged{missing, name, "missing"})

		size := len(f[name])
		var places []int
		for i := 0; i <= between+1 && size > 0; i++ {
			places = append(places, i*(size-1)/(between+1))
		}

		for i, at := range slices.Compact(places) {
			all = append(all, f.CutShort(name, at), f.Flipped(name, at, 1<<(i%8)))
		}
	}
	return all
}

// CutShort returns the folder with a file truncated.
func (f Folder) CutShort(name string, length int) Damaged {
	cut := maps.Clone(f)
	cut[name] = f[name][:length]
	return Damaged{cut, name, fmt.Sprint("cut at ", length)}
}

// Flipped returns the folder with some bits of one byte inverted.
func (f Folder) Flipped(name string, at int, bits byte) Damaged {
	flipped := maps.Clone(f)
	flipped[name] = bytes.Clone(f[name])
	flipped[name][at] ^= bits
	return Damaged{flipped, name, fmt.Sprintf("with %#x flipped at %d", bits, at)}
}
