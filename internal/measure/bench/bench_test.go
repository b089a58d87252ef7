package bench

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
)

func TestRunOnAnEmbeddedStore(t *testing.T) {
	var out strings.Builder
	options := hibase.Options{Dir: t.TempDir()}
	plot := filepath.Join(t.TempDir(), "reads.svg")
	if err := Run(t.Context(), Config{Options: options, Rows: MinRows, Duration: 20 * time.Millisecond, WarmUp: 20 * time.Millisecond, Plot: plot, Out: &out}); err != nil {
		t.Fatal(err)
	}

	for _, want := range []string{"20,000 records", "100 values of 10 rows", "the faster scan over local", `"writes" needs a cluster`} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the report lacks %q:\n%s", want, &out)
		}
	}
	if image, err := os.ReadFile(plot); !strings.Contains(string(image), "<svg") {
		t.Errorf("no plot: %v", err)
	}

	db, err := hibase.Open(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()

	if tables, err := db.Tables(t.Context()); len(tables) != 0 || err != nil {
		t.Errorf("left behind: %v, %v", tables, err)
	}
}

func TestRaceRefusesAnswersFromAnotherLevel(t *testing.T) {
	if _, err := (&run{}).race(time.Millisecond, func(n int) (bool, error) { return n%3 == 0 && n < 2, nil }); err == nil {
		t.Error("it gave a figure")
	}
}

func TestAMissedTargetIsCalledMissed(t *testing.T) {
	var out strings.Builder
	r := report{out: &out}
	r.atLeast("fast", 3.9, 4)
	r.atMost("cheap", 1.5, 1.5)
	if err := r.showTargets(true); err != nil || strings.Count(out.String(), "MISSED") != 1 || !strings.Contains(out.String(), "1 of 2 targets met") {
		t.Errorf("got %v:\n%s", err, &out)
	}
}

func TestRecordsAreAbout200Bytes(t *testing.T) {
	size := 0
	for _, v := range (records{rows: MinRows}).record(nil, 123) {
		size += max(len(v.Text()), 8)
	}
	if size < 180 || size > 220 {
		t.Errorf("a record has %d bytes", size)
	}
}
