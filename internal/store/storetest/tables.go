package storetest

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/store"
)

func (f *fixture) listed(table string) bool {
	f.Helper()
	tables, err := f.store.Tables(f.Context())
	if err != nil || !slices.IsSorted(tables) {
		f.Fatalf("Tables = %v, %v", tables, err)
	}
	return slices.Contains(tables, table)
}

func testDescribe(f *fixture) {
	for _, want := range []store.TableSpec{f.mainSpec(), f.otherSpec()} {
		got, err := f.store.Describe(f.Context(), want.Name)
		slices.SortFunc(got.Families, func(a, b store.Family) int { return cmp.Compare(a.Name, b.Name) })
		sameFamily := func(a, b store.Family) bool { return a.Name == b.Name && a.TTL == b.TTL }
		if err != nil || got.Name != want.Name || !slices.EqualFunc(got.Families, want.Families, sameFamily) ||
			!slices.EqualFunc(got.Splits, want.Splits, slices.Equal) {
			f.Errorf("Describe = %+v, %v; want %+v", got, err, want)
		}
		if !f.listed(want.Name) {
			f.Errorf("Tables leaves out %s", want.Name)
		}
	}
}

func testBatchAcrossTables(f *fixture) {
	f.mutate()
	var (
		batch []store.Mutation
		want  []store.Outcome
	)

	for i := range 10 {
		key := fmt.Sprint("many/", i)
		lazy := f.putOther(key, cell("a", "q", 1, "other"))
		lazy.Lazy = true
		batch = append(batch, lazy, when(f.put(key, cell("a", "q", 1, "main")), "a", "q", strings.Repeat("x", i%2)))
		want = append(want, store.Applied, []store.Outcome{store.Applied, store.Rejected}[i%2])
	}
	if got := f.mutate(batch...); !slices.Equal(got, want) {
		f.Errorf("outcomes %v, want %v", got, want)
	}

	for i := range 10 {
		key := fmt.Sprint("many/", i)
		f.expect(key, []string{"a:q@1=main", ""}[i%2])
		if got := describe(f.get(f.other, key)); got != "a:q@1=other" {
			f.Errorf("%s in the other table is %q", key, got)
		}
	}
}

// expectRefused checks that a mutation fails, and that one sent with it has
// an honest outcome.
func (f *fixture) expectRefused(what string, bad store.Mutation, want error) {
	f.Helper()
	key := "errors/" + what
	outcomes, err := f.store.Mutate(f.Context(), []store.Mutation{bad, f.put(key, cell("a", "q", 1, "v"))})
	f.expectError(what, err, want)
	if len(outcomes) != 2 || outcomes[0] != store.Refused || outcomes[1] == store.Rejected {
		f.Fatalf("%s: outcomes %v", what, outcomes)
	}
	if outcomes[1] == store.Applied {
		f.expect(key, "a:q@1=v")
	}
}

func (f *fixture) expectUnreadable(ctx context.Context, table string, columns []store.Column, want error) {
	f.Helper()
	_, err := f.store.Get(ctx, table, [][]byte{[]byte("k")}, columns)
	f.expectError("Get", err, want)
	scanner := f.store.Scan(ctx, table, store.Scan{Columns: columns})
	defer scanner.Close()
	_, err = scanner.Next()
	f.expectError("Scan", err, want)
}

func (f *fixture) expectMissing(table string) {
	f.Helper()
	_, err := f.store.Describe(f.Context(), table)
	f.expectError("Describe", err, store.ErrNoTable)
	f.expectError("DropTable", f.store.DropTable(f.Context(), table), store.ErrNoTable)
	f.expectUnreadable(f.Context(), table, nil, store.ErrNoTable)
	f.expectRefused(table, store.Mutation{Table: table, Key: []byte("k"), Puts: []store.Cell{cell("a", "q", 1, "v")}}, store.ErrNoTable)
}

func testErrors(f *fixture) {
	f.expectError("CreateTable", f.store.CreateTable(f.Context(), f.mainSpec()), store.ErrTableExists)
	f.expectMissing(f.table + "_missing")

	good := cell("a", "q", 1, "v")
	f.expectUnreadable(f.Context(), f.table, []store.Column{column("x", "q")}, store.ErrNoFamily)
	f.expectRefused("put", f.put("refused", good, cell("x", "q", 1, "v")), store.ErrNoFamily)
	f.expectRefused("delete", f.remove("refused", wholeFamily("x"), 1), store.ErrNoFamily)
	f.expectRefused("empty key", f.put("", good), nil)
	f.expectRefused("long key", f.put(strings.Repeat("k", store.MaxKeySize+1), good), nil)
	f.expectRefused("large cell", f.put("refused", cell("a", "q", 1, strings.Repeat("v", store.MaxCellSize+1))), nil)
	f.expect("refused", "")

	cancelled, cancel := context.WithCancel(f.Context())
	cancel()
	f.expectUnreadable(cancelled, f.table, nil, context.Canceled)
	outcomes, err := f.store.Mutate(cancelled, []store.Mutation{f.put("cancelled", good)})
	f.expectError("Mutate", err, context.Canceled)
	if !slices.Equal(outcomes, []store.Outcome{store.Refused}) {
		f.Errorf("a cancelled Mutate gave %v", outcomes)
	}
}

func testDropTable(f *fixture) {
	f.apply(f.putOther("dropped", cell("a", "q", 9, "v")), f.put("survivor", cell("a", "q", 1, "v")))
	if err := f.store.DropTable(f.Context(), f.other); err != nil || f.listed(f.other) {
		f.Fatalf("the table is still listed after DropTable: %v", err)
	}

	f.expectMissing(f.other)
	f.expect("survivor", "a:q@1=v")

	spec := f.otherSpec()
	spec.Splits = nil
	if err := f.store.CreateTable(f.Context(), spec); err != nil {
		f.Fatalf("CreateTable again: %v", err)
	}
	f.apply(f.putOther("new", cell("a", "q", 1, "v")))
	f.expectKeys(f.other, []string{"new"}, store.Scan{})
}
