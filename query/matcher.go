package query

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

// Matcher is a condition that is bound to a table. It is safe for concurrent use.
type Matcher struct {
	table *schema.Table
	where *cond
}

// BindMatcher binds a condition. A nil where matches every row. Any error but the
// context's is the statement's fault.
func BindMatcher(ctx context.Context, table *schema.Table, where *sql.Expr, params []value.Value) (_ *Matcher, err error) {
	defer catchInterruption(&err)

	b := binder{ctx: ctx, table: table, params: params}
	m := &Matcher{table: table, where: b.condition(where, false)}
	if b.err != nil {
		return nil, b.err
	}
	return m, nil
}

// Matches reports whether the condition holds for a whole row. It fails only if the
// context ends.
func (m *Matcher) Matches(ctx context.Context, row []value.Value) (_ bool, err error) {
	defer catchInterruption(&err)
	return m.where.holds(ctx, row), nil
}

// Columns lists, in the table's order, the columns that the condition reads, those of
// the key too. A row that matches goes on matching while none of them changes.
func (m *Matcher) Columns() []int {
	read := make([]bool, len(m.table.Columns))
	m.where.markSlots(read)

	var columns []int
	for column := range read {
		if read[column] {
			columns = append(columns, column)
		}
	}
	return columns
}

// Ranges returns ranges of an index's entry keys, as IndexRead takes them, that hold
// every matching row. None means that no row can match.
func (m *Matcher) Ranges(ctx context.Context, index *schema.Index) (_ []store.Range, err error) {
	defer catchInterruption(&err)
	return newAccess(ctx, m.table, index, m.where).keyRanges(ctx), nil
}

// NewMatcher is BindMatcher and Matches without a context, so nothing can stop them.
func NewMatcher(table *schema.Table, where *sql.Expr, params []value.Value) (func(row []value.Value) bool, error) {
	m, err := BindMatcher(context.Background(), table, where, params)
	if err != nil {
		return nil, err
	}
	return func(row []value.Value) bool { return m.where.holds(context.Background(), row) }, nil
}

// Ranges is BindMatcher and Matcher.Ranges without a context.
func Ranges(table *schema.Table, index *schema.Index, where *sql.Expr, params []value.Value) ([]store.Range, error) {
	m, err := BindMatcher(context.Background(), table, where, params)
	if err != nil {
		return nil, err
	}
	return m.Ranges(context.Background(), index)
}
