//go:build integration

package it

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/assemble"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// reply is the answer to a statement whose columns are all integers.
type reply struct {
	rows [][]int64
	hibase.Stats
}

func (r reply) cached() bool { return r.Sets > 0 && r.CacheHits == r.Sets }
func (r reply) local() bool  { return r.Sets > 0 && r.LocalHits == r.Sets }

// sqlClient is the Go API, an engine with a wrong clock, or hibase-cli.
type sqlClient interface {
	run(ctx context.Context, statement string) (reply, error)
}

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustRun(t testing.TB, c sqlClient, format string, args ...any) reply {
	t.Helper()
	answer, err := c.run(t.Context(), fmt.Sprintf(format, args...))
	succeed(t, err)
	return answer
}

// within fails the test unless holds comes true in time, and returns how long it took.
func within(t testing.TB, limit time.Duration, what string, holds func() bool) time.Duration {
	t.Helper()
	start := time.Now()
	for ; !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > limit {
			t.Fatalf("waited %v in vain until %s", limit, what)
		}
	}
	return time.Since(start)
}

type apiClient struct{ *hibase.DB }

func openAPI(t testing.TB, options hibase.Options) apiClient {
	t.Helper()
	if options.ZooKeeper == nil {
		options.ZooKeeper = []string{testcluster.ZooKeeper}
	}
	db, err := hibase.Open(t.Context(), options)
	succeed(t, err)
	t.Cleanup(func() { db.Close() })
	return apiClient{db}
}

func (c apiClient) run(ctx context.Context, statement string) (answer reply, err error) {
	rows, err := c.Query(ctx, statement)
	if err != nil {
		return answer, err
	}

	for rows.Next() {
		var row []int64
		for _, v := range rows.Values() {
			row = append(row, v.Int())
		}
		answer.rows = append(answer.rows, row)
	}
	answer.Stats = rows.Stats()
	return answer, rows.Err()
}

// newTable creates a table that lasts as long as the test.
func (c apiClient) newTable(t testing.TB, prefix, columns string) string {
	t.Helper()
	name := testcluster.UniqueName(prefix)
	mustRun(t, c, "CREATE TABLE %s (%s)", name, columns)
	c.dropAtEnd(t, name)
	return name
}

func (c apiClient) dropAtEnd(t testing.TB, table string) {
	t.Cleanup(func() {
		if _, err := c.Exec(context.Background(), "DROP TABLE IF EXISTS "+table); err != nil {
			t.Error(err)
		}
	})
}

// load imports generated rows. The first column is the key of a new table.
func (c apiClient) load(t testing.TB, table string, columns []hibase.Column, count int, row func(i int) []hibase.Value) {
	t.Helper()
	_, err := c.Load(t.Context(), hibase.Load{
		Table: table, Columns: columns, Key: []string{columns[0].Name},
		Rows: func(yield func([][]hibase.Value, []int64) error) error {
			for first := 0; first < count; first += 1000 {
				var batch [][]hibase.Value
				for i := first; i < min(first+1000, count); i++ {
					batch = append(batch, row(i))
				}
				if err := yield(batch, nil); err != nil {
					return err
				}
			}

			return nil
		},
	})
	succeed(t, err)
}

func (c apiClient) status(t testing.TB) hibase.Status {
	t.Helper()
	status, err := c.Status(t.Context())
	succeed(t, err)
	return status
}

// awaitRing returns once the ring has exactly so many nodes, all serving.
func (c apiClient) awaitRing(t testing.TB, nodes int) {
	t.Helper()
	within(t, 30*time.Second, fmt.Sprint("the ring has ", nodes, " serving nodes"), func() bool {
		all := c.status(t).Nodes
		for _, node := range all {
			if node.State != "serving" {
				return false
			}
		}
		return len(all) == nodes
	})
}

func (c apiClient) expectSound(t testing.TB, table string) hibase.VerifyReport {
	t.Helper()
	report, err := c.Verify(t.Context(), table, false)
	succeed(t, err)
	if report.Differences > 0 {
		t.Errorf("verify found %d differences: %q", report.Differences, report.Examples)
	}
	return report
}

// engineClient only writes. It also shows tests the catalog and the ring.
type engineClient struct{ *assemble.Database }

func openEngine(t testing.TB, clockError time.Duration) engineClient {
	t.Helper()
	cluster := assemble.Cluster{HBase: hbase.Config{ZooKeeper: testcluster.HBaseConfig().ZooKeeper, Parent: "/hbase"}}
	e, err := assemble.OpenCluster(t.Context(), cluster, engine.Config{Clock: func() time.Time { return time.Now().Add(clockError) }})
	succeed(t, err)
	t.Cleanup(func() { succeed(t, e.Close()) })
	return engineClient{e}
}

func (c engineClient) run(ctx context.Context, statement string) (reply, error) {
	parsed, _, err := sql.Parse(statement)
	if err == nil {
		_, err = c.Run(ctx, parsed, nil)
	}
	return reply{}, err
}

// processClient is "hibase-cli sql" in a process that tests freeze and kill.
type processClient struct {
	current atomic.Pointer[sqlProcess]
}

type sqlProcess struct {
	cmd    *exec.Cmd
	killed atomic.Bool
	// turn admits one statement at a time.
	turn    sync.Mutex
	input   io.WriteCloser
	answers *bufio.Reader
}

func openProcess(t testing.TB) *processClient {
	t.Helper()
	c := &processClient{}
	c.start(t)
	t.Cleanup(c.kill)
	return c
}

func (c *processClient) start(t testing.TB) {
	t.Helper()
	cmd := exec.Command(testcluster.Program(t, "hibase-cli"), "sql", "--zk", testcluster.ZooKeeper, "--format", "json", "--keep-going")
	cmd.Stderr = os.Stderr
	input, err := cmd.StdinPipe()
	succeed(t, err)
	output, err := cmd.StdoutPipe()
	succeed(t, err)
	succeed(t, cmd.Start())
	c.current.Store(&sqlProcess{cmd: cmd, input: input, answers: bufio.NewReader(output)})
}

// freeze returns once every thread of the process has stopped.
func (c *processClient) freeze(t testing.TB) {
	t.Helper()
	process := c.current.Load().cmd.Process
	succeed(t, process.Signal(syscall.SIGSTOP))
	_, err := syscall.Wait4(process.Pid, nil, syscall.WUNTRACED, nil)
	succeed(t, err)
}

func (c *processClient) thaw() { _ = c.current.Load().cmd.Process.Signal(syscall.SIGCONT) }

func (c *processClient) kill() {
	p := c.current.Load()
	p.killed.Store(true)
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

// quit ends the process as the end of its input does.
func (c *processClient) quit(t testing.TB) {
	t.Helper()
	p := c.current.Load()
	succeed(t, errors.Join(p.input.Close(), p.cmd.Wait()))
}

func (c *processClient) run(ctx context.Context, statement string) (reply, error) {
	p := c.current.Load()
	p.turn.Lock()
	defer p.turn.Unlock()
	defer context.AfterFunc(ctx, func() { _ = p.cmd.Process.Kill() })()
	if err := p.send(statement); err != nil {
		return reply{}, err
	}
	return p.receive()
}

var errKilled = errors.New("the test has killed the process")

func (p *sqlProcess) gone(cause error) error {
	if p.killed.Load() {
		return errKilled
	}
	return fmt.Errorf("the process has ended: %w", cause)
}

func (p *sqlProcess) send(statement string) error {
	if _, err := io.WriteString(p.input, statement+";\n"); err != nil {
		return p.gone(err)
	}
	return nil
}

func (p *sqlProcess) receive() (reply, error) {
	line, err := p.answers.ReadBytes('\n')
	if err != nil {
		return reply{}, p.gone(err)
	}

	var answer struct {
		Rows  [][]int64
		Error string
		Stats struct {
			Index     string
			Sets      int
			CacheHits int `json:"cache_hits"`
			LocalHits int `json:"local_hits"`
		}
	}

	if err := json.Unmarshal(line, &answer); err != nil {
		return reply{}, fmt.Errorf("%w in %s", err, line)
	}
	if answer.Error != "" {
		return reply{}, errors.New(answer.Error)
	}
	s := answer.Stats
	return reply{answer.Rows, hibase.Stats{Index: s.Index, Sets: s.Sets, CacheHits: s.CacheHits, LocalHits: s.LocalHits}}, nil
}

// openRedis connects to one of the cluster's, such as "redis-1".
func openRedis(t testing.TB, name string) *redis.Client {
	t.Helper()
	client := redis.NewClient(&redis.Options{Addr: testcluster.Find(t, name).Address, Protocol: 2, DisableIdentity: true})
	t.Cleanup(func() { client.Close() })
	return client
}
