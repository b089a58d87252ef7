package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/front/cmdline"
	"github.com/hibase-db/hibase/internal/front/tabular"
)

// importJob is one run of the import command.
type importJob struct {
	*app
	table       string
	key         []string
	rejectsPath string
	reading     tabular.Options
	bar         progress
	// rejects is nil without --rejects.
	rejects *rejects
	// batch is the rows that are being loaded, which the load refers to by position.
	batch []numberedRow
}

// numberedRow is a row and its place among the file's rows, which every pass gives alike.
type numberedRow struct {
	*tabular.Row
	number int64
}

func (j *importJob) run(ctx context.Context, path string) error {
	start := time.Now()
	in, err := openInput(path)
	if err != nil {
		return err
	}
	defer in.Close()

	if isSameFile(in, j.rejectsPath) {
		return cmdline.Usagef("--rejects would overwrite the file that is being imported")
	}

	return j.withDB(ctx, func(db *hibase.DB) error {
		file, err := j.survey(ctx, db, in, path)
		if err != nil {
			return err
		}
		defer file.Close()

		result, err := j.load(ctx, db, file)
		if err != nil {
			return err
		}
		return j.summarize(ctx, db, result, time.Since(start))
	})
}

func isSameFile(file *os.File, path string) bool {
	opened, err1 := file.Stat()
	named, err2 := os.Stat(path)
	return err1 == nil && err2 == nil && os.SameFile(opened, named)
}

// findTable returns nil if there is no such table.
func findTable(ctx context.Context, db *hibase.DB, name string) (*hibase.TableInfo, error) {
	tables, err := db.Tables(ctx)
	if at := slices.IndexFunc(tables, func(table hibase.TableInfo) bool { return strings.EqualFold(table.Name, name) }); at >= 0 {
		return &tables[at], err
	}
	return nil, err
}

// survey finds the file's layout and types.
func (j *importJob) survey(ctx context.Context, db *hibase.DB, in *os.File, name string) (*tabular.File, error) {
	existing, err := findTable(ctx, db, j.table)
	if err != nil {
		return nil, err
	}

	// A table that exists dictates the columns' names and types.
	if existing != nil {
		for _, column := range existing.Columns {
			j.reading.Target = append(j.reading.Target, tabular.Column(column))
		}
	}

	if name == "-" {
		name = "standard input"
	}
	j.reading.Progress = func(read, size int64) {
		if size > 0 {
			j.bar.show("Reading "+name, "", 0, float64(read)/float64(size))
		}
	}

	var source io.Reader = in
	if !isRegular(in) {
		source = interruptibleReader(ctx, in)
	}

	file, err := tabular.Open(ctx, source, name, j.reading)
	j.bar.end()
	if errors.Is(err, tabular.ErrOption) {
		return nil, cmdline.Usagef("%w", err)
	}
	return file, err
}

func (j *importJob) load(ctx context.Context, db *hibase.DB, file *tabular.File) (result hibase.LoadResult, err error) {
	for _, text := range file.Notes() {
		note("%s", text)
	}

	bad, first := file.Bad()
	load := hibase.Load{
		Table: j.table, Key: j.key,
		Rows: func(yield func([][]hibase.Value, []int64) error) error { return j.pass(ctx, file, yield) },
		Progress: func(rows int64) {
			j.bar.show("Loading "+j.table, "row", rows, float64(rows)/float64(max(file.Len()-bad, 1)))
		},
	}
	for _, column := range file.Columns() {
		load.Columns = append(load.Columns, hibase.Column(column))
	}

	// Without --rejects, one bad row stops the import before anything is written.
	switch {
	case j.rejectsPath != "":
		if j.rejects, err = createRejects(j.rejectsPath, file.Heading()); err != nil {
			return result, err
		}
		defer func() { err = errors.Join(err, j.rejects.close()) }()
		load.Reject = func(row int, cause error) error {
			return j.rejects.add(j.batch[row], fmt.Errorf("line %d: %w", j.batch[row].Line, cause))
		}
	case bad > 0:
		for _, cause := range first {
			note("%s", cause)
		}
		return result, fmt.Errorf("%s, so nothing was imported; --rejects FILE sets such rows aside and goes on", display.Count(bad, "bad row"))
	}

	defer j.bar.end()
	return db.Load(ctx, load)
}

// pass yields the file's good rows, and sets the others aside.
func (j *importJob) pass(ctx context.Context, file *tabular.File, yield func([][]hibase.Value, []int64) error) error {
	var number int64
	for rows, err := range file.Rows(ctx) {
		if err != nil {
			return err
		}

		values := make([][]hibase.Value, 0, len(rows))
		lines := make([]int64, 0, len(rows))
		j.batch = j.batch[:0]
		for i := range rows {
			row := numberedRow{&rows[i], number}
			number++
			switch {
			case row.Err == nil:
				j.batch = append(j.batch, row)
				values = append(values, row.Values)
				lines = append(lines, row.Line)
			case j.rejects == nil: // the file has changed since the survey
				return row.Err
			default:
				if err := j.rejects.add(row, row.Err); err != nil {
					return err
				}
			}
		}

		if err := yield(values, lines); err != nil {
			return err
		}
	}

	return nil
}

func (j *importJob) summarize(ctx context.Context, db *hibase.DB, result hibase.LoadResult, elapsed time.Duration) error {
	var text strings.Builder
	fmt.Fprintf(&text, "Imported %s into %s in %s.\n", display.Count(result.Rows, "row"), display.Line(j.table), display.Duration(elapsed))
	if result.Unchanged > 0 {
		fmt.Fprintf(&text, "The table already held %s of the file.\n", display.Count(result.Unchanged, "row"))
	}
	j.rejects.report()

	// The rows are in, so failing to list the columns must not fail the import.
	if table, _ := findTable(ctx, db, j.table); table != nil && result.Created {
		grid := display.NewGrid(&text, "column", "type")
		for _, column := range table.Columns {
			_ = grid.Add(column.Name, column.Type.String()) // a Builder never fails
		}
		_ = grid.Flush()
		fmt.Fprintf(&text, "Primary key: %s\n", display.Line(strings.Join(table.Key, ", ")))
	}

	return j.say("%s", strings.TrimRight(text.String(), "\n"))
}
