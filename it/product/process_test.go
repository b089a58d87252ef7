//go:build integration

// Package product tests HiBase as it is delivered: the commands, the console, the
// archives, the compose file and the manual.
package product

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// TestMain keeps the user's own settings away from the commands under test.
func TestMain(m *testing.M) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "HIBASE_") && name != "HIBASE_CLUSTER_DIR" {
			os.Unsetenv(name)
		}
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(text)
}

func expectText(t *testing.T, text string, fragments ...string) {
	t.Helper()
	for _, fragment := range fragments {
		if !strings.Contains(text, fragment) {
			t.Errorf("%q is missing from:\n%s", fragment, text)
		}
	}
}

// freeAddress returns a loopback address on which nothing listens.
func freeAddress(t *testing.T) (address, port string) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	address = listener.Addr().String()
	return address, strings.TrimPrefix(address, "127.0.0.1:")
}

// shell is where commands run: a folder, and variables beside the test's own.
type shell struct {
	dir string
	env []string
}

func (s shell) with(variables ...string) shell { return shell{s.dir, slices.Concat(s.env, variables)} }

func (s shell) command(args []string) *exec.Cmd {
	command := exec.Command(args[0], args[1:]...)
	command.Dir = s.dir
	command.Env = append(os.Environ(), s.env...)
	return command
}

// run returns all that a command prints, and fails unless it succeeds.
func (s shell) run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := s.command(args).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(args, " "), err, out)
	}
	return string(out)
}

// fail returns all that a command prints, and expects it to exit with 1.
func (s shell) fail(t *testing.T, args ...string) string {
	t.Helper()
	command := s.command(args)
	out, err := command.CombinedOutput()
	if command.ProcessState.ExitCode() != 1 {
		t.Errorf("%s: got %v, want status 1\n%s", strings.Join(args, " "), err, out)
	}
	return string(out)
}

// service is a process that runs until the test ends.
type service struct {
	*exec.Cmd
	logPath string
	ended   chan struct{}
}

func (s shell) start(t *testing.T, args ...string) *service {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer log.Close()

	started := &service{s.command(args), log.Name(), make(chan struct{})}
	started.Stdout, started.Stderr = log, log
	must(t, started.Start())
	go func() {
		_ = started.Wait() // ProcessState keeps the outcome
		close(started.ended)
	}()
	t.Cleanup(started.stop)
	return started
}

func (s *service) stop() {
	_ = s.Process.Signal(syscall.SIGTERM) // it may have ended
	defer time.AfterFunc(time.Minute, func() { _ = s.Process.Kill() }).Stop()
	<-s.ended
}

// await fails at once if the service ends before it is ready.
func (s *service) await(t *testing.T, ready func() bool) {
	t.Helper()
	testcluster.Eventually(t, s.String()+" is ready", func() bool {
		select {
		case <-s.ended:
			t.Fatalf("%s: %s\n%s", s, s.ProcessState, readFile(t, s.logPath))
		default:
		}
		return ready()
	})
}

func (s *service) awaitLog(t *testing.T, text string) {
	t.Helper()
	s.await(t, func() bool { return strings.Contains(readFile(t, s.logPath), text) })
}
