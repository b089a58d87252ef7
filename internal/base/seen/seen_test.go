package seen

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func addRange(t *testing.T, s *Set, from, to int, want bool) {
	t.Helper()
	for i := from; i < to; i++ {
		if fresh, err := s.Add(fmt.Append(nil, i)); fresh != want || err != nil {
			t.Fatalf("Add(%d) = %v, %v; want %v", i, fresh, err, want)
		}
	}
}

func TestKeysAreFreshOnceUntilReset(t *testing.T) {
	var s Set
	for _, n := range []int{5000, 3, 40000, 1000} {
		addRange(t, &s, 0, n, true)
		addRange(t, &s, 0, n, false)
		s.Reset()
	}
}

func TestSpilledKeysAreRemembered(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	s := Set{table: new(table), slotLimit: 1024}
	s.table.resize(1024)
	addRange(t, &s, 0, 30000, true)
	addRange(t, &s, 0, 30000, false)
	if n := len(s.disk.runs); n < 2 || n > 3*mergeWidth {
		t.Errorf("%d runs on disk, want a few merged ones", n)
	}

	s.Reset()
	if left, err := os.ReadDir(dir); len(left) > 0 || err != nil {
		t.Errorf("after Reset: %v, %v", left, err)
	}
}

func TestFailureToSpillIsReported(t *testing.T) {
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing"))
	s := Set{table: new(table), slotLimit: 16}
	s.table.resize(16)
	defer s.Reset()
	addRange(t, &s, 0, 8, true)
	if _, err := s.Add(nil); err == nil || !strings.Contains(err.Error(), "temporary file") {
		t.Errorf("got %v", err)
	}
}

func BenchmarkAdd(b *testing.B) {
	for _, size := range []int{10, 1000, 30_000_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			b.ReportAllocs()
			keys := make([]byte, 1024*24)
			var s Set
			defer s.Reset()

			for i, n := 0, 0; b.Loop(); i++ {
				// Written well ahead of its use, so that the load does not stall.
				binary.BigEndian.PutUint64(keys[(i+512)%1024*24:], uint64(i))
				if _, err := s.Add(keys[i%1024*24:][:24]); err != nil {
					b.Fatal(err)
				}
				n++
				if n == size {
					s.Reset()
					n = 0
				}
			}
		})
	}
}
