package query

import (
	"context"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

const defaultSortMemory = 64 << 20

// Options adjust how a query is answered, never what the answer is.
type Options struct {
	// NoIndex leaves secondary indexes unused; rows are still read by their key.
	NoIndex bool
	// SortMemory is the most bytes that one query's sort, grouping and DISTINCT
	// may hold. Zero is 64 MiB.
	SortMemory int64
	// NoRowCache leaves the Source's RowCache unused.
	NoRowCache bool
}

// Plan is a SELECT that is ready to run, any number of times.
type Plan struct {
	selection
	src Source
	// rowCache is nil if rows are not to be taken from it.
	rowCache   RowCache
	table      *schema.Table
	sortMemory int64
	// inputs are what is taken from each row read, and needed marks their columns.
	inputs []ref
	needed []bool
	// reads together yield the rows for which where holds.
	reads []*access
	// index names the indexes that they use.
	index  string
	sizing sizing
	// ordered and grouped say that the rows come as ORDER BY, and as GROUP BY or
	// DISTINCT, want them.
	ordered, grouped bool
	// presorted counts the leading keys of ORDER BY that the rows come by, if not all.
	presorted int
	// endsOnly says that the first row of each read decides MIN and MAX.
	endsOnly bool

	readsRoom [1]*access
}

// NewPlan binds a SELECT to its table and chooses how to read it. It never
// changes sel, and any error but the context's is the statement's fault.
func NewPlan(ctx context.Context, src Source, table *schema.Table, sel *sql.Select, params []value.Value, opts Options) (_ *Plan, err error) {
	defer catchInterruption(&err)

	p := &Plan{src: src, table: table}
	if err := p.bind(ctx, table, sel, params); err != nil {
		return nil, err
	}
	p.chooseReads(ctx, opts)
	return p, nil
}

// Columns returns the names of the result's columns, which must not be changed.
func (p *Plan) Columns() []string { return p.names }

func (p *Plan) chooseReads(ctx context.Context, opts Options) {
	if opts.SortMemory <= 0 {
		opts.SortMemory = defaultSortMemory
	}
	p.sortMemory = opts.SortMemory
	if p.table.RowCache.Readable() && !opts.NoRowCache {
		p.rowCache, _ = p.src.(RowCache)
	}

	p.setInputs()
	chooser := planner{ctx: ctx, src: p.src, table: p.table, opts: opts, goal: p.goal(), sizing: &p.sizing}
	p.reads = chooser.choose(p.readsRoom[:0], p.where)

	p.ordered, p.grouped = true, true
	for _, a := range p.reads {
		p.ordered = p.ordered && a.ordered
		p.grouped = p.grouped && a.grouped
	}

	if len(p.reads) == 1 {
		p.notePresorted(p.reads[0].presorted)
		if end, both := p.ends(); end != nil && p.ordered {
			p.readEnds(chooser.consider(p.reads[0].index, combine(ctx, allOf, p.reads[0].where, newWithin(end.column, notNull))), both)
		}
	}

	p.reads = slices.DeleteFunc(p.reads, func(a *access) bool { return len(a.keyRanges(ctx)) == 0 })
	p.index = p.indexNames()
	for _, a := range p.reads {
		if a.scans() && a.filter != always {
			a.pushed = pushDown(ctx, p.table, a.filter, mostPushedTests)
		}
	}
}

// notePresorted takes a count of keys that leaves out those that the condition fixes.
func (p *Plan) notePresorted(keys int) {
	for ; keys > 0; p.presorted++ {
		if !p.where.fixes(p.outputs[p.order[p.presorted].slot].column) {
			keys--
		}
	}
}

// readEnds answers MIN or MAX from the first row of a read, and both from two reads.
func (p *Plan) readEnds(first *access, both bool) {
	p.endsOnly = true
	p.reads[0] = first
	if both {
		last := *first
		last.reverse = !first.reverse
		p.reads = append(p.reads, &last)
	}
}

func (p *Plan) setInputs() {
	p.inputs = p.outputs
	if p.grouping != nil {
		p.inputs = make([]ref, max(1, len(p.grouping.slots)))
		p.inputs[0].column = -1 // a row must have some width to be counted
		for i := range p.grouping.slots {
			p.inputs[i] = p.grouping.slots[i].argument()
		}
	}

	p.needed = make([]bool, len(p.table.Columns))
	for i := range p.inputs {
		if column := p.inputs[i].column; column >= 0 {
			p.needed[column] = true
		}
	}
}

func (p *Plan) goal() goal {
	g := goal{needed: p.needed, aggregates: p.grouping != nil, distinct: p.distinct, limited: p.limit < unlimited}
	var together []ref
	switch end, _ := p.ends(); {
	case end != nil:
		g.limited = true
		if !p.where.fixes(end.column) {
			g.order = []sortKey{{slot: end.column, descending: end.kind == sql.Max, nullsFirst: end.kind == sql.Min}}
		}
	case g.aggregates:
		together = p.grouping.slots[:p.grouping.keys]
		g.limited = g.limited && len(together) > 0
	case p.distinct:
		together = p.outputs
	}

	for _, r := range together {
		if r.kind == sql.Column && !p.where.fixes(r.column) && !slices.Contains(g.group, r.column) {
			g.group = append(g.group, r.column)
		}
	}

	for _, key := range p.order {
		r := &p.outputs[key.slot]
		if r.aggregate() {
			g.order = nil
			g.sortsAnyway = true
			break
		}
		key.slot = r.column
		if !p.where.fixes(r.column) {
			g.order = append(g.order, key)
		}
	}

	return g
}

// ends returns an aggregate if the query has none but the MIN or the MAX, or both,
// of one column over all rows.
func (p *Plan) ends() (end *ref, both bool) {
	if p.grouping == nil || !p.grouping.whole {
		return nil, false
	}

	for i := range p.grouping.slots {
		switch r := &p.grouping.slots[i]; {
		case r.kind == sql.Constant:
		case r.column < 0 || (r.kind != sql.Min && r.kind != sql.Max) || (end != nil && r.column != end.column):
			return nil, false
		case end == nil:
			end = r
		default:
			both = both || r.kind != end.kind
		}
	}

	return end, both
}

// expected guesses after how many keys a read will stop; zero is at its end.
func (p *Plan) expected(a *access) int {
	const mostWorthSaying, leastIfUnsure = 1 << 24, 64
	rows := p.limit + p.offset
	switch {
	case p.endsOnly:
		rows = 1
	case (!p.ordered && p.presorted == 0) || rows > mostWorthSaying || (p.grouping != nil && p.grouping.keys == 0):
		return 0
	}

	// A store that filters counts the rows that pass, and would search far for spare ones.
	rejects := a.filter != always && len(a.pushed.clauses) == 0
	if rejects || p.presorted > 0 || p.distinct || (p.grouping != nil && !p.endsOnly) {
		return max(4*rows, leastIfUnsure)
	}
	return rows
}

// anyOrder reports whether a scan's rows may come in any order. Pages that LIMIT cuts
// must not overlap and a sort leaves ties as they came, so those keep the key's order.
// So does a plain listing, which is repeatable that way and waits on its reader anyhow.
func (p *Plan) anyOrder(a *access) bool {
	switch {
	case p.endsOnly || a.reverse:
		return false
	case p.grouping != nil:
		return p.grouping.whole || !p.grouped
	case p.limit < unlimited || p.offset > 0 || len(p.order) > 0 || (p.distinct && p.grouped):
		return false
	}
	return a.filter != always || p.distinct
}

func (p *Plan) indexNames() string {
	if len(p.reads) == 1 && p.reads[0].index != nil {
		return p.reads[0].index.Name
	}

	var names []string
	for _, a := range p.reads {
		if a.index != nil && !slices.Contains(names, a.index.Name) {
			names = append(names, a.index.Name)
		}
	}
	return strings.Join(names, ",")
}

func (p *Plan) indexRead(a *access, ranges []store.Range) IndexRead {
	return IndexRead{Table: p.table, Index: a.index, Ranges: ranges, Reverse: a.reverse, Expect: p.expected(a)}
}

// rowReader returns a decoder of the columns that a read needs of the table's rows. It
// may be shared, so it is used through a copy.
func (p *Plan) rowReader(a *access) *schema.Reader {
	if a.sharedRows != nil {
		return a.sharedRows
	}

	wanted := slices.Clone(p.needed)
	a.filter.markSlots(wanted)
	if a.index != nil {
		for _, part := range a.index.Columns {
			wanted[part.Column] = true
		}
	}

	for part := range a.where.conjuncts {
		if part.kind == within && !part.set.holdsNull() && wanted[part.slot] && !p.table.InKey(part.slot) {
			return p.table.NewSparseReader(wanted)
		}
	}
	return p.table.NewReader(wanted)
}
