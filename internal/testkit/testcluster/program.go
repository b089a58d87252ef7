package testcluster

import (
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

var built sync.Map

// Program builds a command of cmd/, once for all tests, and returns its path.
func Program(t testing.TB, name string) string {
	t.Helper()
	root := Root(t)
	path := filepath.Join(root, ".cluster", "test-bin", name)
	build, _ := built.LoadOrStore(name, sync.OnceValues(func() ([]byte, error) {
		cmd := exec.Command("go", "build", "-o", path, "./cmd/"+name)
		cmd.Dir = root
		return cmd.CombinedOutput()
	}))

	if out, err := build.(func() ([]byte, error))(); err != nil {
		t.Fatalf("building %s: %v\n%s", name, err, out)
	}
	return path
}
