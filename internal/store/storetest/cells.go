package storetest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

func testTimestamps(f *fixture) {
	const key = "timestamps"
	f.apply(f.put(key, cell("a", "q", 20, "first")))
	f.apply(f.put(key, cell("a", "q", 10, "older")))
	f.expect(key, "a:q@20=first")
	f.apply(f.put(key, cell("a", "q", 20, "again")))
	f.expect(key, "a:q@20=again")
	f.apply(f.put(key, cell("a", "q", 1<<60, "future"), cell("a", "zero", 0, "z")))
	f.apply(f.put(key, cell("a", "q", store.ServerTime, "now")))
	f.expect(key, "a:q@1152921504606846976=future a:zero@0=z")
}

func testServerTime(f *fixture) {
	const key = "server-time"
	f.apply(f.put(key, cell("a", "q", store.ServerTime, "v")))
	c := f.get(f.table, key).Find([]byte("a"), []byte("q"))
	if c == nil || time.Since(time.UnixMilli(c.Timestamp)).Abs() > time.Hour || c.TTL != 0 {
		f.Fatalf("cell written at the server's time: %+v", c)
	}
	f.apply(f.put(key, cell("a", "ahead", 1<<60, "v")))
	f.apply(f.remove(key, wholeFamily("a"), store.ServerTime))
	f.expect(key, "a:ahead@1152921504606846976=v")
}

func testColumnTombstones(f *fixture) {
	const key = "column-tombstones"
	f.apply(f.put(key, cell("a", "", 5, "e"), cell("a", "q", 10, "v"), cell("b", "q", 10, "w")))
	f.apply(f.remove(key, column("a", "q"), 9))
	f.expect(key, "a:@5=e a:q@10=v b:q@10=w")
	f.apply(f.remove(key, column("a", "q"), 20))
	f.apply(f.remove(key, column("a", "q"), 15))
	f.apply(f.put(key, cell("a", "q", 20, "late")))
	f.expect(key, "a:@5=e b:q@10=w")
	f.apply(f.put(key, cell("a", "q", 21, "new")))
	f.apply(f.remove(key, column("a", ""), 30))
	f.expect(key, "a:q@21=new b:q@10=w")

	both := f.remove(key, column("b", "q"), 40)
	both.Puts = []store.Cell{cell("a", "r", 40, "r")}
	f.apply(both)
	f.expect(key, "a:q@21=new a:r@40=r")

	f.apply(f.remove(key+"/unwritten", column("a", "q"), 10))
	f.apply(f.put(key+"/unwritten", cell("a", "q", 10, "late")))
	f.expect(key+"/unwritten", "")
}

func testFamilyTombstones(f *fixture) {
	const key = "family-tombstones"
	f.apply(f.put(key, cell("a", "", 10, "e"), cell("a", "p", 20, "p"), cell("a", "q", 21, "q"), cell("b", "p", 1, "b")))
	f.apply(f.remove(key, wholeFamily("a"), 20))
	f.apply(f.put(key, cell("a", "late", 20, "l"), cell("b", "late", 20, "l")))
	f.expect(key, "a:q@21=q b:late@20=l b:p@1=b")

	replace := f.remove(key, wholeFamily("a"), 29)
	replace.Puts = []store.Cell{cell("a", "p", 30, "new")}
	f.apply(replace, f.remove(key, wholeFamily("b"), 29))
	f.expect(key, "a:p@30=new")
	f.apply(f.remove(key, wholeFamily("a"), 30))
	f.expect(key, "")
}

func testConditions(f *fixture) {
	const key = "conditions"
	f.reject(when(f.put(key, cell("a", "v", 1, "no")), "a", "v", "absent"))
	f.expect(key, "")
	f.apply(when(f.put(key, cell("a", "v", 1, "one")), "a", "v", ""))
	for _, wrong := range []string{"", "on", "one\x00"} {
		f.reject(when(f.put(key, cell("a", "v", 2, "no"), cell("b", "x", 2, "no")), "a", "v", wrong))
	}

	f.reject(when(f.remove(key, wholeFamily("a"), 2), "a", "v", "two"))
	f.expect(key, "a:v@1=one")

	f.apply(when(f.put(key, cell("a", "v", 2, ""), cell("b", "", 2, "e")), "a", "v", "one"))
	f.apply(when(f.put(key, cell("a", "v", 3, "three")), "a", "v", ""))
	f.apply(when(f.remove(key, column("a", "v"), 10), "b", "", "e"))
	f.reject(when(f.put(key, cell("a", "v", 11, "no")), "a", "v", "three"))
	f.apply(when(f.put(key, cell("a", "v", 10, "hidden")), "a", "v", ""))
	f.expect(key, "b:@2=e")

	both := f.remove(key, column("b", ""), 11)
	both.Puts = []store.Cell{cell("a", "v", 11, "both")}
	f.reject(when(both, "b", "", "other"))
	f.expect(key, "b:@2=e")
	f.apply(when(both, "b", "", "e"))
	f.expect(key, "a:v@11=both")
}

func testConditionsInOneBatch(f *fixture) {
	const key = "one-batch"
	var batch []store.Mutation
	for i := range 4 {
		batch = append(batch, when(f.put(key, cell("a", "v", 1, strconv.Itoa(i))), "a", "v", ""))
	}

	outcomes := f.mutate(batch...)
	winner := slices.Index(outcomes, store.Applied)
	if winner < 0 || slices.Contains(outcomes[winner+1:], store.Applied) {
		f.Fatalf("rival conditions gave %v, want one applied", outcomes)
	}
	f.expect(key, fmt.Sprint("a:v@1=", winner))
}

func testConcurrentIncrements(f *fixture) {
	const key, workers, each = "counter", 4, 25
	f.apply(f.put(key, cell("a", "n", 0, "0")))
	var running sync.WaitGroup
	for range workers {
		running.Go(func() {
			for done := 0; done < each; {
				rows, err := f.store.Get(f.Context(), f.table, [][]byte{[]byte(key)}, nil)
				if err != nil || len(rows[0].Cells) != 1 {
					f.Errorf("Get = %v, %v", rows, err)
					return
				}

				old := rows[0].Cells[0]
				next := f.put(key, cell("a", "n", old.Timestamp+1, fmt.Sprint(old.Timestamp+1)))
				outcomes, err := f.store.Mutate(f.Context(), []store.Mutation{when(next, "a", "n", string(old.Value))})
				if err != nil {
					f.Errorf("Mutate: %v", err)
					return
				}
				if outcomes[0] == store.Applied {
					done++
				}
			}
		})
	}
	running.Wait()
	f.expect(key, fmt.Sprintf("a:n@%d=%[1]d", workers*each))
}

// testAtomicRows races plain writes against conditional ones on one row.
func testAtomicRows(f *fixture) {
	const key, rounds = "atomic", 60
	var running sync.WaitGroup
	defer running.Wait()

	running.Go(func() {
		for i := range int64(rounds) {
			m := f.put(key, cell("a", "x", i, "v"), cell("b", "x", i, "v"), cell("b", fmt.Sprint(i), 1, ""))
			if _, err := f.store.Mutate(f.Context(), []store.Mutation{m}); err != nil {
				f.Errorf("Mutate: %v", err)
			}
		}
	})

	for i := range int64(rounds) {
		f.apply(when(f.put(key, cell("a", "other", i, "")), "a", "other", ""))
		row := f.get(f.table, key, column("a", "x"), column("b", "x"))
		if n := len(row.Cells); n == 1 || (n == 2 && row.Cells[0].Timestamp != row.Cells[1].Timestamp) {
			f.Fatalf("half a mutation is visible: %s", describe(row))
		}
	}

	running.Wait()
	if got := len(f.get(f.table, key).Cells); got != rounds+3 {
		f.Errorf("the row has %d cells, want %d", got, rounds+3)
	}
}

func testColumns(f *fixture) {
	const key = "columns"
	f.apply(f.put(key, cell("b", "q", 1, "4"), cell("a", "\xff", 1, "3"), cell("a", "q", 1, ""), cell("a", "", 1, "\x00")))
	f.expect(key, "a:@1=\x00 a:q@1= a:\xff@1=3 b:q@1=4")
	f.expect(key, "a:@1=\x00", column("a", ""))
	f.expect(key, "a:@1=\x00", store.Column{Family: []byte("a")})
	f.expect(key, "a:q@1= b:q@1=4", column("b", "q"), column("a", "q"), column("a", "q"))
	f.expect(key, "a:\xff@1=3 b:q@1=4", wholeFamily("b"), column("a", "\xff"))
	f.expect(key, "a:@1=\x00 a:q@1= a:\xff@1=3", column("a", "q"), wholeFamily("a"), column("a", ""))
	f.expect(key, "", column("a", "missing"), wholeFamily("t"))
}

func testGetOrder(f *fixture) {
	f.apply(f.put("get", cell("a", "q", 1, "low")), f.put("zget", cell("a", "q", 1, "high")))
	keys := [][]byte{[]byte("zget"), []byte("missing"), []byte("get"), []byte("zget")}
	rows, err := f.store.Get(f.Context(), f.table, keys, nil)
	if err != nil || len(rows) != len(keys) {
		f.Fatalf("Get = %v, %v", rows, err)
	}

	for i, want := range []string{"a:q@1=high", "", "a:q@1=low", "a:q@1=high"} {
		if got := describe(rows[i]); got != want || (want != "" && !slices.Equal(rows[i].Key, keys[i])) {
			f.Errorf("row %d = %q %q, want %q %q", i, rows[i].Key, got, keys[i], want)
		}
	}
	if rows, err := f.store.Get(f.Context(), f.table, nil, nil); len(rows) != 0 || err != nil {
		f.Errorf("Get of no keys = %v, %v", rows, err)
	}
}

func testFamilyTTL(f *fixture) {
	const key = "ttl"
	expired := time.Now().Add(-2 * familyTTL).UnixMilli()
	live := time.Now().Add(-familyTTL / 2).UnixMilli()
	f.apply(f.put(key, cell("t", "old", expired, "v")))
	f.expect(key, "")
	f.apply(when(f.put(key, cell("t", "new", live, "v"), cell("a", "q", 1, "v")), "t", "old", ""))
	f.expect(key, fmt.Sprintf("a:q@1=v t:new@%d=v", live))
}

func testOwnership(f *fixture) {
	const key = "ownership"
	m := f.put(key, cell("a", "q", 1, "kept"))
	m.Puts[0].TTL = time.Millisecond
	f.apply(m)
	for _, given := range [][]byte{m.Key, m.Puts[0].Family, m.Puts[0].Qualifier, m.Puts[0].Value} {
		clear(given)
	}

	before := f.get(f.table, key)
	f.apply(f.put(key, cell("a", "q", 1, "next")))
	f.expect(key, "a:q@1=next")
	if got := describe(before); got != "a:q@1=kept" || before.Cells[0].TTL != 0 {
		f.Errorf("a row read earlier is now %+v", before)
	}
}

func testLongKeys(f *fixture) {
	key := strings.Repeat("k", store.MaxKeySize)
	f.apply(f.put(key, cell("a", "q", 1, "v")))
	f.expect(key, "a:q@1=v")
	for _, reverse := range []bool{false, true} {
		if rows := f.scan(f.table, store.Scan{Ranges: []store.Range{keyRange(key+"x", "l")}, Reverse: reverse}); len(rows) != 0 {
			f.Errorf("a scan from above the longest key (reverse %v) gave %d rows", reverse, len(rows))
		}
	}
}
