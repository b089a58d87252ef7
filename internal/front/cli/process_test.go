package cli

import (
	"bufio"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

// process is a running "hibase-cli sql --format json" with a table t.
type process struct {
	*exec.Cmd
	in     io.WriteCloser
	out    io.ReadCloser
	lines  *bufio.Reader
	stderr strings.Builder
}

func startSQL(t *testing.T) *process {
	t.Helper()
	p := &process{Cmd: exec.CommandContext(t.Context(), "hibase-cli", "sql", "--format", "json", "--keep-going", "--dir", t.TempDir())}
	p.Stderr = &p.stderr
	p.in, _ = p.StdinPipe()
	p.out, _ = p.StdoutPipe()
	p.lines = bufio.NewReader(p.out)
	if err := p.Start(); err != nil {
		t.Fatal(err)
	}

	fmt.Fprint(p.in, "CREATE TABLE t (id INT PRIMARY KEY, v TEXT);")
	if line, err := p.lines.ReadString('\n'); line != `{"affected":0}`+"\n" {
		t.Fatalf("with the input still open, got %q, %v", line, err)
	}
	return p
}

// expectFailure checks that the process ended by itself, and so closed its database.
func (p *process) expectFailure(t *testing.T, stderr string) {
	t.Helper()
	err := p.Wait()
	if p.ProcessState.ExitCode() != 1 || p.stderr.String() != stderr {
		t.Errorf("ended with %v and %q, want status 1 and %q", err, p.stderr.String(), stderr)
	}
}

func TestSignalEndsAWaitForInput(t *testing.T) {
	p := startSQL(t)
	fmt.Fprint(p.in, "DELETE FROM t")
	if err := p.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	if rest, _ := io.ReadAll(p.lines); strings.Contains(string(rest), "affected") {
		t.Errorf("half a statement ran: %s", rest)
	}
	p.expectFailure(t, "hibase-cli: stopped by a signal (terminated)\n")
}

func TestSignalEndsAWaitForTheReader(t *testing.T) {
	p := startSQL(t)
	fmt.Fprintf(p.in, "INSERT INTO t VALUES (1, '%s'); SELECT v, v, v, v FROM t;", strings.Repeat("x", 100_000))
	if _, err := p.lines.ReadString('['); err != nil {
		t.Fatal(err)
	}
	if err := p.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	p.expectFailure(t, "hibase-cli: stopped by a signal (terminated)\n")
}

func TestBrokenPipeEndsQuietly(t *testing.T) {
	p := startSQL(t)
	p.out.Close()
	fmt.Fprint(p.in, "SELECT * FROM t;")
	p.expectFailure(t, "")
}

func TestASecondProcessIsToldThatTheStoreIsInUse(t *testing.T) {
	p := startSQL(t)
	second := exec.Command("hibase-cli", "status", "--dir", p.Args[len(p.Args)-1])
	if out, _ := second.CombinedOutput(); second.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), "in use by another process") {
		t.Errorf("the second process ended with %v and %q", second.ProcessState, out)
	}
	p.in.Close()
	if err := p.Wait(); err != nil {
		t.Errorf("the first process ended with %v and %q", err, p.stderr.String())
	}
}
