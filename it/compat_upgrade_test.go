//go:build integration

package it

import (
	"context"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

const releasedRefusal = "this data is in format version 2, and this HiBase reads up to version 1; upgrade HiBase"

func runUpgrade(t *testing.T) (output string, err error) {
	out, err := exec.CommandContext(t.Context(), testcluster.Program(t, "hibase-cli"), "upgrade", "--zk", testcluster.ZooKeeper).CombinedOutput()
	return string(out), err
}

func (m *mixedCluster) expectFormat(t *testing.T, want int) {
	t.Helper()
	if got := m.today.status(t).Format; got != want {
		t.Fatalf("the database is in format %d, want %d", got, want)
	}
}

// expectUpgradeRefused needs the release's node 1 on the ring.
func (m *mixedCluster) expectUpgradeRefused(t *testing.T) {
	if output, err := runUpgrade(t); err == nil || !strings.Contains(output, "(127.0.0.1:7101)") {
		t.Errorf("the upgrade ended with %v: %s", err, output)
	}
	m.expectFormat(t, 1)
}

// upgrade raises the database while the released client holds every set.
func (m *mixedCluster) upgrade(t *testing.T) {
	startNode(t, 2, hibase.NodeOptions{})
	m.today.awaitRing(t, 1)
	m.heat(t, m.old)

	if output, err := runUpgrade(t); err != nil || output != "Upgraded the database from format 1 to format 2.\n" {
		t.Fatalf("the upgrade ended with %v: %s", err, output)
	}
	m.expectFormat(t, 2)

	// The released client that was running stops, for reads and writes alike.
	for _, statement := range []string{"SELECT n FROM " + m.table + " WHERE k = 1", "UPDATE " + m.table + " SET n = -1 WHERE id = 1"} {
		if answer, err := m.old.run(t.Context(), statement); err == nil || !strings.Contains(err.Error(), releasedRefusal) {
			t.Errorf("%s: the released client got %v, %v", statement, answer.rows, err)
		}
	}

	// Neither a client nor a node of the release can start.
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	for _, cmd := range []*exec.Cmd{exec.CommandContext(ctx, m.cli, "status", "--zk", testcluster.ZooKeeper), m.nodeCommand(ctx, 1)} {
		if output, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 1 || !strings.Contains(string(output), releasedRefusal) {
			t.Errorf("%s ended with %v: %s", cmd, cmd.ProcessState, output)
		}
	}

	// Today's client, opened in format 1, goes on with what the release wrote.
	m.heat(t, m.today)
	m.n++
	mustRun(t, m.today, "UPDATE %s SET n = %d WHERE id >= 0", m.table, m.n)
	m.heat(t, m.today)
	m.today.expectSound(t, m.table)
}
