package testcluster

import (
	"bufio"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// FreeAddress returns a loopback address on which nothing listens.
func FreeAddress(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

func portOf(address string) string { return address[strings.LastIndex(address, ":")+1:] }

// Server is a process that belongs to one test and not to the cluster. It is killed
// when the test ends.
type Server struct {
	Address string
	// Dir is its working directory.
	Dir string

	command []string
	ready   func() bool
	process *os.Process
	exited  chan struct{}
}

func newServer(t testing.TB) *Server {
	s := &Server{Address: FreeAddress(t), Dir: t.TempDir()}
	t.Cleanup(s.Kill)
	return s
}

// Start starts the server again, and waits until it is ready.
func (s *Server) Start(t testing.TB) {
	t.Helper()
	s.launch(t)
	s.await(t)
}

func (s *Server) logPath() string { return filepath.Join(s.Dir, "log") }

func (s *Server) launch(t testing.TB) {
	t.Helper()
	log, err := os.Create(s.logPath())
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()

	cmd := exec.Command(s.command[0], s.command[1:]...)
	cmd.Dir = s.Dir
	cmd.Stdout = log
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		t.Fatalf("%v; scripts/cluster up installs it", err)
	}

	exited := make(chan struct{})
	s.process = cmd.Process
	s.exited = exited
	go func() {
		defer close(exited)
		_ = cmd.Wait() // it ends by being killed
	}()
}

func (s *Server) await(t testing.TB) {
	t.Helper()
	Eventually(t, s.command[0]+" answers at "+s.Address, func() bool {
		select {
		case <-s.exited:
			log, _ := os.ReadFile(s.logPath())
			t.Fatalf("%s has exited:\n%s", s.command[0], log)
		default:
		}
		return s.ready()
	})
}

// Kill ends the server as a crash would.
func (s *Server) Kill() {
	if s.process != nil {
		_ = s.process.Kill() // it may have ended already
		<-s.exited
	}
}

// ask sends a request, and returns the rest of the reply's first line that has the prefix.
func (s *Server) ask(request, prefix string) (rest string, found bool) {
	conn, err := net.DialTimeout("tcp", s.Address, time.Second)
	if err != nil {
		return "", false
	}
	defer conn.Close()

	_ = conn.SetDeadline(time.Now().Add(time.Second))
	if _, err := conn.Write([]byte(request)); err != nil {
		return "", false
	}
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		if rest, found := strings.CutPrefix(lines.Text(), prefix); found {
			return rest, true
		}
	}
	return "", false
}

// Redis starts a Redis of the test's own, with more of redis-server's options.
func Redis(t testing.TB, options ...string) *Server {
	t.Helper()
	s := newServer(t)
	s.command = append([]string{"redis-server", "--bind", "127.0.0.1", "--port", portOf(s.Address), "--save", ""}, options...)
	s.ready = func() bool {
		reply, answered := s.ask("PING\r\n", "")
		return answered && !strings.HasPrefix(reply, "-LOADING")
	}

	s.Start(t)
	return s
}
