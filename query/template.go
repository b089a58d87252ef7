package query

import (
	"bytes"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

// template is a plan that serves other parameters too. Its one read has one range, of
// the keys that begin with some values, and a parameter that gives such a value appears
// nowhere else in the plan. A run only has to encode the range.
type template struct {
	table *schema.Table
	// plan is nil if the statement must be planned for each run.
	plan *Plan
	// prefix and parts make up the start of the range.
	prefix []byte
	parts  []templatePart
	// params are those that the plan was made with. The ones that are free may be any
	// value of the same type; the others, such as a LIMIT, must be the same.
	params []value.Value
	free   []bool
}

// templatePart is a constant, or a parameter.
type templatePart struct {
	sql.Operand
	descending bool
}

// newTemplate must be called before the plan is shared. It returns nil if these
// parameters are unusual ones, which say nothing about the next run's plan.
func newTemplate(ctx context.Context, p *Plan, sel *sql.Select, params []value.Value) (_ *template, err error) {
	defer catchInterruption(&err)

	if len(p.reads) == 0 || p.sizing.foundLarge {
		return nil, nil
	}
	none := &template{table: p.table}
	a := p.reads[0]
	if len(p.reads) > 1 || p.sizing.compared || p.endsOnly || a.rawKeys() || !a.narrow() || len(a.boxes) > 1 || len(a.ranges) > 1 {
		return none, nil
	}

	t := &template{table: p.table, plan: p, params: slices.Clone(params), free: make([]bool, len(params))}
	if a.index != nil {
		t.prefix = entryPrefix
	}

	equated := equatedParams(ctx, p.table, sel, params)
	for _, part := range a.parts[:a.depth] {
		if !a.where.fixes(part.Column) {
			return none, nil
		}

		operand := sql.Operand{Value: a.where.setOf(part.Column)[0].low.value, Param: equated[part.Column]}
		if operand.Param > 0 {
			t.params[operand.Param-1] = operand.Value // which has the column's type
			t.free[operand.Param-1] = true
		}
		t.parts = append(t.parts, templatePart{operand, part.Descending})
	}

	// The planner has the last word on what the range is.
	if r := t.keyRange(t.params); !bytes.Equal(r.Start, a.ranges[0].Start) || !bytes.Equal(r.Stop, a.ranges[0].Stop) {
		return none, nil
	}
	a.sharedRows = p.rowReader(a)
	return t, nil
}

// equatedParams returns for each column the number of the parameter in a `column = ?`
// that must hold, or 0 if there is none or the condition says more about that column.
func equatedParams(ctx context.Context, table *schema.Table, sel *sql.Select, params []value.Value) []int {
	b := binder{ctx: ctx, table: table, alias: sel.Alias, items: sel.Items, params: params}
	equated := make([]int, len(table.Columns))
	mentions := make([]int, len(table.Columns))
	mention := func(t *sql.Term) int {
		if t.Kind != sql.Column {
			return -1
		}
		column := b.resolveInClause(t).column
		if column >= 0 {
			mentions[column]++
		}
		return column
	}

	var walk func(e *sql.Expr, required bool)
	walk = func(e *sql.Expr, required bool) {
		poll(ctx)
		for _, arg := range e.Args {
			walk(arg, required && e.Op == sql.And)
		}

		column := max(mention(&e.Left), mention(&e.Right))
		if required && e.Op == sql.Equal && column >= 0 {
			equated[column] = max(e.Left.Param, e.Right.Param)
		}
	}
	walk(sel.Where, true)

	for column, count := range mentions {
		if count > 1 {
			equated[column] = 0
		}
	}
	return equated
}

func (t *template) fits(params []value.Value) bool {
	if t.plan == nil || len(params) != len(t.params) {
		return false
	}

	for i := range params {
		if params[i].Type() != t.params[i].Type() || (!t.free[i] && params[i] != t.params[i]) {
			return false
		}
	}
	return true
}

// run returns nil if these parameters need a plan of their own.
func (t *template) run(ctx context.Context, params []value.Value) *Cursor {
	if !t.fits(params) {
		return nil
	}

	p := t.plan
	c := p.Run(ctx)
	c.reader.instead[0] = t.keyRange(params)

	// The index was chosen because the value was a rare one, so this one must be too.
	if p.sizing.foundSmall {
		if share, known := p.src.Share(ctx, p.reads[0].index, c.reader.instead[:]); known && share > largeShare {
			c.Close()
			return nil
		}
	}
	return c
}

// keyRange puts both ends in one allocation. It cannot be pooled, as the values of a
// row that is read by key share the key's bytes.
func (t *template) keyRange(params []value.Value) store.Range {
	var room [64]byte
	key := append(room[:0], t.prefix...)
	for i := range t.parts {
		key = keycodec.Append(key, t.parts[i].Resolve(params), t.parts[i].descending)
	}

	ends := make([]byte, 2*len(key))
	start, stop := ends[:len(key):len(key)], ends[len(key):]
	copy(start, key)
	copy(stop, key)
	return store.Range{Start: start, Stop: toPrefixEnd(stop)}
}
