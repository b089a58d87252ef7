package engine

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/seen"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

// Load is a bulk load, as the hibase package documents it.
type Load struct {
	Table    string
	Columns  []schema.Column
	Key      []string
	Rows     func(yield func(rows [][]value.Value, lines []int64) error) error
	Reject   func(row int, cause error) error
	Progress func(rows int64)
}

// Loaded is what a Load did.
type Loaded struct {
	Rows, Unchanged, Rejected int64
	Created                   bool
}

// loader is a load under way.
type loader struct {
	*Engine
	Load
	Loaded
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
func (e *Engine) Load(ctx context.Context, load Load) (Loaded, error) {
	snapshot, err := e.Catalog.Refresh(ctx)
	if err != nil {
		return Loaded{}, err
	}

	l := &loader{Engine: e, Load: load, table: snapshot.Named(load.Table)}
	defer l.keys.Reset()

	fill := l.extend
	if l.table == nil {
		fill = l.create
		err = l.define()
	}
	if err == nil {
		err = l.bind()
	}
	if err != nil {
		return Loaded{}, fault.Invalid(err)
	}
	err = fill(ctx)
	return l.Loaded, err
}

func (l *loader) define() (err error) {
	columns, key := l.Columns, l.Key
	if len(key) == 0 {
		key = []string{rowID}
		if !slices.ContainsFunc(columns, func(c schema.Column) bool { return strings.EqualFold(c.Name, rowID) }) {
			columns = append([]schema.Column{{Name: rowID, Type: value.Integer}}, columns...)
		}
	}
	l.table, err = schema.NewTable(l.Table, columns, key, nil)
	return err
}

func (l *loader) bind() (err error) {
	t := l.table
	names := make([]string, len(l.Columns))
	for i, c := range l.Columns {
		names[i] = c.Name
	}
	if l.columns, err = t.Resolve(names); err != nil {
		return err
	}
	if key, err := t.Resolve(l.Key); err != nil || (len(key) > 0 && !slices.Equal(key, t.Key)) {
		return fmt.Errorf("%s exists with the key (%s), not (%s)", t.Name, strings.Join(t.Names(t.Key), ", "), strings.Join(l.Key, ", "))
	}

	for _, column := range t.Key {
		c := t.Columns[column]
		if !slices.Contains(l.columns, column) {
			l.numbered = len(t.Key) == 1 && t.Attached == nil && c.Name == rowID && c.Type == value.Integer
			if !l.numbered {
				return fmt.Errorf("the rows lack the column %q, which is in the key of %s", c.Name, t.Name)
			}
		}
	}

	return nil
}

// arrival is a batch of the load, as rows of the table.
type arrival struct {
	keyedRows
	// places are where the rows lay in the batch as given, and lines is by place:
	// a line in a file, or else the row's number, negated.
	places []int
	lines  []int64
}

// pass goes through the load once, and hands visit the rows that have a key of
// their own and values of the right types.
func (l *loader) pass(ctx context.Context, visit func(*arrival) error) error {
	l.keys.Reset()
	l.count = 0
	return l.Load.Rows(func(given [][]value.Value, lines []int64) error {
		width := len(l.table.Columns)
		a := &arrival{lines: lines}
		values := make([]value.Value, len(given)*width)
		keys := make([]byte, 0, 32*len(given))
		for place := range given {
			l.count++
			if lines == nil {
				a.lines = append(a.lines, -l.count)
			}

			row := values[place*width:][:width:width]
			start := len(keys)
			err := l.arrange(row, given[place])
			if err == nil {
				keys, err = l.appendKey(keys, row)
			}

			if err == nil {
				a.add(keys[start:len(keys):len(keys)], row)
				a.places = append(a.places, place)
			} else if err := l.refuse(a, place, err); err != nil {
				return err
			}
		}

		if err := ctx.Err(); err != nil {
			return err
		}
		return visit(a)
	})
}

func (l *loader) arrange(row, given []value.Value) (err error) {
	if len(given) != len(l.columns) {
		return fault.Invalidf("%d values for %d columns", len(given), len(l.columns))
	}

	for i, column := range l.columns {
		row[column] = given[i]
		if given[i].Type() != l.table.Columns[column].Type {
			if row[column], err = convert(l.table, column, given[i]); err != nil {
				return err
			}
		}
	}

	if l.numbered {
		row[l.table.Key[0]] = value.NewInt(l.base + l.count)
	}
	return nil
}

func (l *loader) appendKey(keys []byte, row []value.Value) ([]byte, error) {
	longer, err := l.table.AppendKey(keys, row)
	if err != nil {
		return keys, fault.Invalid(err)
	}
	if l.numbered {
		return longer, nil
	}

	fresh, err := l.keys.Add(longer[len(keys):])
	if err == nil && !fresh {
		err = duplicateKey(l.table, row, "comes twice")
	}
	return longer, err
}

// refuse sets a bad row aside, or returns the error that ends the load.
func (l *loader) refuse(a *arrival, place int, cause error) error {
	switch {
	case !isInvalid(cause):
		return cause
	case l.Reject != nil:
		l.Rejected++
		return l.Reject(place, cause)
	case a.lines[place] < 0:
		return fmt.Errorf("row %d: %w", -a.lines[place], cause)
	}

	return fmt.Errorf("line %d: %w", a.lines[place], cause)
}

func (l *loader) report() {
	if l.Progress != nil {
		l.Progress(l.Loaded.Rows + l.Unchanged + l.Rejected)
	}
}
