// Package testcluster lets integration tests use and disturb the cluster that
// scripts/cluster runs. Whatever a test does to a process through this package
// is undone when the test ends. A missing cluster fails the test.
package testcluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

// ZooKeeper is the cluster's address.
const ZooKeeper = "127.0.0.1:2181"

const stableTimeout = 2 * time.Minute

// Process is a line of "scripts/cluster status".
type Process struct {
	Name    string
	PID     int
	Address string
}

// Root returns the project's folder.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatalf("no go.mod above the working directory (%v)", err)
	return ""
}

// Script runs scripts/cluster and returns what it prints. Nothing is undone.
func Script(t testing.TB, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(filepath.Join(Root(t), "scripts", "cluster"), args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("scripts/cluster %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// Processes lists what is running, frozen or not.
func Processes(t testing.TB) []Process {
	t.Helper()
	var all []Process
	for line := range strings.Lines(Script(t, "status")) {
		fields := strings.Fields(line)
		if len(fields) != 3 {
			t.Fatalf("unexpected status line %q", line)
		}
		pid, err := strconv.Atoi(fields[1])
		if err != nil || pid <= 0 {
			t.Fatalf("unexpected status line %q", line)
		}
		all = append(all, Process{Name: fields[0], PID: pid, Address: fields[2]})
	}
	return all
}

func find(t testing.TB, name string) (Process, bool) {
	t.Helper()
	for _, p := range Processes(t) {
		if p.Name == name {
			return p, true
		}
	}
	return Process{}, false
}

// Find returns a running process, such as "master" or "redis-2".
func Find(t testing.TB, name string) Process {
	t.Helper()
	p, running := find(t, name)
	if !running {
		t.Fatalf("%s is not running; try scripts/cluster up", name)
	}
	return p
}

// PID returns the id of a running process.
func PID(t testing.TB, name string) int {
	t.Helper()
	return Find(t, name).PID
}

// Kill ends processes as a crash would, and returns when they are gone.
func Kill(t testing.TB, names ...string) {
	t.Helper()
	signal(t, "KILL", names)
	for _, name := range names {
		Eventually(t, name+" ends", func() bool {
			_, running := find(t, name)
			return !running
		})
	}
}

// Freeze suspends processes, which leaves their sockets open. One that stays
// frozen beyond its ZooKeeper session may exit when thawed.
func Freeze(t testing.TB, names ...string) {
	t.Helper()
	signal(t, "STOP", names)
}

// Thaw undoes Freeze.
func Thaw(t testing.TB, names ...string) {
	t.Helper()
	signal(t, "CONT", names)
}

// Stop ends a process gracefully.
func Stop(t testing.TB, name string) {
	t.Helper()
	Restore(t)
	Script(t, "stop", name)
}

// Start starts or thaws processes together, and waits until they are ready.
// They may be extra ones, such as "regionserver-2".
func Start(t testing.TB, names ...string) {
	t.Helper()
	Restore(t)
	Script(t, append([]string{"start"}, names...)...)
}

// StartWithSession starts one of HBase's servers, or starts it again, with a
// ZooKeeper session of up to 90 s, which is HBase's default. The cluster's own
// servers have 10 s.
func StartWithSession(t testing.TB, name string, timeout time.Duration) {
	t.Helper()
	Stop(t, name)

	// This runs before Restore's clean-up, which starts it as it was.
	t.Cleanup(func() { Script(t, "stop", name) })
	Script(t, "start", "--session-timeout", strconv.Itoa(int(timeout.Seconds())), name)
}

func signal(t testing.TB, signal string, names []string) {
	t.Helper()
	Restore(t)
	args := []string{"-c", `kill "$@"`, "kill", "-" + signal}
	for _, name := range names {
		args = append(args, strconv.Itoa(PID(t, name)))
	}
	if out, err := exec.Command("bash", args...).CombinedOutput(); err != nil {
		t.Fatalf("kill -%s %v: %v\n%s", signal, names, err, out)
	}
}

var restoring sync.Map

// Restore arranges that when the test ends, exactly the processes that run now
// are running and ready. The functions that disturb a process call it.
func Restore(t testing.TB) {
	t.Helper()
	if _, arranged := restoring.LoadOrStore(t, true); arranged {
		return
	}

	Find(t, "zookeeper")
	before := Processes(t)
	t.Cleanup(func() {
		defer restoring.Delete(t)
		restore(t, before)
	})
}

func restore(t testing.TB, before []Process) {
	t.Helper()
	start := []string{"start"}
	wanted := map[string]bool{}
	for _, p := range before {
		start = append(start, p.Name)
		wanted[p.Name] = true
	}

	Script(t, start...)
	for _, p := range Processes(t) {
		if !wanted[p.Name] {
			Script(t, "stop", p.Name)
		}
	}

	// A thawed server may only now learn that its session has expired, and exit.
	Eventually(t, "the cluster is whole again", func() bool {
		Script(t, start...)
		return stable(t)
	})
}

// stable reports whether the master counts exactly the running region servers.
func stable(t testing.TB) bool {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()

	client, err := hbase.Open(ctx, HBaseConfig())
	if err != nil {
		return false
	}
	defer client.Close()

	servers, err := client.Servers(ctx)
	running := 0
	for _, p := range Processes(t) {
		if strings.HasPrefix(p.Name, "regionserver-") {
			running++
		}
	}
	return err == nil && len(servers) == running
}

// Eventually fails the test unless holds comes true within two minutes.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(stableTimeout); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v in vain until %s", stableTimeout, what)
		}
	}
}

// HBaseConfig returns the settings that reach the cluster.
func HBaseConfig() hbase.Config {
	return hbase.Config{ZooKeeper: zookeeper.Config{Hosts: []string{ZooKeeper}}}
}

// HBase returns a client that is closed when the test ends.
func HBase(t testing.TB) *hbase.Client {
	t.Helper()
	client, err := hbase.Open(t.Context(), HBaseConfig())
	if err != nil {
		t.Fatalf("%v; try scripts/cluster up", err)
	}
	t.Cleanup(func() { client.Close() })
	return client
}

// UniqueName returns prefix with a random ending that HBase and SQL accept.
func UniqueName(prefix string) string {
	return prefix + "_" + strings.ToLower(rand.Text()[:10])
}
