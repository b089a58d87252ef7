package traffic

import (
	"context"
	"fmt"
	"io"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/store/memstore"
)

const testRows = 2000

func openSession(t *testing.T) *Session {
	options := hibase.Options{Dir: t.TempDir()}
	db, err := hibase.Open(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}

	s := NewSession(Config{
		Options: options, DB: db, Store: memstore.New(), Flush: func(context.Context, string) error { return nil },
		Prefix: "t", Rows: testRows, Round: 5 * time.Millisecond, WarmUp: 5 * time.Millisecond,
	})
	t.Cleanup(func() {
		defer db.Close()
		if err := s.Close(context.Background()); err != nil {
			t.Error(err)
		}

		ours, _ := db.Tables(context.Background())
		rivals, _ := s.Store.Tables(context.Background())
		if len(ours)+len(rivals) > 0 {
			t.Errorf("left behind: %v, %v", ours, rivals)
		}
	})
	return s
}

func TestEachWorkloadOfOneProcessRunsOnBothSides(t *testing.T) {
	s := openSession(t)
	for _, w := range workloads {
		w = Changes{Processes: 1, Threads: 4}.Apply(w)
		if w.NeedsCluster() {
			continue
		}

		result, err := s.Measure(t.Context(), w)
		if err != nil || result.HiBase.Rate <= 0 || result.HiBase.P99 <= 0 || result.Rival.Rate <= 0 {
			t.Errorf("%s: %+v, %v", w.Name, result, err)
		}
	}
}

func TestAWrongValueFailsTheWorkload(t *testing.T) {
	s := openSession(t)
	if err := s.create(t.Context()); err != nil {
		t.Fatal(err)
	}
	if _, err := s.DB.Exec(t.Context(), "UPDATE t_created SET c = 'damaged' WHERE mdn = ?", keyOf(3)); err != nil {
		t.Fatal(err)
	}

	_, err := s.Measure(t.Context(), Workload{Mix: Mix{Operation: uncovered, Addresses: 1}, Threads: 1, Processes: 1})
	if err == nil || !strings.Contains(err.Error(), `"damaged"`) {
		t.Errorf("got %v", err)
	}
}

func TestAuditsFindAStaleRowAndALostInsert(t *testing.T) {
	s := openSession(t)
	if err := s.create(t.Context()); err != nil {
		t.Fatal(err)
	}

	r := round{Mix: Mix{Operation: covered}, Table: s.createdTable(), Rows: testRows}
	neverUpdated := crew{func(ctx context.Context, r round) (*tally, error) { return drive(ctx, &fakeClient{}, r) }}
	if err := s.auditHottest(t.Context(), neverUpdated, r); err != nil {
		t.Fatal(err)
	}

	if _, err := s.DB.Exec(t.Context(), "UPDATE t_created SET url = ? WHERE mdn = ?", urlOf(keyOf(7), 1), keyOf(7)); err != nil {
		t.Fatal(err)
	}
	if err := s.auditHottest(t.Context(), neverUpdated, r); err == nil || !strings.Contains(err.Error(), keyOf(7)+" is stale") {
		t.Errorf("a stale row gave %v", err)
	}
	if err := s.auditInserts(t.Context(), r.Table, testRows/rowsPerAddress-1, 11); err == nil || !strings.Contains(err.Error(), "has 10 of them") {
		t.Errorf("a lost insert gave %v", err)
	}
}

func TestAnswersAreCheckedRowByRow(t *testing.T) {
	for want, rows := range map[string][]int{
		"<nil>":           {29, 28, 27, 26, 25, 24, 23, 22, 21, 20},
		"has 9 of the 10": {20, 21, 22, 23, 24, 25, 26, 27, 28},
		"came twice":      {20, 21, 22, 23, 24, 25, 26, 27, 28, 28},
		"does not belong": {21, 22, 23, 24, 25, 26, 27, 28, 29, 30},
	} {
		check := answerTo(covered, 25)
		for _, row := range rows {
			check.add(keyOf(row), urlOf(keyOf(row), row))
		}
		if got := fmt.Sprint(check.verdict()); !strings.Contains(got, want) {
			t.Errorf("%v: got %s, want %s", rows, got, want)
		}
	}

	check := answerTo(byKey, 25)
	check.add(keyOf(25), urlOf(keyOf(26), 0))
	if check.verdict() == nil {
		t.Error("another row's URL passed")
	}
}

// fakeClient answers with the rows as they were loaded, in a millisecond. It is for one thread.
type fakeClient struct {
	reads, updates int
	inserted       []int
}

func (c *fakeClient) read(_ context.Context, _ Operation, _ int, check *answer) (bool, error) {
	time.Sleep(time.Millisecond)
	c.reads++
	for row := check.first; row < check.first+check.count; row++ {
		check.add(keyOf(row), urlOf(keyOf(row), 0))
	}
	return c.reads%4 != 0, nil
}

func (c *fakeClient) update(context.Context, int, string) error {
	time.Sleep(time.Millisecond)
	c.updates++
	return nil
}

func (c *fakeClient) insert(_ context.Context, row int) error {
	time.Sleep(time.Millisecond)
	c.inserted = append(c.inserted, row)
	return nil
}

func TestARoundKeepsItsMixAndItsPace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &fakeClient{}
		total, err := drive(t.Context(), c, round{Mix: zipf(covered, 20), Rows: testRows, Threads: 1, Length: 100 * time.Second, Pace: 100})
		if err != nil {
			t.Fatal(err)
		}

		f := total.figures()
		if f.Rate != 100 || c.updates < 1700 || c.updates > 2300 || math.Abs(f.HotShare()-0.75) > 0.01 || f.P99.Round(100*time.Microsecond) != time.Millisecond {
			t.Errorf("%d updates; %+v", c.updates, f)
		}
	})
}

func TestProcessesAddUpAndInsertDistinctRows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clients [3]fakeClient
		var c crew
		for i := range clients {
			c = append(c, func(ctx context.Context, r round) (*tally, error) { return drive(ctx, &clients[i], r) })
		}

		s := &Session{nextNew: testRows}
		for range 2 {
			f, _, err := s.runRound(t.Context(), c.side, len(c), round{Mix: Mix{Operation: insert}, Rows: testRows, Threads: 3, Length: time.Second})
			if err != nil || f.Rate != 3000 {
				t.Fatalf("%+v, %v", f, err)
			}
		}

		distinct := map[int]bool{}
		for _, client := range clients {
			for _, row := range client.inserted {
				distinct[row] = true
			}
		}
		if len(distinct) != 6000 {
			t.Errorf("%d distinct rows of 6000", len(distinct))
		}
	})
}

func TestAWorkerRefusesWhatIsNoRound(t *testing.T) {
	if err := Serve(t.Context(), nil, strings.NewReader("hello\n"), io.Discard); err == nil {
		t.Error("it went on")
	}
}

func TestPercentileIsWithinItsBucket(t *testing.T) {
	for _, unit := range []time.Duration{1, 7 * time.Microsecond, time.Second} {
		var h histogram
		for n := range time.Duration(1000) {
			h.add((n + 1) * unit)
		}
		if got, want := h.percentile(99), 990*unit; got < want || got > want+want/32 {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestRanksReachEveryAddressOnce(t *testing.T) {
	for _, rows := range []int{20_000, 20_480, 123_456, StandardRows} {
		p := newPopularity(zipf(covered, 0), rows)
		reached := map[int]bool{}
		for rank := range p.ranks() {
			if first := p.firstRow(rank); first+rowsPerAddress <= rows {
				reached[first] = true
			}
		}
		if len(reached) != rows/rowsPerAddress {
			t.Errorf("%d rows: %d addresses are reached", rows, len(reached))
		}
	}
}

func TestAChangedWorkloadHasNoTarget(t *testing.T) {
	original := workloads[0]
	if same := (Changes{Threads: original.Threads}).Apply(original); same != original {
		t.Errorf("nothing changed, and it is %+v", same)
	}

	changed := Changes{Threads: 2, Processes: 4, Updates: new(20.0), Skew: new(0.0)}.Apply(original)
	if want := "covered with 2 threads, processes: 2, 20% updates, skew 0"; changed.Title != want || changed.Target != 0 {
		t.Errorf("got %+v, want %q", changed, want)
	}
}
