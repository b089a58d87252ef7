package storetest

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/hibase-db/hibase/internal/store"
)

// test reads its column as "family:qualifier".
func test(column string, op store.Op, value string) store.CellTest {
	family, qualifier, _ := strings.Cut(column, ":")
	return store.CellTest{Family: []byte(family), Qualifier: []byte(qualifier), Op: op, Value: []byte(value)}
}

func whenAll(m store.Mutation, tests ...store.CellTest) store.Mutation {
	m.IfAll = tests
	return m
}

func testConditionsOnSeveralCells(f *fixture) {
	const key = "several-cells"
	f.apply(f.put(key, cell("a", "v", 1, "old"), cell("a", "gone", 1, "x")))
	f.apply(f.put(key, cell("a", "", 2, "e"), cell("a", "v", 2, "m"), cell("a", "vv", 2, ""), cell("b", "w", 2, "\xff")))
	f.apply(f.remove(key, column("a", "gone"), 2))

	holding := []store.CellTest{
		test("a:v", store.Equal, "m"), test("a:vv", store.Equal, ""), test("a:", store.Equal, "e"), test("a:vv", store.Present, "x"),
		test("a:v", store.NotEqual, ""), test("a:v", store.Less, "n"), test("a:v", store.LessOrEqual, "m"),
		test("b:w", store.Greater, "a"), test("b:w", store.GreaterOrEqual, "\xff"),
		test("a:gone", store.Absent, ""), test("b:v", store.Absent, "x"), test("t:v", store.Absent, ""),
	}
	failing := []store.CellTest{
		test("a:v", store.Equal, "old"), test("a:v", store.Equal, ""), test("a:gone", store.Equal, ""), test("a:gone", store.Present, ""),
		test("a:v", store.NotEqual, "m"), test("b:v", store.NotEqual, "m"), test("a:v", store.Less, "m"), test("b:w", store.Greater, "\xff"),
		test("a:vv", store.Absent, ""), test("b:w", store.Absent, ""),
	}

	yes := f.put(key, cell("b", "yes", 3, ""))
	no := f.put(key, cell("b", "no", 3, ""))
	f.apply(whenAll(yes, holding...))
	for _, one := range holding {
		f.apply(whenAll(yes, one))
	}
	for _, one := range failing {
		f.reject(whenAll(no, one))
		f.reject(whenAll(no, append(slices.Clone(holding), one)...))
		f.reject(whenAll(store.Mutation{Table: f.table, Key: []byte(key)}, one))
	}
	f.expect(key, "a:@2=e a:v@2=m a:vv@2= b:w@2=\xff b:yes@3=")

	both := f.remove(key, wholeFamily("a"), 4)
	both.Puts = []store.Cell{cell("b", "w", 4, "both")}
	f.apply(whenAll(both, holding...))
	f.expect(key, "b:w@4=both b:yes@3=")
	f.expectRefused("two conditions", when(whenAll(no, holding...), "a", "v", ""), nil)
}

func testConditionsOnAnAbsentRow(f *fixture) {
	const rivals = 4
	var absent []store.CellTest
	for i := range rivals {
		absent = append(absent, test(fmt.Sprint("a:", i), store.Absent, ""))
	}

	for round := range 10 {
		key := fmt.Sprint("absent-row/", round)
		f.reject(whenAll(f.put(key, cell("a", "0", 1, "no")), test("a:0", store.Equal, "")))

		// Each rival writes another column, so a test of one column would let all through.
		var winners atomic.Int32
		var running sync.WaitGroup
		for i := range rivals {
			running.Go(func() {
				m := whenAll(f.put(key, cell("a", fmt.Sprint(i), 1, "")), absent...)
				outcomes, err := f.store.Mutate(f.Context(), []store.Mutation{m})
				if err != nil {
					f.Errorf("Mutate: %v", err)
				}
				if outcomes[0] == store.Applied {
					winners.Add(1)
				}
			})
		}
		running.Wait()

		if row := f.get(f.table, key); winners.Load() != 1 || len(row.Cells) != 1 {
			f.Fatalf("%d rivals won, and left %q", winners.Load(), describe(row))
		}
	}

	const ahead = 1 << 50
	f.apply(f.remove("absent-row/deleted", wholeFamily("a"), ahead))
	f.apply(whenAll(f.put("absent-row/deleted", cell("a", "0", ahead+1, "back")), absent...))
	f.expect("absent-row/deleted", fmt.Sprintf("a:0@%d=back", ahead+1))

	var batch []store.Mutation
	for i := range 6 {
		batch = append(batch, whenAll(f.put(fmt.Sprint("absent-rows/", i/2), cell("a", fmt.Sprint(i%2), 1, "")), absent...))
	}
	for pair := range slices.Chunk(f.mutate(batch...), 2) {
		if pair[0] == pair[1] {
			f.Errorf("two rivals in one batch gave %v", pair)
		}
	}
}
