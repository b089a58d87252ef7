package engine_test

import (
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine/load"
)

func (f *fixture) expectLoad(job load.Job, want load.Result) {
	f.Helper()
	if f.load(job) != want {
		f.Fatalf("the load did not give %+v", want)
	}
}

func TestAFailedLoadOfANewTableLeavesNothing(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		job := numbers("t", 0, 10, func(id int64) int64 { return min(id, 7) })
		job.Key = []string{"v"}
		if _, err := f.Load(f.Context(), job); err == nil || !strings.Contains(err.Error(), "row 9: duplicate key") {
			f.Fatalf("got %v", err)
		}

		f.expect("SHOW TABLES", "")
		f.expectStoreTables(0)

		var rejected []int
		job.Reject = func(row int, _ error) error {
			rejected = append(rejected, row)
			return nil
		}

		f.expectLoad(job, load.Result{Rows: 8, Rejected: 2, Created: true})
		if !slices.Equal(rejected, []int{8, 9}) {
			f.Errorf("rejected %v", rejected)
		}
	})
}

func TestALoadThatDiedIsSweptByItsRerun(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		dying := numbers("t", 0, 10, same)
		died := make(chan struct{})
		dying.Progress = func(int64) { runtime.Goexit() }
		go func() {
			defer close(died)
			_, _ = f.Load(f.Context(), dying)
		}()

		<-died
		f.expect("SHOW TABLES", "")
		f.expectStoreTables(1)
		f.expectLoad(numbers("t", 0, 10, same), load.Result{Rows: 10, Created: true})
		f.expectStoreTables(1)
	})
}

func TestALoadIntoATableSkipsEqualRowsAndRefusesOthers(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		f.indexed(10, "'auto'")
		f.expectLoad(numbers("t", 5, 5000, same), load.Result{Rows: 4990, Unchanged: 5})
		clash := numbers("t", -3000, 1, func(int64) int64 { return 1 })
		if _, err := f.Load(f.Context(), clash); err == nil || !strings.Contains(err.Error(), "row 3001: duplicate key") {
			f.Fatalf("got %v", err)
		}
		if stats := f.expect("SELECT COUNT(*) FROM t WHERE v >= 0", "5000"); stats.Sets < 10 {
			f.Errorf("the sets were not repartitioned: %+v", stats)
		}

		stop := errors.New("stop")
		clash.Reject = func(int, error) error { return stop }
		if _, err := f.Load(f.Context(), clash); !errors.Is(err, stop) {
			f.Errorf("got %v", err)
		}
	})
}

func TestRowsWithoutAKeyAreNumberedOnce(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		first := numbers("t", 10, 13, same)
		second := numbers("t", 20, 22, same)
		first.Key, second.Key = nil, nil
		f.expectLoad(first, load.Result{Rows: 3, Created: true})
		f.exec("INSERT INTO t VALUES (7, 0, 0)")
		f.expectLoad(second, load.Result{Rows: 2})
		f.expectLoad(first, load.Result{Unchanged: 3})
		f.expectLoad(second, load.Result{Unchanged: 2})
		f.expect("SELECT row_id, id FROM t", "1 10 2 11 3 12 7 0 8 20 9 21")
	})
}

func TestALoadMustSuitItsTable(t *testing.T) {
	withNodes(t, 1, func(f *fixture) {
		f.load(numbers("t", 0, 1, same))
		for cause, damage := range map[string]func(*load.Job){
			"exists with the key (id)": func(l *load.Job) { l.Key = []string{"v"} },
			`lack the column "id"`:     func(l *load.Job) { l.Columns = l.Columns[1:] },
			`unknown column "w"`:       func(l *load.Job) { l.Columns[1].Name = "w" },
			`line 12: column "v"`: func(l *load.Job) {
				l.Rows = func(yield func([][]value.Value, []int64) error) error {
					return yield([][]value.Value{{value.NewInt(1), value.NewText("one")}}, []int64{12})
				}
			},
		} {
			job := numbers("t", 1, 2, same)
			damage(&job)
			if _, err := f.Load(f.Context(), job); err == nil || !strings.Contains(err.Error(), cause) {
				f.Errorf("got %v, want %q", err, cause)
			}
		}
	})
}
