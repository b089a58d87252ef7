//go:build integration

package it

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func TestHBaseKeepsTombstonesThroughCompaction(t *testing.T) {
	client := testcluster.HBase(t)
	for keep, want := range map[time.Duration]string{time.Hour: "", time.Second: "late", 0: "late"} {
		families := []store.Family{{Name: "d", KeepTombstones: keep}}
		h := newHBaseTable(t, client, store.TableSpec{Families: families})
		column := hbaseKey(1)
		family := hbaseKey(2)
		deleted := time.Now().Add(-time.Minute).UnixMilli()
		wholeFamily := h.remove(family, deleted)
		wholeFamily.Deletes[0].WholeFamily = true
		h.apply(h.put(column, deleted-2, "old"), h.put(family, deleted-2, "old"))
		h.apply(h.remove(column, deleted), wholeFamily)
		h.compact()
		h.apply(h.put(column, deleted-1, "late"), h.put(family, deleted-1, "late"))
		h.expect(column, want)
		h.expect(family, want)
		if spec, err := client.Describe(t.Context(), h.name); err != nil || !slices.Equal(spec.Families, families) {
			t.Errorf("Describe = %+v, %v", spec, err)
		}
	}
}

func TestHBaseReportsCellTTL(t *testing.T) {
	h := newHBaseTable(t, testcluster.HBase(t), store.TableSpec{})
	keys := [][]byte{hbaseKey(1), hbaseKey(2)}
	_, err := h.client.MutateWith(t.Context(), []store.Mutation{h.put(keys[0], store.ServerTime, "v")},
		hbase.WriteOptions{TTL: time.Hour, SkipWAL: true})
	h.check(err)
	h.apply(h.put(keys[1], store.ServerTime, "v"))
	for _, where := range []string{"memory", "files"} {
		verify := func(rows []store.Row) error {
			if len(rows) != 2 || rows[0].Cells[0].TTL != time.Hour || rows[1].Cells[0].TTL != 0 {
				return fmt.Errorf("rows in %s are %+v", where, rows)
			}
			return nil
		}

		rows, err := h.client.Get(t.Context(), h.name, keys, nil)
		h.check(err)
		h.check(verify(rows))
		h.check(verify([]store.Row{{Cells: h.cells(keys[0])}, {Cells: h.cells(keys[1])}}))
		h.check(store.EachBatch(t.Context(), h.client, h.name, store.Scan{}, verify))
		h.compact()
	}
}

func TestHBaseTimestampedDeletes(t *testing.T) {
	client := testcluster.HBase(t)
	h := newHBaseTable(t, client, store.TableSpec{})
	other := newHBaseTable(t, client, store.TableSpec{})

	h.apply(h.put(hbaseKey(1), 20, "newer"))
	h.apply(h.remove(hbaseKey(1), 19))
	h.expect(hbaseKey(1), "newer")

	h.apply(h.remove(hbaseKey(2), 20))
	h.apply(h.put(hbaseKey(2), 20, "same millisecond"))
	h.expect(hbaseKey(2), "")

	other.apply(other.put(hbaseKey(1), 1, "doomed"))
	h.apply(h.put(hbaseKey(3), 1, "a"), other.remove(hbaseKey(1), 1), h.remove(hbaseKey(1), 20), other.put(hbaseKey(4), 1, "b"))
	h.expectKeys(store.Scan{}, []string{"000003"})
	other.expectKeys(store.Scan{}, []string{"000004"})

	for _, m := range []store.Mutation{h.put(hbaseKey(5), -1, "v"), h.remove(hbaseKey(3), -1)} {
		if _, err := client.Mutate(t.Context(), []store.Mutation{m}); err == nil || !strings.Contains(err.Error(), "negative") {
			t.Errorf("a negative timestamp gave %v", err)
		}
	}

	// HBase would take a delete without cells for one of the whole row.
	h.apply(store.Mutation{Table: h.name, Key: hbaseKey(3)})
	h.compact()
	h.expectKeys(store.Scan{}, []string{"000003"})
}

func TestHBaseConditionalBatches(t *testing.T) {
	client := testcluster.HBase(t)
	for _, endpoint := range []bool{true, false} {
		h := newHBaseTable(t, client, store.TableSpec{Conditional: endpoint, Splits: [][]byte{hbaseKey(300)}})
		if spec, err := client.Describe(t.Context(), h.name); err != nil || spec.Conditional != endpoint {
			t.Errorf("Describe = %+v, %v", spec, err)
		}

		var first, second []store.Mutation
		var want []store.Outcome
		for i := range 600 {
			m := h.putIf(hbaseKey(i), 1, "", "one")
			extra := store.Column{Family: hbaseColumn.Family, Qualifier: []byte("extra")}
			m.Puts = append(m.Puts, store.Cell{Family: extra.Family, Qualifier: extra.Qualifier, Timestamp: 1, Value: []byte("+")})
			first = append(first, m)

			m = h.putIf(hbaseKey(i), 2, "one", "two")
			outcome := store.Applied
			m.Deletes = []store.Tombstone{{Column: extra, Timestamp: 2}}
			if i == 450 {
				m.If.Value = []byte("wrong")
				outcome = store.Rejected
			}
			second = append(second, m)
			want = append(want, outcome)
		}

		h.apply(first...)
		if got, err := client.Mutate(t.Context(), second); err != nil || !slices.Equal(got, want) {
			t.Errorf("with endpoint %v, outcomes are %v, %v", endpoint, got, err)
		}

		for i, value := range map[int]string{0: "two", 299: "two", 449: "two", 450: "+one", 599: "two"} {
			h.expect(hbaseKey(i), value)
		}

		bad := []store.Mutation{h.putIf(hbaseKey(1), 3, "two", "3"), h.putIf(hbaseKey(2), 3, "two", "3"), h.putIf(hbaseKey(3), 3, "two", "3")}
		bad[1].Puts[0].Family = []byte("missing")
		got, err := client.Mutate(t.Context(), bad)
		if !errors.Is(err, store.ErrNoFamily) || !slices.Equal(got, []store.Outcome{store.Applied, store.Refused, store.Applied}) {
			t.Errorf("with endpoint %v, a bad family gave %v, %v", endpoint, got, err)
		}
	}
}

func TestHBaseJoinsRowsLargerThanABatch(t *testing.T) {
	h := newHBaseTable(t, testcluster.HBase(t), store.TableSpec{})
	var want []store.Row
	for i, count := range []int{1, 12, 5, 1, 9} {
		m := store.Mutation{Table: h.name, Key: hbaseKey(i)}
		for q := range count {
			value := bytes.Repeat([]byte{byte(q)}, 512<<10)
			m.Puts = append(m.Puts, store.Cell{Family: hbaseColumn.Family, Qualifier: hbaseKey(q), Timestamp: 1, Value: value})
		}
		h.apply(m)
		want = append(want, store.Row{Key: m.Key, Cells: m.Puts})
	}

	for _, reverse := range []bool{false, true} {
		for _, scan := range []store.Scan{{}, {FirstBatch: 1}, {FirstBatch: 2}, {Limit: 2}, {Limit: 3}} {
			scan.Reverse = reverse
			var got []store.Row
			h.check(store.EachBatch(t.Context(), h.client, h.name, scan, func(rows []store.Row) error {
				for _, row := range rows {
					got = append(got, store.Row{Key: row.Key, Cells: slices.Clone(row.Cells)})
				}
				return nil
			}))

			expected := want
			if scan.Limit > 0 {
				expected = want[:scan.Limit]
			}
			if !reflect.DeepEqual(got, expected) {
				t.Errorf("scan %+v gave %d rows that differ from the %d written", scan, len(got), len(expected))
			}
		}
		slices.Reverse(want)
	}
}

// Keys from a tiny alphabet make bounds, rows and region edges coincide often.
func TestHBaseRandomRanges(t *testing.T) {
	seed := rand.Uint64()
	t.Log("seed", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	someKeys := func(count int) (keys []string) {
		for range count {
			key := make([]byte, 1+random.IntN(3))
			for i := range key {
				key[i] = "\x00,b\xff"[random.IntN(4)]
			}
			keys = append(keys, string(key))
		}
		slices.Sort(keys)
		return slices.Compact(keys)
	}

	h := newHBaseTable(t, testcluster.HBase(t), store.TableSpec{Splits: [][]byte{[]byte(",,"), []byte("b"), []byte("b\xff\x00")}})
	keys := someKeys(150)
	for i, key := range keys {
		h.apply(h.put([]byte(key), 1, "v"))
		if i == len(keys)*2/3 {
			h.check(h.client.Flush(t.Context(), h.name))
		}
	}

	for range 500 {
		scan := store.Scan{Reverse: random.IntN(2) == 0, Limit: random.IntN(2) * random.IntN(20), FirstBatch: random.IntN(3)}
		if random.IntN(2) == 0 {
			scan.Columns = []store.Column{hbaseColumn}
		}

		bounds := slices.Concat([]string{""}, someKeys(1+random.IntN(20)), []string{""})
		for i := range len(bounds) - 1 {
			if random.IntN(2) == 0 {
				scan.Ranges = append(scan.Ranges, store.Range{Start: []byte(bounds[i]), Stop: []byte(bounds[i+1])})
			}
		}

		want := slices.DeleteFunc(slices.Clone(keys), func(key string) bool {
			return scan.Ranges != nil && !slices.ContainsFunc(scan.Ranges, func(r store.Range) bool { return r.Contains([]byte(key)) })
		})
		if scan.Reverse {
			slices.Reverse(want)
		}
		if scan.Limit > 0 {
			want = want[:min(len(want), scan.Limit)]
		}
		if got, err := h.tryKeys(scan); err != nil || !slices.Equal(got, want) {
			t.Fatalf("scan of %q (reverse %v, limit %d, first %d) = %q, %v; want %q",
				scan.Ranges, scan.Reverse, scan.Limit, scan.FirstBatch, got, err, want)
		}
	}
}

// Another program's table may keep versions, which a test must not see.
func TestHBaseTestsOnlyTheNewestVersion(t *testing.T) {
	h := newHBaseTable(t, testcluster.HBase(t), store.TableSpec{})
	h.check(h.client.SetFamilyAttribute(t.Context(), h.name, "d", "VERSIONS", "3"))
	h.apply(h.put(hbaseKey(1), 1, "old"))
	h.apply(h.put(hbaseKey(1), 2, "new"))

	is := func(value string) store.CellTest {
		return store.CellTest{Family: hbaseColumn.Family, Qualifier: hbaseColumn.Qualifier, Value: []byte(value)}
	}
	absent := store.CellTest{Family: hbaseColumn.Family, Qualifier: []byte("other"), Op: store.Absent}

	h.expectKeys(store.Scan{Filter: []store.AnyOf{{is("old"), is("older")}}}, nil)
	h.expectKeys(store.Scan{Filter: []store.AnyOf{{is("old"), is("new")}}}, []string{"000001"})

	for value, want := range map[string]store.Outcome{"old": store.Rejected, "new": store.Applied} {
		m := h.put(hbaseKey(1), 2, "new")
		m.IfAll = []store.CellTest{is(value), absent}
		if got, err := h.client.Mutate(t.Context(), []store.Mutation{m}); err != nil || got[0] != want {
			t.Errorf("a test for %q gave %v, %v", value, got, err)
		}
	}
}

func TestHBaseRefusesWritesToAReadOnlyTableForSure(t *testing.T) {
	h := newHBaseTable(t, testcluster.HBase(t), store.TableSpec{Conditional: true})
	h.check(h.client.SetTableAttribute(t.Context(), h.name, "READONLY", "true"))

	absent := h.put(hbaseKey(7), 1, "v")
	absent.IfAll = []store.CellTest{{Family: hbaseColumn.Family, Qualifier: hbaseColumn.Qualifier, Op: store.Absent}}
	batch := []store.Mutation{
		h.put(hbaseKey(1), 1, "v"), h.remove(hbaseKey(2), 1),
		h.put(hbaseKey(3), store.ServerTime, "v"), h.put(hbaseKey(4), store.ServerTime, "v"),
		h.putIf(hbaseKey(5), 1, "", "v"), h.putIf(hbaseKey(6), 1, "", "v"), absent,
	}

	for _, mutations := range append(slices.Collect(slices.Chunk(batch, 1)), batch) {
		got, err := h.client.Mutate(t.Context(), mutations)
		if err == nil || !strings.Contains(err.Error(), "read only") || !slices.Equal(got, slices.Repeat([]store.Outcome{store.Refused}, len(mutations))) {
			t.Errorf("Mutate of row %s and %d more = %v, %v", mutations[0].Key, len(mutations)-1, got, err)
		}
	}
}
