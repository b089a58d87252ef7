package storetest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/store"
)

// expectKeys scans both ways, with several limits, for the keys in the ranges.
func (f *fixture) expectKeys(table string, all []string, scan store.Scan, limits ...int) {
	f.Helper()
	want := slices.DeleteFunc(slices.Clone(all), func(key string) bool {
		return scan.Ranges != nil && !slices.ContainsFunc(scan.Ranges, func(r store.Range) bool { return r.Contains([]byte(key)) })
	})
	for _, scan.Reverse = range []bool{false, true} {
		for _, scan.Limit = range append(limits, 0) {
			var got []string
			for _, row := range f.scan(table, scan) {
				got = append(got, string(row.Key))
			}

			n := len(want)
			if scan.Limit > 0 {
				n = min(n, scan.Limit)
			}
			if !slices.Equal(got, want[:n]) {
				f.Errorf("scan of %q (reverse %v, limit %d) gave %d rows %q, want %d %q", scan.Ranges[:min(len(scan.Ranges), 5)],
					scan.Reverse, scan.Limit, len(got), got[:min(len(got), 20)], n, want[:min(n, 20)])
			}
		}
		slices.Reverse(want)
	}
}

func testRanges(f *fixture) {
	f.expectKeys(f.other, nil, store.Scan{})
	keys := []string{"\x00", "\x00\x00", "a", "a\xff\xff", "b", "b\x00", "c", "d", "d\x00\xff", "e", "\xff", "\xff\xff\xff"}
	var batch []store.Mutation
	for _, key := range keys {
		batch = append(batch, f.putOther(key, cell("a", "q", 1, key)))
	}

	f.apply(batch...)
	for _, ranges := range [][]store.Range{
		nil,
		{{}},
		{keyRange("", "b")},
		{keyRange("b", "")},
		{keyRange("b", "d\x00\xff")},
		{keyRange("a\x00", "b\x00")},
		{keyRange("f", "g")},
		{keyRange("\xff\xff", "")},
		{keyRange("", "\x00\x00"), keyRange("a", "b"), keyRange("b", "b\x00"), keyRange("cc", "d"), keyRange("d\x00", "")},
		{keyRange("\x00\x00", "a"), keyRange("c", "c\x00"), keyRange("e", "\xff")},
	} {
		f.expectKeys(f.other, keys, store.Scan{Ranges: ranges}, 1, 3, 100)
	}
}

func testLongScans(f *fixture) {
	const count = 3000
	var (
		keys, thirds []string
		batch        []store.Mutation
		narrow       []store.Range
	)

	padding := strings.Repeat(".", 1000)
	for i := range count {
		key := fmt.Sprintf("long/%05d", i)
		m := f.put(key, cell("a", "q", 1, key+padding))
		if i%3 == 0 {
			m.Puts = append(m.Puts, cell("b", "third", 1, ""))
			thirds = append(thirds, key)
		}
		if i%10 == 9 {
			narrow = append(narrow, keyRange(keys[i-3], key))
		}
		keys = append(keys, key)
		batch = append(batch, m)
	}

	f.apply(batch...)
	all := []store.Range{store.PrefixRange([]byte("long/"))}
	f.expectKeys(f.table, keys, store.Scan{Ranges: all, FirstBatch: 2}, 2500)
	f.expectKeys(f.table, keys, store.Scan{Ranges: narrow}, 500)
	f.expectKeys(f.table, thirds, store.Scan{Ranges: all, Columns: []store.Column{column("b", "third")}}, 600)
	rows := f.scan(f.table, store.Scan{Ranges: all, Bulk: true})
	if len(rows) != count {
		f.Fatalf("a bulk scan gave %d rows, want %d", len(rows), count)
	}

	for i, row := range rows {
		if len(row.Cells) != len(batch[i].Puts) || string(row.Cells[0].Value) != keys[i]+padding {
			f.Fatalf("row %q is %.60q", row.Key, describe(row))
		}
	}

	// Whole regions are read in several parts.
	var unordered []string
	for _, row := range f.scan(f.table, store.Scan{Unordered: true}) {
		if all[0].Contains(row.Key) {
			unordered = append(unordered, string(row.Key))
		}
	}
	slices.Sort(unordered)
	if !slices.Equal(unordered, keys) {
		f.Errorf("an unordered scan gave %d of the %d rows", len(unordered), count)
	}

	scanner := f.store.Scan(f.Context(), f.table, store.Scan{Ranges: all, FirstBatch: 1})
	defer scanner.Close()

	if rows, err := scanner.Next(); err != nil || len(rows) == 0 || string(rows[0].Key) != keys[0] {
		f.Errorf("the first batch has %d rows, %v", len(rows), err)
	}
}
