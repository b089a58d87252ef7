package cli

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/creack/pty"
)

func TestAKilledImportCanBeRunAgain(t *testing.T) {
	const rows = 60_000
	var csv strings.Builder
	csv.WriteString("id,age\n")
	for id := range rows {
		fmt.Fprintf(&csv, "%d,%d\n", id, id%100)
	}

	file := filepath.Join(t.TempDir(), "people.csv")
	if err := os.WriteFile(file, []byte(csv.String()), 0o600); err != nil {
		t.Fatal(err)
	}

	for name, key := range map[string]string{"by key": "id INT PRIMARY KEY", "by row_id": "row_id INT PRIMARY KEY, id INT"} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("HIBASE_DIR", t.TempDir())
			expect(t, "OK", "sql", "CREATE TABLE people ("+key+", age INT); CREATE INDEX by_age ON people (age)")
			killWhileLoading(t, "import", "people", file)
			expect(t, "Imported", "import", "people", file)
			expect(t, fmt.Sprintf("[[%d,%d]]", rows, rows*(rows-1)/2), "sql", "--format", "json", "SELECT COUNT(*), SUM(id) FROM people")
			expect(t, "No differences", "verify", "people")
		})
	}
}

// killWhileLoading kills a command as soon as its progress bar shows rows going in.
func killWhileLoading(t *testing.T, args ...string) {
	t.Helper()
	command := exec.Command("hibase-cli", args...)
	tty, err := pty.StartWithSize(command, &pty.Winsize{Rows: 40, Cols: 200})
	if err != nil {
		t.Fatal(err)
	}
	defer tty.Close()

	(&terminal{T: t, tty: tty}).await("Loading people")
	if err := command.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	if command.Wait() == nil {
		t.Log("the command had finished")
	}
}

func expect(t *testing.T, fragment string, args ...string) {
	t.Helper()
	if out, err := exec.Command("hibase-cli", args...).CombinedOutput(); err != nil || !strings.Contains(string(out), fragment) {
		t.Fatalf("hibase-cli %q: %v, without %q:\n%s", args, err, fragment, out)
	}
}
