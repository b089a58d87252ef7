// Package spill makes the temporary files that hold what does not fit in memory.
package spill

import "os"

// File is a temporary file that is gone once it is closed.
type File struct {
	*os.File
	unlinked bool
}

// Create makes a file in the system's temporary folder, with a name that begins
// with prefix.
func Create(prefix string) (*File, error) {
	file, err := os.CreateTemp("", prefix)
	if err != nil {
		return nil, err
	}

	// Where an open file can be removed, not even a crash leaves it behind.
	return &File{File: file, unlinked: os.Remove(file.Name()) == nil}, nil
}

// Discard closes the file. It ignores errors, as the contents are no longer wanted.
func (f *File) Discard() {
	_ = f.Close()
	if !f.unlinked {
		_ = os.Remove(f.Name())
	}
}
