package query

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/sql"
)

var rewrite = flag.Bool("rewrite", false, "write what the scenarios give to testdata")

// A scenario has a statement, a command or a # comment on each line. Under a
// SELECT, indented, stand its plan and its answer, which the oracle must accept
// too. The commands are:
//
//	die-before-row WRITE   leave the write's entries pending, and the row as it was
//	die-after-row WRITE    leave the write's entries pending, and the row written
//	expires MILLIS         give later entries an expiry
//	now MILLIS             set the store's clock
//	fill COUNT VALUES      insert rows, with each # replaced by the row's number
//	size ROWS              set the size that the indexes have on record
//	cache-rows             turn on a row cache that has every row
//	memory BYTES           set Options.SortMemory
func TestScenarios(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no scenarios: %v", err)
	}

	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			s := scenario{world: newWorld(t)}
			want, err := os.ReadFile(file)
			s.check(err)
			var got strings.Builder
			for line := range strings.Lines(string(want)) {
				if !strings.HasPrefix(line, indent) {
					got.WriteString(line)
					for _, output := range s.play(strings.TrimSpace(line)) {
						got.WriteString(indent + output + "\n")
					}
				}
			}

			if *rewrite {
				s.check(os.WriteFile(file, []byte(got.String()), 0o644))
				return
			}

			gotLines := strings.Split(got.String()+"(end)", "\n")
			wantLines := strings.Split(string(want)+"(end)", "\n")
			for i := range gotLines {
				if gotLines[i] != wantLines[i] {
					t.Fatalf("%s:%d:\ngot  %s\nwant %s\nrun with -rewrite and read the diff", file, i+1, gotLines[i], wantLines[i])
				}
			}
		})
	}
}

const indent = "    "

type scenario struct {
	*world
	opts Options
}

func (s *scenario) play(line string) []string {
	command, rest, _ := strings.Cut(line, " ")
	number, _ := strconv.ParseInt(rest, 10, 64)
	switch command {
	case "", "#":
	case "die-before-row":
		s.exec(rest, diesBeforeRow)
	case "die-after-row":
		s.exec(rest, diesAfterRow)
	case "expires":
		s.expires = number
	case "now":
		s.now = number
	case "fill":
		count, values, _ := strings.Cut(rest, " ")
		rows, _ := strconv.Atoi(count)
		for i := range rows {
			s.exec("INSERT INTO "+s.table.Name+" VALUES "+strings.ReplaceAll(values, "#", strconv.Itoa(i)), completes)
		}
	case "size":
		for _, ix := range s.table.Indexes {
			ix.Layout = schema.LayoutRef{Rows: number}
		}
	case "cache-rows":
		s.table.RowCache.State = schema.RowCacheOn
		s.allCached = true
	case "memory":
		s.opts.SortMemory = number
	case "SELECT":
		return s.query(line)
	default:
		s.exec(line, completes)
	}

	return nil
}

func (s *scenario) query(text string) []string {
	sel := s.parse(text).(*sql.Select)
	p, err := s.plan(sel, s.opts)
	if err != nil {
		return []string{"error: " + err.Error()}
	}

	lines, err := p.Explain(s.t.Context())
	s.check(err)
	rows, stats, err := s.run(p)
	if err != nil {
		return append(lines, "error: "+err.Error())
	}
	if err := checkAnswer(sel, s.verdicts(sel), rows); err != nil {
		s.t.Errorf("%s: %v", text, err)
	}

	answer := "= " + strings.Join(p.Columns(), ", ") + ":"
	for _, r := range rows {
		answer += " (" + list(len(r), ", ", func(i int) string { return r[i].String() }) + ")"
	}
	return append(lines, answer+when(len(rows) == 0, " no rows"), fmt.Sprintf("= %d read", stats.StoreRows))
}
