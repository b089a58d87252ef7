package cli

import (
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase"
)

func TestOutputIsNotHeldBehindASlowStatement(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		out := newOutput(writer)
		for _, line := range []string{"first\n", "second\n"} {
			start := time.Now()
			if _, err := io.WriteString(out, line); err != nil {
				t.Fatal(err)
			}
			got := make([]byte, len(line))
			if _, err := io.ReadFull(reader, got); err != nil || string(got) != line || time.Since(start) > holdFor {
				t.Fatalf("got %q, %v after %s", got, err, time.Since(start))
			}
		}
	})
}

func TestComplete(t *testing.T) {
	tables := []hibase.TableInfo{
		{Name: "people", Columns: []hibase.Column{{Name: "age"}, {Name: "post code"}}, Indexes: []string{"by_age"}},
		{Name: "pets", Columns: []hibase.Column{{Name: "agility"}}},
	}

	for typed, want := range map[string][]string{
		"SEL|":                               {"SELECT"},
		"sel|":                               {"select"},
		"SELECT 'é' FROM pe|":                {"SELECT 'é' FROM people", "SELECT 'é' FROM pets"},
		"SELECT ag|":                         {"SELECT age", "SELECT agility"},
		"SELECT ag| FROM pets":               {"SELECT agility FROM pets"},
		`SELECT * FROM people WHERE "post |`: {`SELECT * FROM people WHERE "post code"`},
		"DROP INDEX |":                       {"DROP INDEX by_age"},
	} {
		before, after, _ := strings.Cut(typed, "|")
		head, got, tail := complete(tables, "", before+after, len([]rune(before)))
		for i := range got {
			got[i] = head + got[i] + tail
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s completes to %q, want %q", typed, got, want)
		}
	}
}

func TestHistoryKeepsAStatementsMeaning(t *testing.T) {
	got := joinLines("DELETE FROM t -- it's old\n  WHERE a = '--  x' /* or\nnot */ AND b < 3;\n")
	if want := "DELETE FROM t WHERE a = '--  x' AND b < 3;"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestReadSplitsDropsHadoopsOffsets(t *testing.T) {
	splits, offsets, err := readSplits(strings.NewReader("0\ta 1\r\n\n17\t\nb 2\t\n"))
	if !slices.Equal(splits, []string{"a 1", "b 2"}) || !offsets || err != nil {
		t.Errorf("got %q, %t, %v", splits, offsets, err)
	}
}

func TestPaceCountsThisRunAlone(t *testing.T) {
	start := time.Unix(0, 0)
	got := describePace("row", reading{start, 50_000, 0.5}, reading{start.Add(10 * time.Second), 60_000, 0.6})
	if want := "60%, 60,000 rows, 1,000/s, 40s left"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestMemoryLimitFollowsTheAllowances(t *testing.T) {
	usual := memoryLimit(hibase.Options{})
	if raised := memoryLimit(hibase.Options{LocalCache: 1 << 30, SortMemory: 1 << 30}); usual >= 300<<20 || raised < usual+2<<30 {
		t.Errorf("the limit is %d, and %d with 2 GiB allowed", usual, raised)
	}
}
