package query

import (
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
)

const (
	// crossBudget is how much more a cross product may weigh than a small multiple
	// of what the statement spelled out. Past it the ranges are made wider, and the
	// filter does the rest.
	crossBudget = 20_000
	// mostOrs is how many ORs of one conjunction may narrow its ranges.
	mostOrs = 16
	// mostOrDepth is how far inside other ORs one may lie and still do so.
	mostOrDepth = 8
)

// keyParts are the columns that make up a key, in order. A column of both an
// index and the primary key comes twice; its second place is an echo.
type keyParts []schema.IndexColumn

func (k keyParts) position(column int) int {
	return slices.IndexFunc(k, func(part schema.IndexColumn) bool { return part.Column == column })
}

func (k keyParts) echo(at int) bool { return k.position(k[at].Column) < at }

// box is the rows whose key parts each lie in a set; a nil set is any value.
type box struct {
	sets []spans
	// depth is how many leading parts the key ranges account for.
	depth int
}

// size is how many things a list has, and their total weight.
type size struct{ count, weight int }

func (s size) times(other size) size {
	return size{s.count * other.count, s.count*other.weight + other.count*s.weight}
}

func sizeOf(ctx context.Context, boxes []box) size {
	total := size{count: len(boxes)}
	for _, b := range boxes {
		poll(ctx)
		for _, set := range b.sets {
			total.weight += set.weight()
		}
	}
	return total
}

// boxesOf returns boxes that hold every row for which c holds, and whether
// they hold no others. It looks depth levels of OR into c.
func (k keyParts) boxesOf(ctx context.Context, c *cond, budget, depth int) (boxes []box, exact bool) {
	poll(ctx)
	if c.kind == anyOf {
		return k.boxesOfAny(ctx, c.args, budget, depth)
	}

	sets := make([]spans, len(k))
	ors := 0
	boxes = []box{{sets: sets}}
	exact = true
	for part := range c.conjuncts {
		// Sets come first among the conjuncts, so there is still only one box.
		if at := k.position(part.slot); part.kind == within && at >= 0 {
			sets[at] = part.set
			continue
		}
		if part.kind != anyOf || ors == mostOrs || depth == 0 {
			exact = false
			continue
		}

		// An OR multiplies the boxes by its choices, unless one of those is any row.
		choices, tight := k.boxesOfAny(ctx, part.args, budget/(len(c.args)-1), depth)
		if len(choices) == 1 && choices[0].unbounded() {
			exact = false
			continue
		}
		var whole bool
		boxes, whole = cross(ctx, boxes, choices, budget+len(k)*c.weight())
		exact = exact && tight && whole
		ors++
	}

	return boxes, exact
}

func (k keyParts) boxesOfAny(ctx context.Context, choices []*cond, budget, depth int) (boxes []box, exact bool) {
	exact = true
	for _, choice := range choices {
		more, tight := k.boxesOf(ctx, choice, budget/len(choices), depth-1)
		if len(more) == 1 && more[0].unbounded() {
			return more, false
		}
		boxes = append(boxes, more...)
		exact = exact && tight
	}

	return boxes, exact
}

func (b box) unbounded() bool {
	return !slices.ContainsFunc(b.sets, func(set spans) bool { return set != nil })
}

// cross intersects two lists of boxes. If the product would weigh too much it
// widens the second list, never the first, and reports false.
func cross(ctx context.Context, first, second []box, mostWeight int) (both []box, exact bool) {
	if len(second) == 0 {
		return nil, true
	}

	exact = sizeOf(ctx, first).times(sizeOf(ctx, second)).weight <= mostWeight
	if !exact {
		second = []box{hull(ctx, second)}
		if sizeOf(ctx, first).times(sizeOf(ctx, second)).weight > mostWeight {
			return first, false
		}
	}

	for _, a := range first {
		for _, b := range second {
			poll(ctx)
			if shared, ok := a.intersect(b); ok {
				both = append(both, shared)
			}
		}
	}
	return both, exact
}

func (b box) intersect(other box) (shared box, ok bool) {
	shared.sets = slices.Clone(b.sets)
	for at, set := range other.sets {
		if set == nil {
			continue
		}
		if b.sets[at] != nil {
			if set = set.intersect(b.sets[at]); len(set) == 0 {
				return box{}, false
			}
		}
		shared.sets[at] = set
	}

	return shared, true
}

// hull returns the least box that holds all the boxes.
func hull(ctx context.Context, boxes []box) box {
	outer := box{sets: make([]spans, len(boxes[0].sets))}
	for at := range outer.sets {
		if slices.ContainsFunc(boxes, func(b box) bool { return b.sets[at] == nil }) {
			continue
		}
		var list []span
		for _, b := range boxes {
			poll(ctx)
			list = append(list, b.sets[at]...)
		}
		outer.sets[at] = unite(ctx, list)
	}

	return outer
}
