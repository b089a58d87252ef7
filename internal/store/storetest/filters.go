package storetest

import (
	"fmt"
	"slices"

	"github.com/hibase-db/hibase/internal/store"
)

const filteredRows = 600

// fillForFilters writes rows on both sides of a split. Column a:n holds a digit,
// over an older value; b:odd is empty in odd rows, and absent in the others.
func (f *fixture) fillForFilters() (keys []string, all store.Range) {
	var older, newer []store.Mutation
	for i := range filteredRows {
		key := fmt.Sprintf("many/%d-%03d", 4+2*i/filteredRows, i)
		m := f.put(key, cell("a", "n", 2, fmt.Sprint(i%10)))
		if i%2 == 1 {
			m.Puts = append(m.Puts, cell("b", "odd", 2, ""))
		}

		older = append(older, f.put(key, cell("a", "n", 1, "3")))
		newer = append(newer, m)
		keys = append(keys, key)
	}

	f.apply(older...)
	f.apply(newer...)
	return keys, keyRange("many/4-", "many/5.")
}

func withLastDigit(keys []string, digits string) []string {
	return slices.DeleteFunc(slices.Clone(keys), func(key string) bool {
		return !slices.Contains([]byte(digits), key[len(key)-1])
	})
}

func testFilters(f *fixture) {
	keys, all := f.fillForFilters()
	whole := []store.Range{all}
	pieces := []store.Range{keyRange(keys[5], keys[40]), keyRange(keys[100], keys[350]), keyRange(keys[590], string(all.Stop))}
	odd := test("b:odd", store.Present, "")
	even := test("b:odd", store.Absent, "")

	for digits, filter := range map[string][]store.AnyOf{
		"3":         {{test("a:n", store.Equal, "3")}},
		"012456789": {{test("a:n", store.NotEqual, "3")}},
		"345":       {{test("a:n", store.Greater, "2")}, {test("a:n", store.LessOrEqual, "5")}},
		"57":        {{test("a:n", store.GreaterOrEqual, "5")}, {odd}, {test("a:n", store.Less, "9")}},
		"02468":     {{even}},
		"13579":     {{test("b:odd", store.Equal, "")}},
		"18":        {{test("a:n", store.Equal, "1"), test("a:n", store.Equal, "8")}},
		"0247":      {{even, test("a:n", store.Equal, "7")}, {test("a:n", store.Less, "5"), odd}},
		"":          {{odd}, {even}},
	} {
		f.expectKeys(f.table, withLastDigit(keys, digits), store.Scan{Ranges: whole, Filter: filter}, 40)
		f.expectKeys(f.table, withLastDigit(keys, digits), store.Scan{Ranges: pieces, Filter: filter, FirstBatch: 3})
	}

	// A test of a column that is not read is passed over.
	onlyDigit := []store.Column{column("a", "n")}
	f.expectKeys(f.table, keys, store.Scan{Ranges: whole, Columns: onlyDigit, Filter: []store.AnyOf{{odd}}})

	for _, unordered := range []bool{false, true} {
		var filtered int64
		filter := []store.AnyOf{{test("a:n", store.Equal, "7")}}
		rows := f.scan(f.table, store.Scan{Ranges: whole, Filter: filter, Filtered: &filtered, Unordered: unordered, KeysOnly: true})
		if len(rows) != filteredRows/10 || len(rows)+int(filtered) != filteredRows || describe(rows[0]) != "a:n@2=7 b:odd@2=" {
			f.Errorf("unordered %v: %d rows came, and %d were filtered", unordered, len(rows), filtered)
		}
	}
}

func testScanHints(f *fixture) {
	keys, all := f.fillForFilters()
	whole := []store.Range{all}
	f.expectKeys(f.table, keys, store.Scan{Ranges: whole, KeysOnly: true}, 400)
	f.expectKeys(f.table, keys, store.Scan{Ranges: []store.Range{keyRange(keys[5], keys[9]), keyRange(keys[290], keys[310])}, KeysOnly: true})
	f.expectKeys(f.table, withLastDigit(keys, "13579"), store.Scan{Ranges: whole, KeysOnly: true, Columns: []store.Column{wholeFamily("b")}})

	for limit, want := range map[int]int{0: filteredRows, 450: 450} {
		var got []string
		for _, row := range f.scan(f.table, store.Scan{Ranges: whole, Unordered: true, Limit: limit}) {
			got = append(got, string(row.Key))
		}

		slices.Sort(got)
		if len(got) != want || len(slices.Compact(got)) != want {
			f.Errorf("an unordered scan with limit %d gave %d rows, want %d distinct ones", limit, len(got), want)
		}
	}
}
