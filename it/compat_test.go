//go:build integration

package it

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// mixedRows, each in a set of its own, put some on every node.
const mixedRows = 24

// mixedCluster is a database that the release created, with a client of each build.
// Every row of its table holds n.
type mixedCluster struct {
	release
	old   *processClient
	today apiClient
	table string
	n     int64
}

func newMixedCluster(t *testing.T) *mixedCluster {
	m := &mixedCluster{release: buildRelease(t), table: testcluster.UniqueName("mixed")}
	setDatabaseAside(t)

	m.old = m.openClient(t)
	mustRun(t, m.old, "CREATE TABLE %s (id INTEGER PRIMARY KEY, k INTEGER, n INTEGER)", m.table)
	m.today = openAPI(t, hibase.Options{})
	m.today.dropAtEnd(t, m.table)

	var rows []string
	for id := range mixedRows {
		rows = append(rows, fmt.Sprintf("(%d, %[1]d, 0)", id))
	}
	mustRun(t, m.old, "INSERT INTO %s VALUES %s", m.table, strings.Join(rows, ", "))

	// Today's build changes the catalog too, and the release must go on reading it.
	mustRun(t, m.today, "CREATE INDEX %s_k ON %[1]s (k) INCLUDE (n) WITH (granularity = 'exact')", m.table)
	return m
}

// read checks that a client sees the last write: by the index, and by row key.
func (m *mixedCluster) read(t *testing.T, reader sqlClient) reply {
	t.Helper()
	answer := mustRun(t, reader, "SELECT MIN(n), MAX(n), COUNT(*) FROM %s WHERE k BETWEEN 0 AND %d", m.table, mixedRows)
	if want := []int64{m.n, m.n, mixedRows}; !slices.Equal(answer.rows[0], want) {
		t.Fatalf("%T read %v, want %v; %+v", reader, answer.rows[0], want, answer.Stats)
	}
	if row := mustRun(t, reader, "SELECT n FROM %s WHERE id = 1", m.table); row.rows[0][0] != m.n {
		t.Fatalf("%T read %v by row key, want %d", reader, row.rows, m.n)
	}

	return answer
}

// heat reads until the client answers from its own memory, which it does only after
// hits in Redis and a lease from each node.
func (m *mixedCluster) heat(t *testing.T, reader sqlClient) {
	t.Helper()
	within(t, 15*time.Second, fmt.Sprintf("the sets are local in %T", reader), func() bool { return m.read(t, reader).local() })
}

// exchangeWrites has each build write while both hold every set.
func (m *mixedCluster) exchangeWrites(t *testing.T, nodes int) {
	m.today.awaitRing(t, nodes)
	clients := []sqlClient{m.old, m.today}
	for _, writer := range clients {
		for _, reader := range clients {
			m.heat(t, reader)
		}

		m.n++
		mustRun(t, writer, "UPDATE %s SET n = %d WHERE id >= 0", m.table, m.n)
		for _, reader := range clients {
			m.read(t, reader)
		}
	}

	for _, reader := range clients {
		m.heat(t, reader)
	}
	m.today.expectSound(t, m.table)
}

func TestCompatWithTheRelease(t *testing.T) {
	m := newMixedCluster(t)

	t.Run("ReleasedNodes", func(t *testing.T) {
		m.startNode(t, 1)
		m.startNode(t, 2)
		m.exchangeWrites(t, 2)
	})

	t.Run("NodesOfBoth", func(t *testing.T) {
		m.startNode(t, 1)
		startNode(t, 2, hibase.NodeOptions{})
		m.exchangeWrites(t, 2)
		m.expectUpgradeRefused(t)
	})

	t.Run("TodaysNodes", func(t *testing.T) {
		startNode(t, 1, hibase.NodeOptions{})
		startNode(t, 2, hibase.NodeOptions{})
		m.exchangeWrites(t, 2)
	})

	t.Run("Upgrade", m.upgrade)
}
