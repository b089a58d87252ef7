//go:build integration

package it

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

const (
	// The promised waits of a write for a reader that holds a lease.
	waitForLiveReader   = 100 * time.Millisecond
	waitForSilentReader = 3 * time.Second
	// leasedRows, each in a set of its own, put some on every node.
	leasedRows = 24
)

// leased is a table whose rows all hold n, and a reader in another process.
type leased struct {
	writer apiClient
	reader *processClient
	table  string
	n      int64
}

func (l *leased) question() string {
	return fmt.Sprintf("SELECT MIN(n), MAX(n), COUNT(*) FROM %s WHERE k BETWEEN 0 AND %d", l.table, leasedRows)
}

func (l *leased) expectCurrent(t *testing.T, answer reply) reply {
	t.Helper()
	if want := []int64{l.n, l.n, leasedRows}; !slices.Equal(answer.rows[0], want) {
		t.Fatalf("the reader got %v, want %v; %+v", answer.rows[0], want, answer.Stats)
	}
	return answer
}

func (l *leased) read(t *testing.T) reply {
	t.Helper()
	return l.expectCurrent(t, mustRun(t, l.reader, "%s", l.question()))
}

// lease reads until the reader answers from its own memory.
func (l *leased) lease(t *testing.T) time.Duration {
	t.Helper()
	return within(t, 15*time.Second, "the sets are local", func() bool { return l.read(t).local() })
}

func (l *leased) write(t *testing.T) time.Duration {
	t.Helper()
	l.n++
	start := time.Now()
	mustRun(t, l.writer, "UPDATE %s SET n = %d WHERE id >= 0", l.table, l.n)
	return time.Since(start)
}

func (l *leased) writeWithin(t *testing.T, limit time.Duration) {
	t.Helper()
	took := l.write(t)
	t.Logf("the write took %v", took.Round(time.Millisecond))
	if took > limit {
		t.Errorf("that is over %v", limit)
	}
}

// wake thaws the reader with its question waiting, so that it has no time to hear
// from a node first.
func (l *leased) wake(t *testing.T) {
	t.Helper()
	process := l.reader.current.Load()
	succeed(t, process.send(l.question()))
	l.reader.thaw()
	answer, err := process.receive()
	succeed(t, err)
	l.expectCurrent(t, answer)
}

func TestLease(t *testing.T) {
	l := &leased{writer: openAPI(t, hibase.Options{})}
	l.table = l.writer.newTable(t, "leased", "id INTEGER PRIMARY KEY, k INTEGER, n INTEGER")
	for id := range leasedRows {
		mustRun(t, l.writer, "INSERT INTO %s VALUES (%d, %[2]d, 0)", l.table, id)
	}

	mustRun(t, l.writer, "CREATE INDEX %s_k ON %[1]s (k) INCLUDE (n) WITH (granularity = 'exact')", l.table)
	scenario := func(name string, run func(t *testing.T)) {
		t.Run(name, func(t *testing.T) {
			l.writer.awaitRing(t, 3)
			l.write(t) // waits out the lease of the last scenario's reader
			l.reader = openProcess(t)
			l.lease(t)
			run(t)
		})
	}

	scenario("LiveReader", func(t *testing.T) {
		var writes, leases []time.Duration
		for range 7 {
			writes = append(writes, l.write(t))
			leases = append(leases, l.lease(t))
		}

		slices.Sort(writes)
		slices.Sort(leases)
		t.Logf("writes took %v, and the sets were local again after %v", writes, leases)

		// The times include HBase's, so the median is checked; but none waits out a lease.
		if writes[3] > waitForLiveReader || writes[6] > noDelay.write || leases[3] > time.Second {
			t.Error("that is too long")
		}
	})

	scenario("ReaderQuits", func(t *testing.T) {
		l.reader.quit(t)
		l.writeWithin(t, noDelay.write/2)
	})

	scenario("ReaderIsKilled", func(t *testing.T) {
		l.reader.kill()
		l.writeWithin(t, waitForSilentReader)
		l.writeWithin(t, noDelay.write/2)
	})

	scenario("ReaderIsFrozen", func(t *testing.T) {
		l.reader.freeze(t)
		l.writeWithin(t, waitForSilentReader)
		l.wake(t)
		l.lease(t)
	})

	scenario("OwnerLeavesWhileTheReaderIsFrozen", func(t *testing.T) {
		l.reader.freeze(t)
		testcluster.Stop(t, "node-1")
		l.writeWithin(t, waitForSilentReader)
		l.wake(t)
		l.lease(t)
	})

	scenario("NodeJoinsWhileTheReaderIsFrozen", func(t *testing.T) {
		testcluster.Start(t, "redis-4")
		db := openAPI(t, hibase.Options{})
		redis := testcluster.Find(t, "redis-4").Address
		l.lease(t)
		l.reader.freeze(t)
		_, err := db.StartNode(t.Context(), hibase.NodeOptions{Redis: redis})
		succeed(t, err)
		l.writer.awaitRing(t, 4)
		l.writeWithin(t, waitForSilentReader)
		l.wake(t)
		l.lease(t)
	})

	scenario("OwnerIsKilled", func(t *testing.T) {
		testcluster.Kill(t, "node-2")
		l.writeWithin(t, slowestWrite)
		l.lease(t)
	})
}
