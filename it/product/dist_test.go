//go:build integration

package product

import (
	"crypto/sha256"
	"debug/elf"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func TestTheDemoRunsFromTheArchive(t *testing.T) {
	download := shell{dir: t.TempDir()}
	// Trimming paths would compile every package again.
	shell{dir: testcluster.Root(t)}.with("TRIMPATH=false").run(t, "make", "dist", "VERSION=v9.8.7", "DIST="+download.dir, "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)
	name := "hibase-v9.8.7-" + runtime.GOOS + "-" + runtime.GOARCH
	archive := name + ".tar.gz"
	expectText(t, readFile(t, download.dir, "SHA256SUMS"), fmt.Sprintf("%x  %s", sha256.Sum256([]byte(readFile(t, download.dir, archive))), archive))
	download.run(t, "tar", "-xzf", archive)

	for _, program := range []string{"hibase-cli", "hibase-server"} {
		path := filepath.Join(download.dir, name, program)
		expectText(t, download.run(t, path, "--version"), program+" v9.8.7 ")
		if runtime.GOOS == "linux" && isDynamic(t, path) {
			t.Errorf("%s is not static", program)
		}
	}
	expectText(t, download.run(t, filepath.Join(download.dir, name, "hibase-cli"), "demo", "--rows", "5000"), "equal answers")
}

func isDynamic(t *testing.T, path string) bool {
	t.Helper()
	binary, err := elf.Open(path)
	must(t, err)
	defer binary.Close()
	return slices.ContainsFunc(binary.Progs, func(segment *elf.Prog) bool { return segment.Type == elf.PT_INTERP })
}
