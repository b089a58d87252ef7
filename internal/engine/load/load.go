// Package load imports rows in bounded memory. A new table is published only once it
// is complete, and an interrupted load of an existing one can be run again.
package load

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/seen"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine/ddl"
	"github.com/hibase-db/hibase/internal/engine/rowbatch"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// Loader loads one database's tables.
type Loader struct {
	Store       store.Store
	Catalog     *catalog.Catalog
	Layouts     *valuetable.Layouts
	Writer      *index.Writer
	Definitions *ddl.Definitions
	// Alone says that no other process can open the store, and that it has one log.
	Alone bool
	// Clock suggests versions.
	Clock  func() time.Time
	Logger *slog.Logger
}

// Job is a bulk load, as the hibase package documents it.
type Job struct {
	Table    string
	Columns  []schema.Column
	Key      []string
	Rows     func(yield func(rows [][]value.Value, lines []int64) error) error
	Reject   func(row int, cause error) error
	Progress func(rows int64)
}

// Result is what a load did.
type Result struct {
	Rows, Unchanged, Rejected int64
	Created                   bool
}

// run is a load under way.
type run struct {
	*Loader
	Job
	Result
	table *schema.Table
	// columns are where the given columns lie in the table.
	columns []int
	// numbered says that the key is a count of the rows, which starts after base.
	numbered bool
	base     int64
	// count and keys are of the rows that this pass has met.
	count int64
	keys  seen.Set
}

// Load adds rows to a table, which it creates if it is missing.
func (l *Loader) Load(ctx context.Context, job Job) (Result, error) {
	snapshot, err := l.Catalog.Refresh(ctx)
	if err != nil {
		return Result{}, err
	}

	r := &run{Loader: l, Job: job, table: snapshot.Named(job.Table)}
	defer r.keys.Reset()

	fill := r.extend
	if r.table == nil {
		fill = r.create
		err = r.define()
	}
	if err == nil {
		err = r.bind()
	}
	if err != nil {
		return Result{}, fault.Invalid(err)
	}

	err = fill(ctx)
	return r.Result, err
}

func (r *run) define() (err error) {
	columns, key := r.Columns, r.Key
	if len(key) == 0 {
		key = []string{rowID}
		if !slices.ContainsFunc(columns, func(c schema.Column) bool { return strings.EqualFold(c.Name, rowID) }) {
			columns = append([]schema.Column{{Name: rowID, Type: value.Integer}}, columns...)
		}
	}
	r.table, err = schema.NewTable(r.Table, columns, key, nil)
	return err
}

func (r *run) bind() (err error) {
	t := r.table
	names := make([]string, len(r.Columns))
	for i, c := range r.Columns {
		names[i] = c.Name
	}
	if r.columns, err = t.Resolve(names); err != nil {
		return err
	}
	if key, err := t.Resolve(r.Key); err != nil || (len(key) > 0 && !slices.Equal(key, t.Key)) {
		return fmt.Errorf("%s exists with the key (%s), not (%s)", t.Name, strings.Join(t.Names(t.Key), ", "), strings.Join(r.Key, ", "))
	}

	for _, column := range t.Key {
		c := t.Columns[column]
		if !slices.Contains(r.columns, column) {
			r.numbered = len(t.Key) == 1 && t.Attached == nil && c.Name == rowID && c.Type == value.Integer
			if !r.numbered {
				return fmt.Errorf("the rows lack the column %q, which is in the key of %s", c.Name, t.Name)
			}
		}
	}

	return nil
}

// inputBatch is a batch of the load, as rows of the table.
type inputBatch struct {
	rowbatch.Rows
	// places are where the rows lay in the batch as given, and lines is by place:
	// a line in a file, or else the row's number, negated.
	places []int
	lines  []int64
}

// pass goes through the load once, and hands visit the rows that have a key of
// their own and values of the right types.
func (r *run) pass(ctx context.Context, visit func(*inputBatch) error) error {
	r.keys.Reset()
	r.count = 0
	return r.Job.Rows(func(given [][]value.Value, lines []int64) error {
		width := len(r.table.Columns)
		input := &inputBatch{lines: lines}
		values := make([]value.Value, len(given)*width)
		keys := make([]byte, 0, 32*len(given))
		for place := range given {
			r.count++
			if lines == nil {
				input.lines = append(input.lines, -r.count)
			}

			row := values[place*width:][:width:width]
			start := len(keys)
			err := r.arrange(row, given[place])
			if err == nil {
				keys, err = r.appendKey(keys, row)
			}

			if err == nil {
				input.Add(keys[start:len(keys):len(keys)], row)
				input.places = append(input.places, place)
			} else if err := r.refuse(input, place, err); err != nil {
				return err
			}
		}

		if err := ctx.Err(); err != nil {
			return err
		}
		return visit(input)
	})
}

func (r *run) arrange(row, given []value.Value) (err error) {
	if len(given) != len(r.columns) {
		return fault.Invalidf("%d values for %d columns", len(given), len(r.columns))
	}

	for i, column := range r.columns {
		row[column] = given[i]
		if given[i].Type() != r.table.Columns[column].Type {
			if row[column], err = rowbatch.Convert(r.table, column, given[i]); err != nil {
				return err
			}
		}
	}

	if r.numbered {
		row[r.table.Key[0]] = value.NewInt(r.base + r.count)
	}
	return nil
}

func (r *run) appendKey(keys []byte, row []value.Value) ([]byte, error) {
	longer, err := r.table.AppendKey(keys, row)
	if err != nil {
		return keys, fault.Invalid(err)
	}
	if r.numbered {
		return longer, nil
	}

	fresh, err := r.keys.Add(longer[len(keys):])
	if err == nil && !fresh {
		err = rowbatch.DuplicateKey(r.table, row, "comes twice")
	}
	return longer, err
}

// refuse sets a bad row aside, or returns the error that ends the load.
func (r *run) refuse(input *inputBatch, place int, cause error) error {
	switch {
	case !isInvalid(cause):
		return cause
	case r.Reject != nil:
		r.Rejected++
		return r.Reject(place, cause)
	case input.lines[place] < 0:
		return fmt.Errorf("row %d: %w", -input.lines[place], cause)
	}

	return fmt.Errorf("line %d: %w", input.lines[place], cause)
}

func (r *run) report() {
	if r.Progress != nil {
		r.Progress(r.Result.Rows + r.Unchanged + r.Rejected)
	}
}
