package diskcache

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
)

func mustOpen(t testing.TB, path string, size int64) *Cache {
	t.Helper()
	c, err := Open(path, size)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

func wantRefusal(t *testing.T, path string, size int64, cause string) {
	t.Helper()
	if _, err := Open(path, size); err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("Open(%q, %d) = %v, want an error with %q", path, size, err, cause)
	}
}

func TestFileStaysWithinItsSizeAndRestartsEmpty(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "new", "folder")
	data := filepath.Join(folder, dataName)
	synctest.Test(t, func(t *testing.T) {
		c := mustOpen(t, folder, minSize)
		for i := range 100 {
			putAndWait(c, "k", valueOf(i, 128))
			wantValue(t, c, "k", valueOf(i, 128))
		}

		crashed, err := os.ReadFile(data)
		if err != nil || len(crashed) > minSize {
			t.Fatalf("the file has %d bytes, error %v", len(crashed), err)
		}
		if err := c.Close(); err != nil {
			t.Fatal(err)
		}

		wantMiss(t, c, "k")
		if err := os.WriteFile(data, crashed, 0o600); err != nil {
			t.Fatal(err)
		}
		wantMiss(t, mustOpen(t, folder, minSize), "k")
	})
}

func TestFolderHasOneUser(t *testing.T) {
	const variable = "DISKCACHE_TEST_BUSY_FOLDER"
	if folder := os.Getenv(variable); folder != "" {
		wantRefusal(t, folder, minSize, "in use")
		return
	}

	folder := t.TempDir()
	mustOpen(t, folder, minSize)
	wantRefusal(t, folder, minSize, "in use")
	wantRefusal(t, relative(t, folder), minSize, "in use")
	second := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	second.Env = append(os.Environ(), variable+"="+folder)
	if output, err := second.CombinedOutput(); err != nil {
		t.Errorf("second process: %v\n%s", err, output)
	}
}

func relative(t *testing.T, path string) string {
	t.Chdir(filepath.Dir(path))
	return filepath.Base(path)
}

func TestOthersFilesAreLeftAlone(t *testing.T) {
	for _, name := range []string{dataName, lockName} {
		path := filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(path, []byte("precious"), 0o600); err != nil {
			t.Fatal(err)
		}
		wantRefusal(t, filepath.Dir(path), minSize, "not made by HiBase")
		wantRefusal(t, path, minSize, "not a directory")
		if got, _ := os.ReadFile(path); string(got) != "precious" {
			t.Errorf("%s now holds %q", name, got)
		}
	}
}

func TestBadSettings(t *testing.T) {
	wantRefusal(t, "", minSize, "no folder")
	wantRefusal(t, t.TempDir(), 0, "too small")
}

// BenchmarkGet reads through the operating system's page cache.
func BenchmarkGet(b *testing.B) {
	c := mustOpen(b, b.TempDir(), 64<<20)
	const sets = 1000
	for i := range sets {
		c.Put(strconv.Itoa(i), make([]byte, 4096))
	}
	for i := 0; b.Loop(); i++ {
		c.Get(strconv.Itoa(i % sets))
	}
}
