package spill

import (
	"os"
	"testing"
)

func TestAnOpenFileIsReadableAndHasNoName(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	file, err := Create("hibase-test-")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Discard()

	if _, err := file.WriteString("kept"); err != nil {
		t.Fatal(err)
	}

	got := make([]byte, 4)
	if _, err := file.ReadAt(got, 0); err != nil || string(got) != "kept" {
		t.Errorf("read %q, %v", got, err)
	}

	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("a crash would leave %v behind (%v)", left, err)
	}
}
