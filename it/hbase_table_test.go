//go:build integration

package it

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// hbaseTable is a table with family "d" that lasts as long as a test.
type hbaseTable struct {
	testing.TB
	client *hbase.Client
	name   string
}

var hbaseColumn = store.Column{Family: []byte("d"), Qualifier: []byte("q")}

func newHBaseTable(t testing.TB, client *hbase.Client, spec store.TableSpec) *hbaseTable {
	t.Helper()
	spec.Name = testcluster.UniqueName("client")
	if spec.Families == nil {
		spec.Families = []store.Family{{Name: "d"}}
	}

	h := &hbaseTable{TB: t, client: client, name: spec.Name}
	h.check(client.CreateTable(t.Context(), spec))
	t.Cleanup(func() {
		if err := client.DropTable(context.Background(), spec.Name); err != nil && !errors.Is(err, store.ErrNoTable) {
			t.Error(err)
		}
	})
	return h
}

func hbaseKey(i int) []byte { return fmt.Appendf(nil, "%06d", i) }

func (h *hbaseTable) check(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

func (h *hbaseTable) put(key []byte, timestamp int64, value string) store.Mutation {
	cell := store.Cell{Family: hbaseColumn.Family, Qualifier: hbaseColumn.Qualifier, Timestamp: timestamp, Value: []byte(value)}
	return store.Mutation{Table: h.name, Key: key, Puts: []store.Cell{cell}}
}

func (h *hbaseTable) putIf(key []byte, timestamp int64, old, value string) store.Mutation {
	m := h.put(key, timestamp, value)
	m.If = &store.Condition{Family: hbaseColumn.Family, Qualifier: hbaseColumn.Qualifier, Value: []byte(old)}
	return m
}

func (h *hbaseTable) remove(key []byte, timestamp int64) store.Mutation {
	return store.Mutation{Table: h.name, Key: key, Deletes: []store.Tombstone{{Column: hbaseColumn, Timestamp: timestamp}}}
}

func (h *hbaseTable) apply(mutations ...store.Mutation) {
	h.Helper()
	outcomes, err := h.client.Mutate(h.Context(), mutations)
	h.check(err)
	if i := slices.Index(outcomes, store.Rejected); i >= 0 {
		h.Fatalf("mutation %d was rejected", i)
	}
}

// fill writes rows 0 to count-1, and returns their keys.
func (h *hbaseTable) fill(count, valueSize int) (keys []string) {
	h.Helper()
	batch := make([]store.Mutation, count)
	value := strings.Repeat("v", valueSize)
	for i := range batch {
		batch[i] = h.put(hbaseKey(i), 1, value)
		keys = append(keys, string(hbaseKey(i)))
	}
	h.apply(batch...)
	return keys
}

func (h *hbaseTable) cells(key []byte) []store.Cell {
	h.Helper()
	rows, err := h.client.Get(h.Context(), h.name, [][]byte{key}, nil)
	h.check(err)
	return rows[0].Cells
}

func (h *hbaseTable) expect(key []byte, want string) {
	h.Helper()
	got := ""
	for _, cell := range h.cells(key) {
		got += string(cell.Value)
	}
	if got != want {
		h.Errorf("row %s holds %q, want %q", key, got, want)
	}
}

func (h *hbaseTable) tryKeys(scan store.Scan) (keys []string, err error) {
	err = store.EachBatch(h.Context(), h.client, h.name, scan, func(rows []store.Row) error {
		for _, row := range rows {
			keys = append(keys, string(row.Key))
		}
		return nil
	})
	return keys, err
}

func (h *hbaseTable) expectKeys(scan store.Scan, want []string) {
	h.Helper()
	got, err := h.tryKeys(scan)
	h.check(err)
	if !slices.Equal(got, want) {
		h.Fatalf("the scan gave %d keys %q, want %d %q", len(got), got[:min(len(got), 20)], len(want), want[:min(len(want), 20)])
	}
}

func (h *hbaseTable) compact() {
	h.Helper()
	h.check(h.client.Flush(h.Context(), h.name))
	h.check(h.client.MajorCompact(h.Context(), h.name))
}
