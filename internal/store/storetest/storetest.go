// Package storetest is the contract that every store.Store passes.
//
// It can run on a shared HBase: it makes two tables with unique names, keeps
// each case to its own keys, and drops the tables at the end.
package storetest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

const (
	namespace = "hibase_contract"
	familyTTL = time.Hour
	// forever protects tombstones with small timestamps from a real compaction.
	forever = 60 * 365 * 24 * time.Hour
)

// Run checks a store. It calls open once, and closes the store at the end.
func Run(t *testing.T, open func(t *testing.T) store.Store) {
	s := open(t)
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Errorf("Close: %v", err)
		}
	})

	name := "contract_" + strings.ToLower(rand.Text()[:12])
	base := fixture{store: s, table: namespace + ":" + name, other: name}
	for _, spec := range []store.TableSpec{base.mainSpec(), base.otherSpec()} {
		if err := s.CreateTable(t.Context(), spec); err != nil {
			t.Fatalf("CreateTable(%s): %v", spec.Name, err)
		}
		t.Cleanup(func() {
			if err := s.DropTable(context.Background(), spec.Name); err != nil && !errors.Is(err, store.ErrNoTable) {
				t.Errorf("DropTable(%s): %v", spec.Name, err)
			}
		})
	}

	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			f := base
			f.T = t
			c.run(&f)
		})
	}
}

var cases = []struct {
	name string
	run  func(*fixture)
}{
	{"Describe", testDescribe},
	{"Timestamps", testTimestamps},
	{"ServerTime", testServerTime},
	{"ColumnTombstones", testColumnTombstones},
	{"FamilyTombstones", testFamilyTombstones},
	{"Conditions", testConditions},
	{"ConditionsInOneBatch", testConditionsInOneBatch},
	{"ConditionsOnSeveralCells", testConditionsOnSeveralCells},
	{"ConditionsOnAnAbsentRow", testConditionsOnAnAbsentRow},
	{"ConcurrentIncrements", testConcurrentIncrements},
	{"AtomicRows", testAtomicRows},
	{"Columns", testColumns},
	{"GetOrder", testGetOrder},
	{"FamilyTTL", testFamilyTTL},
	{"Ownership", testOwnership},
	{"LongKeys", testLongKeys},
	{"Ranges", testRanges},
	{"LongScans", testLongScans},
	{"Filters", testFilters},
	{"ScanHints", testScanHints},
	{"BatchAcrossTables", testBatchAcrossTables},
	{"ConcurrentCallers", testConcurrentCallers},
	{"Errors", testErrors},
	{"DropTable", testDropTable},
}

// fixture writes cells as "family:qualifier@timestamp=value".
type fixture struct {
	*testing.T
	store        store.Store
	table, other string
}

func (f *fixture) mainSpec() store.TableSpec {
	return store.TableSpec{
		Name: f.table,
		Families: []store.Family{
			{Name: "a", KeepTombstones: forever}, {Name: "b", KeepTombstones: forever}, {Name: "t", TTL: familyTTL},
		},
		Splits:      [][]byte{[]byte("long/01500"), []byte("many/5")},
		Conditional: true,
	}
}

func (f *fixture) otherSpec() store.TableSpec {
	return store.TableSpec{
		Name:     f.other,
		Families: []store.Family{{Name: "a"}},
		Splits:   [][]byte{[]byte("b"), []byte("d\x00\xff")},
	}
}

func cell(family, qualifier string, timestamp int64, value string) store.Cell {
	return store.Cell{Family: []byte(family), Qualifier: []byte(qualifier), Timestamp: timestamp, Value: []byte(value)}
}

func column(family, qualifier string) store.Column {
	return store.Column{Family: []byte(family), Qualifier: []byte(qualifier)}
}

func wholeFamily(family string) store.Column {
	return store.Column{Family: []byte(family), WholeFamily: true}
}

func when(m store.Mutation, family, qualifier, value string) store.Mutation {
	m.If = &store.Condition{Family: []byte(family), Qualifier: []byte(qualifier), Value: []byte(value)}
	return m
}

func keyRange(start, stop string) store.Range {
	return store.Range{Start: []byte(start), Stop: []byte(stop)}
}

func describe(row store.Row) string {
	cells := make([]string, len(row.Cells))
	for i, c := range row.Cells {
		cells[i] = fmt.Sprintf("%s:%s@%d=%s", c.Family, c.Qualifier, c.Timestamp, c.Value)
	}
	return strings.Join(cells, " ")
}

func (f *fixture) put(key string, cells ...store.Cell) store.Mutation {
	return store.Mutation{Table: f.table, Key: []byte(key), Puts: cells}
}

func (f *fixture) putOther(key string, cells ...store.Cell) store.Mutation {
	return store.Mutation{Table: f.other, Key: []byte(key), Puts: cells}
}

func (f *fixture) remove(key string, c store.Column, timestamp int64) store.Mutation {
	return store.Mutation{Table: f.table, Key: []byte(key), Deletes: []store.Tombstone{{Column: c, Timestamp: timestamp}}}
}

func (f *fixture) mutate(mutations ...store.Mutation) []store.Outcome {
	f.Helper()
	outcomes, err := f.store.Mutate(f.Context(), mutations)
	if err != nil || len(outcomes) != len(mutations) || slices.Contains(outcomes, store.Unknown) || slices.Contains(outcomes, store.Refused) {
		f.Fatalf("Mutate of %d = %v, %v", len(mutations), outcomes, err)
	}
	return outcomes
}

func (f *fixture) apply(mutations ...store.Mutation) {
	f.Helper()
	if i := slices.Index(f.mutate(mutations...), store.Rejected); i >= 0 {
		f.Fatalf("mutation %d was rejected", i)
	}
}

func (f *fixture) reject(m store.Mutation) {
	f.Helper()
	if f.mutate(m)[0] != store.Rejected {
		f.Fatal("the mutation was applied")
	}
}

func (f *fixture) get(table, key string, columns ...store.Column) store.Row {
	f.Helper()
	rows, err := f.store.Get(f.Context(), table, [][]byte{[]byte(key)}, columns)
	if err != nil || len(rows) != 1 {
		f.Fatalf("Get(%.40q) = %d rows, %v", key, len(rows), err)
	}
	return rows[0]
}

// scan keeps the bytes of earlier batches, as callers may.
func (f *fixture) scan(table string, scan store.Scan) (all []store.Row) {
	f.Helper()
	err := store.EachBatch(f.Context(), f.store, table, scan, func(rows []store.Row) error {
		for _, row := range rows {
			all = append(all, store.Row{Key: row.Key, Cells: slices.Clone(row.Cells)})
		}
		return nil
	})
	if err != nil {
		f.Fatalf("Scan: %v", err)
	}

	return all
}

// expect reads a row by Get and by a scan in each direction.
func (f *fixture) expect(key, want string, columns ...store.Column) {
	f.Helper()
	if got := describe(f.get(f.table, key, columns...)); got != want {
		f.Errorf("Get(%.40q) = %q, want %q", key, got, want)
	}

	for _, reverse := range []bool{false, true} {
		rows := f.scan(f.table, store.Scan{Ranges: []store.Range{keyRange(key, key+"\x00")}, Columns: columns, Reverse: reverse})
		if len(rows) != min(len(want), 1) {
			f.Errorf("scan of %.40q (reverse %v) gave %d rows, want %q", key, reverse, len(rows), want)
		} else if want != "" && (describe(rows[0]) != want || string(rows[0].Key) != key) {
			f.Errorf("scan of %.40q (reverse %v) = %.40q %q, want %q", key, reverse, rows[0].Key, describe(rows[0]), want)
		}
	}
}

func (f *fixture) expectError(what string, err, want error) {
	f.Helper()
	if err == nil || (want != nil && !errors.Is(err, want)) {
		f.Errorf("%s: got error %v, want %v", what, err, want)
	}
}
