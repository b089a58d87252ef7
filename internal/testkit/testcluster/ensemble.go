package testcluster

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// A tick of 250 ms allows sessions from half a second. A leader that hears nothing
// takes a minute to notice, which leaves a test time to use it.
const ensembleSettings = `tickTime=250
initLimit=16
syncLimit=240
maxSessionTimeout=60000
maxClientCnxns=0
dataDir=data
preAllocSize=64
clientPortAddress=127.0.0.1
admin.enableServer=false
`

// Ensemble is a ZooKeeper of the test's own.
type Ensemble struct {
	Servers []*Server
	// links carry the followers' connections to each server, should it lead.
	links []*Proxy
}

// NewEnsemble starts one server or several, and waits until all of them serve.
func NewEnsemble(t testing.TB, size int) *Ensemble {
	t.Helper()
	e := &Ensemble{}
	classPath := Script(t, "classpath")
	options := filepath.Join(Root(t), "deploy", "hbase", "zookeeper.options")

	var quorum, election []string
	for i := range size {
		s := newServer(t)
		s.command = []string{"java", "@" + options, "-cp", classPath, "org.apache.zookeeper.server.quorum.QuorumPeerMain", "./zoo.cfg"}
		s.ready = func() bool { return mode(s) != "" }
		e.Servers = append(e.Servers, s)

		quorum = append(quorum, FreeAddress(t))
		election = append(election, FreeAddress(t))
		e.links = append(e.links, NewProxy(t, quorum[i], ""))
	}

	for i, s := range e.Servers {
		var config strings.Builder
		fmt.Fprintf(&config, "%sclientPort=%s\n", ensembleSettings, portOf(s.Address))
		for j := 0; j < size && size > 1; j++ {
			address := e.links[j].Address
			if j == i {
				address = quorum[i]
			}
			fmt.Fprintf(&config, "server.%d=%s:%s\n", j+1, address, portOf(election[j]))
		}
		writeFile(t, filepath.Join(s.Dir, "zoo.cfg"), config.String())
	}

	e.Clear(t)
	return e
}

func writeFile(t testing.TB, path, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// mode returns "standalone", "leader" or "follower", or nothing for a server that
// does not serve.
func mode(s *Server) string {
	mode, _ := s.ask("srvr", "Mode: ")
	return mode
}

// Hosts returns the addresses for clients.
func (e *Ensemble) Hosts() (hosts []string) {
	for _, s := range e.Servers {
		hosts = append(hosts, s.Address)
	}
	return hosts
}

// Clear kills the servers, removes their data and starts them again.
func (e *Ensemble) Clear(t testing.TB) {
	t.Helper()
	for _, s := range e.Servers {
		s.Kill()
	}

	for i, s := range e.Servers {
		data := filepath.Join(s.Dir, "data")
		if err := os.RemoveAll(data); err != nil {
			t.Fatal(err)
		}
		writeFile(t, filepath.Join(data, "myid"), fmt.Sprint(i+1))
		s.launch(t)
	}

	for _, s := range e.Servers {
		s.await(t)
	}
}

// Backup copies the data of an ensemble of one, and returns a function that kills the
// server and starts it again from that copy.
func (e *Ensemble) Backup(t testing.TB) (restore func()) {
	t.Helper()
	s := e.Servers[0]
	data := filepath.Join(s.Dir, "data")
	backup := t.TempDir()
	if err := os.CopyFS(backup, os.DirFS(data)); err != nil {
		t.Fatal(err)
	}

	return func() {
		t.Helper()
		s.Kill()
		if err := errors.Join(os.RemoveAll(data), os.CopyFS(data, os.DirFS(backup))); err != nil {
			t.Fatal(err)
		}
		s.Start(t)
	}
}

// Roles returns the leader's address and the followers'.
func (e *Ensemble) Roles(t testing.TB) (leader string, followers []string) {
	t.Helper()
	at := slices.IndexFunc(e.Servers, func(s *Server) bool { return mode(s) == "leader" })
	if at < 0 {
		t.Fatal("the ensemble has no leader")
	}
	return e.Servers[at].Address, slices.Delete(e.Hosts(), at, at+1)
}

// Depose cuts the leader off in a way that only its followers notice, and returns
// once they have elected another. The old one answers its clients for up to a minute more.
func (e *Ensemble) Depose(t testing.TB) {
	t.Helper()
	leader, _ := e.Roles(t)
	e.links[slices.Index(e.Hosts(), leader)].HangUpOnClients()

	Eventually(t, "the followers have elected a leader", func() bool {
		return slices.ContainsFunc(e.Servers, func(s *Server) bool { return s.Address != leader && mode(s) == "leader" })
	})
}
