//go:build integration

package it

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// release is the released commit's two commands, built from git history.
type release struct{ cli, server string }

func buildRelease(t *testing.T) release {
	build := func(name string) string {
		var stderr bytes.Buffer
		cmd := exec.Command(filepath.Join(testcluster.Root(t), "scripts", "released"), name)
		cmd.Stderr = &stderr
		path, err := cmd.Output()
		if err != nil {
			t.Fatalf("scripts/released %s: %v\n%s", name, err, &stderr)
		}
		return strings.TrimSpace(string(path))
	}

	return release{cli: build("hibase-cli"), server: build("hibase-server")}
}

// openClient starts the released "hibase-cli sql".
func (r release) openClient(t *testing.T) *processClient {
	cmd := exec.Command(r.cli, "sql", "--zk", testcluster.ZooKeeper, "--format", "json", "--keep-going")
	cmd.Stderr = os.Stderr
	input, err := cmd.StdinPipe()
	succeed(t, err)
	output, err := cmd.StdoutPipe()
	succeed(t, err)
	succeed(t, cmd.Start())

	c := &processClient{}
	c.current.Store(&sqlProcess{cmd: cmd, input: input, answers: bufio.NewReader(output)})
	t.Cleanup(c.kill)
	return c
}

// nodeCommand is a released node beside redis-number, at the addresses of the
// cluster's own node of that number.
func (r release) nodeCommand(ctx context.Context, number int) *exec.Cmd {
	address := func(base int) string { return fmt.Sprint("127.0.0.1:", base+number) }
	return exec.CommandContext(ctx, r.server, "--zk", testcluster.ZooKeeper, "--log-level", "warn",
		"--redis", address(7000), "--listen", address(7100), "--http", address(7200))
}

// startNode runs a released node until the test ends.
func (r release) startNode(t *testing.T, number int) {
	cmd := r.nodeCommand(context.Background(), number)
	cmd.Stderr = os.Stderr
	succeed(t, cmd.Start())
	t.Cleanup(func() { succeed(t, errors.Join(cmd.Process.Signal(syscall.SIGTERM), cmd.Wait())) })
}

// setDatabaseAside leaves the cluster without a catalog, so that whoever opens it
// next starts a database, and brings the present one back when the test ends. The
// cluster's nodes are stopped meanwhile.
func setDatabaseAside(t *testing.T) {
	stopClusterNodes(t)
	client := testcluster.HBase(t)

	var saved []store.Mutation
	succeed(t, store.EachBatch(t.Context(), client, catalog.Table, store.Scan{}, func(rows []store.Row) error {
		for _, row := range rows {
			saved = append(saved, store.Mutation{Table: catalog.Table, Key: row.Key, Puts: slices.Clone(row.Cells)})
		}
		return nil
	}))

	// Deleting the rows would not do: their tombstones would hide the new revisions.
	succeed(t, client.DropTable(t.Context(), catalog.Table))
	t.Cleanup(func() {
		ctx := context.Background()
		if err := client.DropTable(ctx, catalog.Table); !errors.Is(err, store.ErrNoTable) {
			succeed(t, err)
		}

		succeed(t, client.CreateTable(ctx, schema.Spec(catalog.Table, nil)))
		_, err := client.Mutate(ctx, saved)
		succeed(t, err)
	})
}
