package query

import (
	"cmp"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

const (
	// Fetching rows one by one loses to a scan once they are more than largeShare
	// of a table of more than largeTable rows.
	largeTable = 100_000
	largeShare = 0.25
	// A read is small with at most smallRead entries, and smallShare of its index.
	smallRead  = 2000
	smallShare = 0.01
	// clearGap is a ratio of two shares that their roughness does not explain.
	clearGap = 8
	// fetchCost is about how many entries can be read in the time to fetch a row.
	fetchCost = 16
	// sortedRowSize guesses what a row costs a sort.
	sortedRowSize = 192
)

// goal is what a query would gain from, beyond finding its rows.
type goal struct {
	// needed marks the columns that it reads, those of its condition aside.
	needed []bool
	// order and group are by columns that the condition does not fix.
	order []sortKey
	group []int
	// sortsAnyway says that no order of reading gives the order wanted.
	sortsAnyway bool
	// aggregates wait for a group's last row; distinct rows need not.
	aggregates, distinct bool
	limited              bool
}

// planner chooses among the ways to read a table. It does no I/O beyond Share.
type planner struct {
	ctx   context.Context
	src   Source
	table *schema.Table
	opts  Options
	goal
	sizing *sizing
}

// sizing notes what the Source's estimates, which vary with the values in a condition,
// had to do with a choice.
type sizing struct {
	// compared says that reads were weighed against each other.
	compared bool
	// foundSmall and foundLarge say how a read did against largeShare.
	foundSmall, foundLarge bool
}

// choose appends the reads whose rows together are those for which where holds.
func (p *planner) choose(reads []*access, where *cond) []*access {
	if where == never {
		return reads
	}

	// A union is worth its several reads if each has an equality and no single read does.
	best := p.narrowest(where, true)
	if best == nil || best.equalities == 0 {
		union := p.union(where)
		if len(union) > 0 && (best == nil || !slices.ContainsFunc(union, func(a *access) bool { return a.equalities == 0 })) {
			return append(reads, union...)
		}
	}

	if best == nil {
		best = p.widest(where, true)
	}
	return append(reads, p.reconsider(best))
}

// reconsider gives up a read that turns out to take in much of the table.
func (p *planner) reconsider(a *access) *access {
	if a.index == nil || a.unique || p.stopsEarly(a) {
		return a
	}

	// If many rows match, an index in the wanted order reaches LIMIT sooner.
	if p.limited && a.narrow() && p.wantsOrder() {
		if wide := p.widest(a.where, true); wide.index != nil && p.stopsEarly(wide) && p.takesInMuch(a) {
			return wide
		}
	}

	// Only fetching the rows of much of a table is slower than reading all of it.
	large := a.index.Layout.Rows > largeTable
	if a.covered || (!large && !p.aggregates) || !p.takesInMuch(a) {
		return a
	}

	// A scan loses the index's order, so the rows must then fit the sort.
	wide := p.widest(a.where, false)
	sortFits := !a.ordered || len(p.order) == 0 || p.shareOf(a)*float64(a.index.Layout.Rows)*sortedRowSize < float64(p.opts.SortMemory)
	if wide.index != nil || (large && sortFits) {
		return wide
	}
	return a
}

func (p *planner) usable(index *schema.Index) bool {
	return !p.opts.NoIndex && index.State == schema.Ready
}

func (p *planner) consider(index *schema.Index, where *cond) *access {
	a := newAccess(p.ctx, p.table, index, where)
	if index != nil {
		a.covered = a.covers(a.filter)
		for column, needed := range p.needed {
			a.covered = a.covered && (!needed || index.Covers(p.table, column))
		}
	}

	a.grouped = a.groups(p.group)
	if p.mayBeOrdered(a) {
		switch keys, reverse := a.sorts(p.order); {
		case keys == len(p.order):
			a.ordered, a.reverse = true, reverse
		case keys > 0 && p.limited:
			a.presorted, a.reverse = keys, reverse
		}
	}

	return a
}

// mayBeOrdered reports whether the order of a read survives to the result.
func (p *planner) mayBeOrdered(a *access) bool { return !p.sortsAnyway && (a.grouped || !p.aggregates) }

func (p *planner) wantsOrder() bool { return len(p.order) > 0 || len(p.group) > 0 }

// helps reports whether a read's order saves a sort or a table of groups.
func (p *planner) helps(a *access) bool {
	return (a.ordered && len(p.order) > 0) || p.nearlyOrdered(a) || (a.grouped && len(p.group) > 0)
}

func (p *planner) stopsEarly(a *access) bool { return (p.limited && a.ordered) || p.nearlyOrdered(a) }

// nearlyOrdered reports whether it pays to read up to LIMIT and through the ties
// there. Texts and booleans tie too often to fetch every row on the chance.
func (p *planner) nearlyOrdered(a *access) bool {
	if a.presorted == 0 {
		return false
	}
	last := p.table.Columns[p.order[a.presorted-1].slot].Type
	return !a.fetches() || last.Numeric() || last == value.Timestamp
}

// narrowest returns the best read that where narrows, or nil.
func (p *planner) narrowest(where *cond, askShare bool) *access {
	var best *access
	try := func(index *schema.Index, leading int) {
		poll(p.ctx)
		if where.everySlot(func(column int) bool { return column != leading }) {
			return
		}
		if a := p.consider(index, where); a.narrow() && (best == nil || p.compare(a, best, askShare) > 0) {
			best = a
		}
	}

	try(nil, p.table.Key[0])
	for _, index := range p.table.Indexes {
		if p.usable(index) {
			try(index, index.Columns[0].Column)
		}
	}
	return best
}

// compare is positive if a is the better of two narrow reads.
func (p *planner) compare(a, b *access, askShare bool) int {
	if a.unique || b.unique {
		return cmp.Or(prefer(a.unique, b.unique), cmp.Compare(directness(a), directness(b)))
	}

	if askShare {
		if order := prefer(p.knownBetter(a, b), p.knownBetter(b, a)); order != 0 {
			return order
		}
	}
	if order := cmp.Compare(a.equalities, b.equalities); order != 0 {
		return order
	}

	// A measured share is set against a guess only if neither read has an equality.
	costA := guessShare(a)
	costB := guessShare(b)
	if askShare && (a.equalities == 0 || (a.index != nil && b.index != nil)) {
		shareA := p.shareOf(a)
		shareB := p.shareOf(b)
		if a.equalities == 0 || (a.hasShare && b.hasShare) {
			costA, costB = shareA, shareB
		}
	}

	const limitSaves = 5
	if p.stopsEarly(a) {
		costA /= limitSaves
	}
	if p.stopsEarly(b) {
		costB /= limitSaves
	}

	// Shares are rough, so only a clear difference decides.
	return cmp.Or(prefer(2*costA < costB, 2*costB < costA), cmp.Compare(directness(a), directness(b)),
		cmp.Compare(a.depth, b.depth), prefer(p.helps(a), p.helps(b)), prefer(a.ordered, b.ordered), cmp.Compare(costB, costA))
}

// knownBetter reports whether the sizes on record speak so clearly for index read
// a that the conditions' form does not matter: an equality may hold for half the table.
// Only an auto index records the size of each set.
func (p *planner) knownBetter(a, b *access) bool {
	sized := func(a *access) bool { return a.index != nil && a.index.Granularity.Auto() }
	if !sized(a) || (p.stopsEarly(b) && !p.stopsEarly(a)) {
		return false
	}

	share := p.shareOf(a)
	switch {
	case !a.hasShare:
		return false
	case b.index == nil:
		// Nothing says how many rows share the start of a row key, and a small read cannot lose much.
		return share <= smallShare && share*float64(a.index.Layout.Rows) <= smallRead && (b.depth == 1 || a.equalities >= b.equalities)
	case a.fetches() && b.covered:
		share *= fetchCost
	}

	return sized(b) && share*clearGap < p.shareOf(b) && b.hasShare
}

func prefer(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

// directness ranks a covering index, which can be cached, above the table, and
// that above an index that leads to the table.
func directness(a *access) int {
	return prefer(a.covered, a.fetches())
}

func (p *planner) takesInMuch(a *access) bool {
	much := p.estimate(a) > largeShare
	p.sizing.foundLarge = p.sizing.foundLarge || (much && a.shareAsked)
	p.sizing.foundSmall = p.sizing.foundSmall || !much
	return much
}

// shareOf is estimate, for weighing one read against another.
func (p *planner) shareOf(a *access) float64 {
	p.sizing.compared = true
	return p.estimate(a)
}

// estimate returns the Source's estimate of how much a read takes in, or a guess.
func (p *planner) estimate(a *access) float64 {
	if !a.shareAsked && a.index != nil && a.narrow() {
		a.shareAsked, a.hasShare = true, true
		if len(a.keyRanges(p.ctx)) > 0 {
			a.share, a.hasShare = p.src.Share(p.ctx, a.index, a.ranges)
		}
	}
	if a.hasShare {
		return a.share
	}

	return guessShare(a)
}

// guessShare stays within largeShare, so a guess alone never gives up an index.
func guessShare(a *access) float64 {
	switch {
	case !a.narrow():
		return 1
	case a.equalities > 0:
		return 0.01
	}

	for _, b := range a.boxes {
		if set := b.sets[0]; set[0].low == afterNull || set[len(set)-1].high == topCut {
			return largeShare
		}
	}
	return 0.1
}

// widest returns the best read that need not be narrow: an index that covers an
// aggregate or gives an order, or else a scan.
func (p *planner) widest(where *cond, mayFetch bool) *access {
	best := p.consider(nil, where)
	for _, index := range p.table.Indexes {
		if !p.usable(index) {
			continue
		}
		a := p.consider(index, where)
		if (a.covered && (p.aggregates || p.distinct || a.narrow())) || (p.helps(a) && (a.covered || mayFetch)) {
			if p.compareWide(a, best) > 0 {
				best = a
			}
		}
	}

	return best
}

func (p *planner) compareWide(a, b *access) int {
	quick := func(a *access) bool {
		return p.stopsEarly(a) && p.helps(a) && (!p.aggregates || a.covered || a.filter == always)
	}
	width := func(a *access) int {
		if a.index == nil {
			return 0
		}
		return len(a.index.Columns) + len(a.index.Include)
	}

	return cmp.Or(prefer(quick(a), quick(b)), prefer(quick(a) && a.ordered, quick(b) && b.ordered),
		prefer(a.covered, b.covered), prefer(p.helps(a), p.helps(b)),
		prefer(a.narrow(), b.narrow()), cmp.Compare(width(b), width(a)))
}
