package query

import (
	"context"
	"math"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// HBase runs every test on every cell that it reads. Past mostPushedTests that costs
	// more than sending the row.
	mostPushedTests = 16
	// longestPushedValue keeps a scan's request small; it is sent again for each region.
	longestPushedValue = 4 << 10
)

// pushdown is the part of a scan's filter that the store applies. Every row that matches
// passes it. Others may too, so the reader still applies the whole filter.
type pushdown struct {
	clauses []store.AnyOf
	// where is what the clauses stand for, for EXPLAIN. It is set if there are any.
	where *cond
}

func (p *pushdown) tests() int {
	count := 0
	for _, clause := range p.clauses {
		count += len(clause)
	}
	return count
}

// pushDown returns as much of a condition as so many tests of cells can say.
func pushDown(ctx context.Context, table *schema.Table, c *cond, budget int) pushdown {
	poll(ctx)
	switch {
	case c.kind == allOf:
		return pushDownAll(ctx, table, c.args, budget)
	case c.kind == anyOf:
		return pushDownAny(ctx, table, c.args, budget)
	case c.kind != within || table.InKey(c.slot):
		return pushdown{}
	}

	// A cell that its encoding cannot read is NULL, and no test finds those.
	column := &table.Columns[c.slot]
	set := c.set
	if set.holdsNull() && !column.Type.Bytewise() {
		return pushdown{}
	}
	if !column.Type.Bytewise() && !column.Binary() {
		set = notNull
	}

	// A long list gives way to the span from its first value to its last.
	outline := spans{{set[0].low, set[len(set)-1].high}}
	for _, tried := range []spans{set, outline} {
		if len(tried) > budget || slices.ContainsFunc(tried, tooLongToPush) {
			continue
		}
		p := pushdown{clausesOf(ctx, column, tried), newWithin(c.slot, tried)}
		if p.tests() <= budget {
			return p
		}
	}
	return pushdown{}
}

func tooLongToPush(s span) bool {
	return max(len(s.low.value.Text()), len(s.high.value.Text())) > longestPushedValue
}

func pushDownAll(ctx context.Context, table *schema.Table, args []*cond, budget int) pushdown {
	var all pushdown
	var pushed []*cond
	for _, arg := range args {
		if p := pushDown(ctx, table, arg, budget-all.tests()); len(p.clauses) > 0 {
			all.clauses = append(all.clauses, p.clauses...)
			pushed = append(pushed, p.where)
		}
	}

	all.where = combine(ctx, allOf, pushed...)
	return all
}

// pushDownAny multiplies out: (a AND b) OR c is (a OR c) AND (b OR c).
func pushDownAny(ctx context.Context, table *schema.Table, args []*cond, budget int) pushdown {
	product := pushdown{clauses: []store.AnyOf{nil}}
	var pushed []*cond
	for _, arg := range args {
		p := pushDown(ctx, table, arg, budget)
		var clauses []store.AnyOf
		for _, earlier := range product.clauses {
			for _, clause := range p.clauses {
				clauses = append(clauses, slices.Concat(earlier, clause))
			}
		}

		// One choice that the store cannot test lets every row through.
		product.clauses = clauses
		if len(clauses) == 0 || product.tests() > budget {
			return pushdown{}
		}
		pushed = append(pushed, p.where)
	}

	product.where = combine(ctx, anyOf, pushed...)
	return product
}

// clausesOf returns clauses that hold if a column's value lies in a set. Only the set
// of a text or a blob may hold NULL.
func clausesOf(ctx context.Context, column *schema.Column, set spans) []store.AnyOf {
	test := func(op store.Op, c cut) store.CellTest {
		return store.CellTest{Family: column.Family, Qualifier: column.Qualifier, Op: op, Value: []byte(c.value.Text())}
	}

	var orAbsent store.AnyOf
	if set.holdsNull() {
		orAbsent = store.AnyOf{test(store.Absent, cut{})}
	}
	cells := cellsOf(ctx, column, set.intersect(notNull))

	switch {
	case len(cells) == 0 && orAbsent == nil: // no cell can hold such a value, but a clause cannot be empty
		return []store.AnyOf{{test(store.Less, cut{})}}
	case slices.Equal(cells, notNull) && orAbsent == nil:
		return []store.AnyOf{{test(store.Present, cut{})}}
	case cells.allPoints():
		clause := orAbsent
		for _, s := range cells {
			clause = append(clause, test(store.Equal, s.low))
		}
		return []store.AnyOf{clause}
	}

	// Otherwise each gap between the spans is a clause: the cell lies below it or above it.
	var clauses []store.AnyOf
	for _, gap := range cells.others() {
		clause := slices.Clone(orAbsent)
		if gap.isPoint() {
			clauses = append(clauses, append(clause, test(store.NotEqual, gap.low)))
			continue
		}

		if gap.low != afterNull {
			clause = append(clause, test([]store.Op{before: store.Less, after: store.LessOrEqual}[gap.low.side], gap.low))
		}
		if gap.high != topCut {
			clause = append(clause, test([]store.Op{before: store.GreaterOrEqual, after: store.Greater}[gap.high.side], gap.high))
		}
		clauses = append(clauses, clause)
	}
	return clauses
}

// cellsOf returns spans of bytes that hold the cell of every value in a set without NULL.
func cellsOf(ctx context.Context, column *schema.Column, set spans) spans {
	if column.Type.Bytewise() || slices.Equal(set, notNull) {
		return set
	}

	var ranges []schema.CellRange
	for _, s := range set {
		least := s.low.value
		if s.low.side == after {
			least = neighbour(least, 1)
		}
		greatest := s.high.value
		if s.high.side == before {
			greatest = neighbour(greatest, -1)
		}
		ranges = column.AppendCellRanges(ranges, least, greatest)
	}

	cells := make([]span, len(ranges))
	for i, r := range ranges {
		cells[i] = span{cut{value.NewBlob(r.First), before}, cut{value.NewBlob(r.Last), after}}
	}
	return unite(ctx, cells)
}

// neighbour returns the next value of a numeric kind above v (by 1) or below it (by -1).
// If there is none, as for NULL, it returns v.
func neighbour(v value.Value, by int64) value.Value {
	next := v.Int() + by
	switch {
	case v.Type() == value.Float:
		return value.NewFloat(math.Nextafter(v.Float(), math.Inf(int(by))))
	case v.IsNull() || (next > v.Int()) != (by > 0):
		return v
	}
	return value.FromNumber(v.Type(), next)
}
