package query

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// unlimited is a count of rows that is never reached, and safe to add to itself.
const unlimited = math.MaxInt / 2

// selection is a bound SELECT.
type selection struct {
	names []string
	// outputs are the named columns, then those that only the sort needs.
	outputs  []ref
	where    *cond
	grouping *grouping
	distinct bool
	// order has positions in outputs as its slots.
	order         []sortKey
	limit, offset int
}

type sortKey struct {
	slot                   int
	descending, nullsFirst bool
}

// grouping describes the row that each group yields.
type grouping struct {
	// slots begin with the keys: the columns of GROUP BY.
	slots []ref
	keys  int
	// whole is true without GROUP BY, when even no rows make one group.
	whole  bool
	having *cond
	// take lists the slot of each output.
	take []int
}

// byWholeKey reports whether each group is one row, so any column may be selected.
func (g *grouping) byWholeKey(table *schema.Table) bool {
	return table.Codec().CanonicalKeys() && !slices.ContainsFunc(table.Key, func(column int) bool {
		return !slices.Contains(g.slots[:g.keys], ref{kind: sql.Column, column: column})
	})
}

func (s *selection) bind(ctx context.Context, table *schema.Table, sel *sql.Select, params []value.Value) error {
	b := binder{ctx: ctx, table: table, alias: sel.Alias, items: sel.Items, params: params}
	b.selectList(s)
	s.distinct = sel.Distinct
	s.where = b.condition(sel.Where, false)

	// ORDER BY comes before GROUP BY, since it may add aggregates to the outputs.
	for i := range sel.OrderBy {
		b.orderBy(s, &sel.OrderBy[i])
	}
	if len(sel.GroupBy) > 0 || sel.Having != nil || slices.ContainsFunc(s.outputs, func(r ref) bool { return r.aggregate() }) {
		b.groupBy(s, sel)
	}

	s.limit = b.count("LIMIT", sel.Limit, unlimited)
	s.offset = b.count("OFFSET", sel.Offset, 0)
	return b.err
}

func (b *binder) selectList(s *selection) {
	s.names = make([]string, 0, len(b.items))
	s.outputs = make([]ref, 0, len(b.items))
	for i := 0; i < len(b.items) && b.err == nil; i++ {
		item := &b.items[i]
		if item.Kind == sql.Star {
			b.star(s, item.Table)
		} else {
			r := b.resolve(&item.Term)
			s.names = append(s.names, b.heading(item, &r))
			s.outputs = append(s.outputs, r)
		}

		if len(s.names) > max(sql.MaxColumns, len(b.table.Columns)) {
			b.fail(errors.New("too many columns: the limit is 1,000"))
		}
	}
}

func (b *binder) star(s *selection, qualifier string) {
	b.checkQualifier(qualifier)
	s.names = slices.Grow(s.names, len(b.table.Columns))
	s.outputs = slices.Grow(s.outputs, len(b.table.Columns))
	for i := range b.table.Columns {
		s.names = append(s.names, b.table.Columns[i].Name)
		s.outputs = append(s.outputs, ref{kind: sql.Column, column: i})
	}
}

func (b *binder) heading(item *sql.Item, r *ref) string {
	switch {
	case item.Alias != "":
		return item.Alias
	case r.kind == sql.Column:
		return b.table.Columns[r.column].Name
	}
	return item.String()
}

// resolveKey resolves a term of GROUP BY or ORDER BY, where a number is a position.
func (b *binder) resolveKey(s *selection, clause string, t *sql.Term) ref {
	if t.Kind != sql.Constant || t.Value.Type() != value.Integer {
		return b.resolveInClause(t)
	}
	position := t.Value.Int()
	if position < 1 || position > int64(len(s.names)) {
		b.fail(fmt.Errorf("%s %d is out of range: positions in the select list run from 1 to %d", clause, position, len(s.names)))
		return ref{column: -1}
	}
	return s.outputs[position-1]
}

func (b *binder) orderBy(s *selection, o *sql.Order) {
	var r ref
	if item := b.aliased(&o.Term); item != nil {
		r = b.resolve(item)
	} else {
		r = b.resolveKey(s, "ORDER BY", &o.Term)
	}

	slot := slices.Index(s.outputs, r)
	switch {
	case r.kind == sql.Constant || slices.ContainsFunc(s.order, func(k sortKey) bool { return k.slot == slot }):
		return
	case slot < 0 && s.distinct:
		b.fail(fmt.Errorf("with DISTINCT, ORDER BY %s must be in the select list", &o.Term))
	case slot < 0:
		slot = len(s.outputs)
		s.outputs = append(s.outputs, r)
	}
	s.order = append(s.order, sortKey{slot, o.Descending, o.NullsFirst})
}

func (b *binder) groupBy(s *selection, sel *sql.Select) {
	g := &grouping{whole: len(sel.GroupBy) == 0}
	for i := range sel.GroupBy {
		switch r := b.resolveKey(s, "GROUP BY", &sel.GroupBy[i]); {
		case r.aggregate():
			b.fail(errors.New("an aggregate cannot stand in GROUP BY"))
		case r.kind == sql.Column && !slices.Contains(g.slots, r):
			g.slots = append(g.slots, r)
		}
	}

	g.keys = len(g.slots)
	s.grouping = g
	b.grouping = g
	for _, r := range s.outputs {
		g.take = append(g.take, b.groupSlot(r))
	}

	g.having = b.condition(sel.Having, false)
	if g.whole {
		s.order, s.distinct = nil, false
	}
}

// count binds LIMIT or OFFSET, where a negative number is as good as none.
func (b *binder) count(clause string, o *sql.Operand, none int) int {
	if o == nil {
		return none
	}

	given := b.constant(o)
	n, err := value.Convert(given, value.Integer)
	if err != nil || n.IsNull() {
		b.fail(fmt.Errorf("%s takes a whole number, not %s", clause, given.Brief()))
	}
	if n.Int() < 0 {
		return none
	}
	return int(min(n.Int(), unlimited))
}
