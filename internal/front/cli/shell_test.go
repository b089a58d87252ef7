package cli

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
)

const (
	ctrlC, ctrlD = "\x03", "\x04"
	arrowUp      = "\x1b[A"
)

// terminal is "hibase-cli sql" on a pseudo-terminal. Its output is read only on
// demand, so a long result stays unfinished until the test reads on.
type terminal struct {
	*testing.T
	shell  *exec.Cmd
	tty    *os.File
	unread string
}

func openShell(t *testing.T, dir string) *terminal {
	t.Helper()
	shell := exec.CommandContext(t.Context(), "hibase-cli", "sql", "--dir", filepath.Join(dir, "store"))
	shell.Env = append(os.Environ(), "TERM=xterm", "HIBASE_HISTORY="+filepath.Join(dir, "history"))
	tty, err := pty.StartWithSize(shell, &pty.Winsize{Rows: 40, Cols: 200})
	if err != nil {
		t.Fatal(err)
	}

	watchdog := time.AfterFunc(time.Minute, func() { _ = shell.Process.Kill() })
	t.Cleanup(func() {
		watchdog.Stop()
		tty.Close()
	})
	return &terminal{T: t, shell: shell, tty: tty}
}

// await reads up to the end of text, and returns what came before it.
func (t *terminal) await(text string) (before string) {
	t.Helper()
	for chunk := make([]byte, 4096); !strings.Contains(t.unread, text); {
		n, err := t.tty.Read(chunk)
		t.unread += string(chunk[:n])
		if err != nil {
			t.Fatalf("waiting for %q: %v, after %q", text, err, t.unread[max(0, len(t.unread)-2000):])
		}
	}
	before, t.unread, _ = strings.Cut(t.unread, text)
	return before
}

// press types keys, and waits for each of the texts in turn.
func (t *terminal) press(keys string, texts ...string) {
	t.Helper()
	fmt.Fprint(t.tty, keys)
	for _, text := range texts {
		t.await(text)
	}
}

func (t *terminal) leave() {
	t.Helper()
	t.press(ctrlD, "\n")
	if err := t.shell.Wait(); err != nil {
		t.Fatal(err)
	}
}

func TestShellCompletesAndRemembers(t *testing.T) {
	dir := t.TempDir()
	term := openShell(t, dir)
	term.press("", "Created an empty embedded store", "hibase> ")
	term.press("CREATE TABLE people (id TEXT PRIMARY KEY,\r", "...> ")
	term.press("income INT);\r", "OK", "hibase> ")
	term.press("INSERT INTO peo\t VALUES ('南京', 4711);\r", "OK, 1 row", "hibase> ")
	term.press("SELECT nothing FROM people;\r", `unknown column "nothing"`, "hibase> ")
	term.press("DELETE FROM people", "FROM people")
	term.press(ctrlC, "^C", "hibase> ")
	term.press("sel\t id, inco\t FROM people;\r", "南京 |   4711", "no index, 1 row read", "hibase> ")
	term.leave()

	term = openShell(t, dir)
	term.await("hibase> ")
	term.press(arrowUp+"\r", "南京 |   4711", "hibase> ")
	term.leave()
	history, err := os.ReadFile(filepath.Join(dir, "history"))
	if first := "CREATE TABLE people (id TEXT PRIMARY KEY, income INT);\n"; !strings.HasPrefix(string(history), first) {
		t.Errorf("the history is %q, %v", history, err)
	}
}

func TestCtrlCCancelsTheQueryAlone(t *testing.T) {
	const rows = 50_000
	dir := t.TempDir()
	load := exec.Command("hibase-cli", "import", "t", "-", "--dir", filepath.Join(dir, "store"))
	load.Stdin = strings.NewReader("word\n" + strings.Repeat("something\n", rows))
	if out, err := load.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}

	term := openShell(t, dir)
	term.await("hibase> ")
	term.press("SELECT * FROM t; DELETE FROM t;\r", "something")
	term.press(ctrlC)
	if shown := strings.Count(term.await("cancelled"), "something"); shown > rows/2 {
		t.Errorf("%d rows came after Ctrl-C", shown)
	}

	term.await("hibase> ")
	term.press("SELECT COUNT(*) FROM t;\r", fmt.Sprint(rows), "hibase> ")
	term.leave()
}
