package query

import (
	"cmp"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

type condKind uint8

const (
	// within tests whether a slot's value lies in a set.
	within condKind = iota
	// other is any test that no set describes.
	other
	allOf
	anyOf
)

// cond is a bound condition without NOT, over the slots of a row. It is never
// changed once made. The args of allOf or anyOf are not of its own kind, and
// begin with those of kind within, at most one for each slot.
type cond struct {
	kind condKind
	slot int
	set  spans
	args []*cond
	test *test
}

var (
	always = &cond{kind: allOf}
	never  = &cond{kind: anyOf}
)

func constantCond(holds bool) *cond {
	if holds {
		return always
	}
	return never
}

func newWithin(slot int, set spans) *cond {
	switch {
	case len(set) == 0:
		return never
	case set[0].low == bottomCut && set[0].high == topCut:
		return always
	}
	return &cond{kind: within, slot: slot, set: set}
}

// combine joins conditions by allOf or anyOf, and simplifies the result.
func combine(ctx context.Context, kind condKind, conds ...*cond) *cond {
	poll(ctx)

	// An AND inside an AND, or an OR inside an OR, gives up its arguments.
	args := make([]*cond, 0, len(conds))
	for _, c := range conds {
		if c.kind == kind {
			args = append(args, c.args...)
		} else {
			args = append(args, c)
		}
	}

	// Sorting brings the sets of each slot together, to be merged into one.
	slices.SortStableFunc(args, polling(ctx, func(a, b *cond) int {
		return cmp.Or(cmp.Compare(min(a.kind, other), min(b.kind, other)), cmp.Compare(a.slot, b.slot))
	}))

	decisive := constantCond(kind == anyOf)
	kept := args[:0]
	for len(args) > 0 {
		c := args[0]
		run := 1
		for c.kind == within && run < len(args) && args[run].kind == within && args[run].slot == c.slot {
			run++
		}
		if run > 1 {
			c = newWithin(c.slot, mergeSets(ctx, kind, args[:run]))
		}
		args = args[run:]

		if c == decisive {
			return decisive
		}
		if c.kind != kind {
			kept = append(kept, c)
		}
	}

	return group(kind, kept)
}

// group joins args that need no simplifying.
func group(kind condKind, args []*cond) *cond {
	switch len(args) {
	case 0:
		return constantCond(kind == allOf)
	case 1:
		return args[0]
	}
	return &cond{kind: kind, args: args}
}

func mergeSets(ctx context.Context, kind condKind, conds []*cond) spans {
	if len(conds) == 1 {
		return conds[0].set
	}

	poll(ctx)
	if kind == allOf {
		half := len(conds) / 2
		return mergeSets(ctx, kind, conds[:half]).intersect(mergeSets(ctx, kind, conds[half:]))
	}

	var list []span
	for _, c := range conds {
		poll(ctx)
		list = append(list, c.set...)
	}
	return unite(ctx, list)
}

func (c *cond) holds(ctx context.Context, row []value.Value) bool {
	switch c.kind {
	case within:
		return c.set.contains(&row[c.slot])
	case other:
		return c.test.holds(ctx, row)
	}

	const testsPerPoll = 16
	decisive := c.kind == anyOf
	for i, arg := range c.args {
		if i%testsPerPoll == 0 {
			poll(ctx)
		}
		if arg.holds(ctx, row) == decisive {
			return decisive
		}
	}
	return !decisive
}

// weight is that of all the condition's sets.
func (c *cond) weight() int {
	weight := c.set.weight()
	for _, arg := range c.args {
		weight += arg.weight()
	}
	return weight
}

// conjuncts yields the conditions that must all hold.
func (c *cond) conjuncts(yield func(*cond) bool) {
	if c.kind != allOf {
		yield(c)
		return
	}
	for _, arg := range c.args {
		if !yield(arg) {
			return
		}
	}
}

// keep returns the conjuncts that pass a test.
func (c *cond) keep(wanted func(*cond) bool) *cond {
	var kept []*cond
	for part := range c.conjuncts {
		if wanted(part) {
			kept = append(kept, part)
		}
	}
	return group(allOf, kept)
}

// setOf returns the set that the condition confines a slot to, or nil.
func (c *cond) setOf(slot int) spans {
	for part := range c.conjuncts {
		if part.kind != within {
			break
		}
		if part.slot == slot {
			return part.set
		}
	}
	return nil
}

// fixes reports whether the condition allows a slot only one value.
func (c *cond) fixes(slot int) bool {
	set := c.setOf(slot)
	return len(set) == 1 && set[0].isPoint()
}

// everySlot reports whether each slot that the condition reads passes a test.
func (c *cond) everySlot(passes func(slot int) bool) bool {
	switch c.kind {
	case within:
		return passes(c.slot)
	case other:
		left, right := &c.test.left, &c.test.right
		return (left.constant() || passes(left.slot)) && (right.constant() || passes(right.slot))
	}

	for _, arg := range c.args {
		if !arg.everySlot(passes) {
			return false
		}
	}
	return true
}

func (c *cond) markSlots(used []bool) {
	c.everySlot(func(slot int) bool {
		used[slot] = true
		return true
	})
}

// operand is a slot of a row or, with a negative slot, a constant.
type operand struct {
	slot  int
	typ   value.Type
	value value.Value
}

func (o *operand) constant() bool { return o.slot < 0 }

func (o *operand) in(row []value.Value) value.Value {
	if o.constant() {
		return o.value
	}
	return row[o.slot]
}

// test is a comparison of two slots, or a LIKE.
type test struct {
	op          sql.Op
	left, right operand
	// The rest is for LIKE. The pattern is compiled if right is constant.
	negated bool
	escape  string
	pattern pattern
}

func (t *test) holds(ctx context.Context, row []value.Value) bool {
	left := t.left.in(row)
	right := t.right.in(row)
	switch {
	case left.IsNull() || right.IsNull():
		return false
	case t.op != sql.Like:
		return satisfies(t.op, value.Compare(left, right))
	case t.right.constant():
		return t.pattern.matches(ctx, left.Text()) != t.negated
	}

	poll(ctx)
	return compilePattern(right.Text(), t.escape).matches(ctx, left.Text()) != t.negated
}

func satisfies(op sql.Op, order int) bool {
	switch op {
	case sql.Equal:
		return order == 0
	case sql.NotEqual:
		return order != 0
	case sql.Less:
		return order < 0
	case sql.LessOrEqual:
		return order <= 0
	case sql.Greater:
		return order > 0
	}

	return order >= 0
}
