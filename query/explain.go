package query

import (
	"context"
	"fmt"
	"strings"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// Explain describes the plan, a line a fact, without running it.
func (p *Plan) Explain(ctx context.Context) (lines []string, err error) {
	defer catchInterruption(&err)

	switch {
	case len(p.reads) == 0:
		lines = append(lines, "read nothing: no row can match")
	case len(p.reads) > 1 && !p.endsOnly:
		lines = append(lines, fmt.Sprintf("union of %d reads", len(p.reads)))
	}

	for _, a := range p.reads {
		details, err := p.explainRead(ctx, a)
		if err != nil {
			return nil, err
		}
		lines = append(lines, p.readTitle(a))
		for _, line := range details {
			lines = append(lines, "  "+line)
		}
	}

	return append(lines, p.explainStages(ctx)...), nil
}

func (p *Plan) readTitle(a *access) string {
	table := sql.Quote(p.table.Name)
	title := "scan " + table
	switch {
	case a.index != nil:
		columns := list(len(a.index.Columns), ", ", func(i int) string {
			part := a.index.Columns[i]
			return p.columnName(part.Column) + when(part.Descending, " DESC")
		})
		title = fmt.Sprintf("index %s on %s (%s)", sql.Quote(a.index.Name), table, columns)
	case a.unique:
		title = "get " + table + " by row key"
	case a.narrow():
		title += " by row key"
	}

	return title + when(a.reverse, ", in reverse")
}

func (p *Plan) explainRead(ctx context.Context, a *access) ([]string, error) {
	var lines []string
	switch {
	case len(a.ranges) > 1:
		lines = append(lines, fmt.Sprintf("%d ranges: %s", len(a.ranges), p.describeBoxes(ctx, a)))
	case a.narrow():
		lines = append(lines, "range: "+p.describeBoxes(ctx, a))
	case a.index != nil:
		lines = append(lines, "range: the whole index")
	}

	if a.covered {
		lines = append(lines, "covered: the table is not read")
	} else if a.index != nil {
		lines = append(lines, "not covered: rows are fetched for "+p.uncovered(a))
	}
	if p.rowCache != nil && (a.fetches() || (a.index == nil && a.unique)) {
		lines = append(lines, "rows: through the row cache")
	}
	if a.filter != always {
		lines = append(lines, "filter: "+describeCond(ctx, a.filter, p.columnName, false))
	}

	switch {
	case a.scans():
		return append(lines, p.explainScan(ctx, a)...), nil
	case a.index == nil:
		return lines, nil
	}
	more, err := p.src.Describe(ctx, p.indexRead(a, a.ranges))
	return append(lines, more...), err
}

func (p *Plan) explainScan(ctx context.Context, a *access) []string {
	var lines []string
	if len(a.pushed.clauses) > 0 {
		lines = append(lines, "pushed down: "+describeCond(ctx, a.pushed.where, p.columnName, false))
	}
	if p.rowReader(a).KeysOnly() {
		lines = append(lines, "keys only: no cell's value is read")
	}
	if p.anyOrder(a) {
		lines = append(lines, "regions: side by side")
	}
	return lines
}

func (p *Plan) describeBoxes(ctx context.Context, a *access) string {
	return list(len(a.boxes), " OR ", func(i int) string {
		var tests []*cond
		for at, set := range a.boxes[i].sets[:a.boxes[i].depth] {
			if set != nil {
				tests = append(tests, newWithin(a.parts[at].Column, set))
			}
		}
		return describeCond(ctx, group(allOf, tests), p.columnName, false)
	})
}

func (p *Plan) uncovered(a *access) string {
	used := append([]bool(nil), p.needed...)
	a.filter.markSlots(used)
	var names []string
	for column := range used {
		if used[column] && !a.index.Covers(p.table, column) {
			names = append(names, p.columnName(column))
		}
	}
	return list(len(names), ", ", func(i int) string { return names[i] })
}

func (p *Plan) explainStages(ctx context.Context) []string {
	var lines []string
	method := map[bool]string{true: "in the order read", false: "in memory"}
	if g := p.grouping; g != nil {
		slotName := func(slot int) string { return p.describe(g.slots[slot]) }
		switch {
		case p.endsOnly:
			lines = append(lines, "aggregate: "+list(len(g.slots), ", ", slotName)+", from the first row of each read")
		case g.keys == 0:
			lines = append(lines, "aggregate: all rows")
		default:
			lines = append(lines, "group: "+list(g.keys, ", ", slotName)+", "+method[p.grouped])
		}

		if g.having != always {
			lines = append(lines, "having: "+describeCond(ctx, g.having, slotName, false))
		}
	}

	if p.distinct {
		lines = append(lines, "distinct: "+method[p.grouped && p.grouping == nil])
	}

	if len(p.order) > 0 {
		top := when(!p.ordered && p.limit < unlimited, fmt.Sprintf(", keeping the top %d", p.limit+p.offset))
		if p.presorted > 0 {
			top += ", until they are ahead by " + list(p.presorted, ", ", p.describeOrder)
		}
		lines = append(lines, "order: "+list(len(p.order), ", ", p.describeOrder)+", "+method[p.ordered]+top)
	}
	if p.limit < unlimited {
		lines = append(lines, fmt.Sprintf("limit: %d", p.limit))
	}
	if p.offset > 0 {
		lines = append(lines, fmt.Sprintf("offset: %d", p.offset))
	}

	return lines
}

func (p *Plan) describeOrder(i int) string {
	key := p.order[i]
	return p.describe(p.outputs[key.slot]) + when(key.descending, " DESC") +
		when(key.descending && key.nullsFirst, " NULLS FIRST") + when(!key.descending && !key.nullsFirst, " NULLS LAST")
}

func (p *Plan) columnName(column int) string { return sql.Quote(p.table.Columns[column].Name) }

func (p *Plan) describe(r ref) string {
	term := sql.Term{Kind: r.kind, Distinct: r.distinct, Operand: sql.Operand{Value: r.value}}
	if r.column >= 0 {
		term.Name = p.table.Columns[r.column].Name
	}
	term.Starred = r.kind == sql.Count && !r.distinct && r.value == value.NewInt(1)
	return term.String()
}

func when(holds bool, text string) string {
	if holds {
		return text
	}
	return ""
}

// list joins the first few of count items.
func list(count int, separator string, item func(int) string) string {
	const mostShown = 10
	items := make([]string, min(count, mostShown))
	for i := range items {
		items[i] = item(i)
	}
	if count > mostShown {
		items = append(items, fmt.Sprintf("... %d more", count-mostShown))
	}
	return strings.Join(items, separator)
}
