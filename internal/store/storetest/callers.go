package storetest

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

// testConcurrentCallers checks that callers whose calls a store may combine each
// get their own results, beside some that fail and some that give up.
func testConcurrentCallers(f *fixture) {
	const callers, rounds = 12, 25
	var winners [rounds]atomic.Int32

	var running sync.WaitGroup
	for caller := range callers {
		running.Go(func() {
			for round := range rounds {
				f.writeOwnRows(caller, round)

				contested := when(f.put(fmt.Sprint("callers/contested/", round), cell("a", "q", 1, "won")), "a", "q", "")
				outcomes, err := f.store.Mutate(f.Context(), []store.Mutation{contested})
				if err != nil {
					f.Errorf("Mutate of a contested row: %v", err)
				}
				if outcomes[0] == store.Applied {
					winners[round].Add(1)
				}
			}
		})
	}

	running.Go(func() {
		for round := range 4 * rounds {
			f.failBesideOthers(round)
		}
	})
	running.Wait()

	for round := range winners {
		if won := winners[round].Load(); won != 1 {
			f.Errorf("%d callers won round %d", won, round)
		}
	}
}

// writeOwnRows counts up in one row under a condition, and in another without.
func (f *fixture) writeOwnRows(caller, round int) {
	key := fmt.Sprint("callers/", caller)
	before := fmt.Sprint(caller, "/", round-1)
	if round == 0 {
		before = ""
	}

	next := cell("a", "q", int64(round), fmt.Sprint(caller, "/", round))
	outcomes, err := f.store.Mutate(f.Context(), []store.Mutation{when(f.put(key, next), "a", "q", before), f.putOther(key, next)})
	if err != nil || outcomes[0] != store.Applied || outcomes[1] != store.Applied {
		f.Errorf("Mutate of %s = %v, %v", key, outcomes, err)
	}

	for _, table := range []string{f.table, f.other} {
		rows, err := f.store.Get(f.Context(), table, [][]byte{[]byte(key)}, nil)
		if want := describe(store.Row{Cells: []store.Cell{next}}); err != nil || describe(rows[0]) != want {
			f.Errorf("Get of %s = %v, %v; want %s", key, rows, err, want)
		}
	}
}

func (f *fixture) failBesideOthers(round int) {
	bad := f.put("callers/bad", cell("x", "q", []int64{1, store.ServerTime}[round%2], "v"))
	if round%3 == 0 {
		bad = when(bad, "a", "q", "")
	}
	if outcomes, err := f.store.Mutate(f.Context(), []store.Mutation{bad}); outcomes[0] != store.Refused || !errors.Is(err, store.ErrNoFamily) {
		f.Errorf("Mutate of a missing family = %v, %v", outcomes, err)
	}
	if _, err := f.store.Get(f.Context(), f.table, [][]byte{bad.Key}, []store.Column{wholeFamily("x")}); !errors.Is(err, store.ErrNoFamily) {
		f.Errorf("Get of a missing family: %v", err)
	}

	hasty, cancel := context.WithTimeout(f.Context(), time.Duration(round)*10*time.Microsecond)
	defer cancel()

	key := fmt.Sprint("callers/hasty/", round)
	outcomes, _ := f.store.Mutate(hasty, []store.Mutation{f.put(key, cell("a", "q", 1, "v"))})
	rows, err := f.store.Get(f.Context(), f.table, [][]byte{[]byte(key)}, nil)
	if err != nil || (outcomes[0] != store.Unknown && (outcomes[0] == store.Applied) != (len(rows[0].Cells) == 1)) {
		f.Errorf("a hasty Mutate gave %v, and then Get = %v, %v", outcomes, rows, err)
	}
}
