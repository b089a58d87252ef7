package query

import (
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
)

// unionDepth is how far into a condition the search for a union goes.
const unionDepth = 4

// piece is the share of a condition that one index, or the row key, answers.
type piece struct {
	index   *schema.Index
	choices []*cond
}

// union returns narrow reads that together answer an OR across different
// indexes, or nil if there are none or a scan would be quicker.
func (p *planner) union(where *cond) []*access {
	// A union has no order, so its reads are chosen without regard to one.
	unordered := *p
	unordered.goal = goal{needed: p.needed, sortsAnyway: true}
	var reads []*access
	fetched := 0.0
	for _, part := range unordered.split(where, unionDepth) {
		a := unordered.consider(part.index, combine(p.ctx, anyOf, part.choices...))
		if !a.narrow() {
			return nil
		}
		if a.fetches() && a.index.Layout.Rows > largeTable {
			fetched += p.shareOf(a)
		}

		a.grouped = len(p.group) == 0
		a.ordered = p.mayBeOrdered(a) && len(p.order) == 0
		reads = append(reads, a)
	}

	if fetched > largeShare && !p.stopsEarly(reads[0]) {
		return nil
	}
	return reads
}

// split cuts an OR, or a conjunction that has one, into pieces whose union it
// is, one for each index. It returns nil if some rows need a scan.
func (p *planner) split(c *cond, depth int) []piece {
	switch {
	case depth == 0:
		return nil
	case c.kind == anyOf:
		return p.splitAny(c.args, depth)
	}

	for i, arg := range c.args {
		if arg.kind != anyOf {
			continue
		}

		if pieces := p.splitAny(arg.args, depth); pieces != nil {
			for j, part := range pieces {
				args := slices.Clone(c.args)
				args[i] = combine(p.ctx, anyOf, part.choices...)
				pieces[j].choices = []*cond{combine(p.ctx, allOf, args...)}
			}
			return pieces
		}
	}

	return nil
}

func (p *planner) splitAny(choices []*cond, depth int) []piece {
	var pieces []piece
	for _, choice := range choices {
		poll(p.ctx)
		var found []piece
		if a := p.narrowest(choice, len(choices) <= mostOrs); a != nil {
			found = []piece{{a.index, []*cond{choice}}}
		} else if found = p.split(choice, depth-1); found == nil {
			return nil
		}

		for _, part := range found {
			if at := slices.IndexFunc(pieces, func(other piece) bool { return other.index == part.index }); at >= 0 {
				pieces[at].choices = append(pieces[at].choices, part.choices...)
			} else {
				pieces = append(pieces, part)
			}
		}
	}

	return pieces
}
