package query

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// grouper is the stage for GROUP BY, aggregates and HAVING. If a group's rows
// come together it holds one group at a time, and otherwise all of them.
type grouper struct {
	*grouping
	ctx    context.Context
	plan   *Plan
	from   stage
	memory *budget
	// spent is this stage's share of the budget.
	spent int

	// current is the group of the latest row, a slot an accumulator.
	current []accumulator
	// groups holds them all by their encoded keys, and finished lists the keys
	// that are yet to be yielded.
	groups   map[string][]accumulator
	finished []string
	// counted holds the values that DISTINCT aggregates have taken in.
	counted map[countedValue]struct{}
	drained bool

	key      []byte
	row, out []value.Value
}

type countedValue struct {
	by    *accumulator
	value value.Value
}

func newGrouper(ctx context.Context, p *Plan, from stage, memory *budget) *grouper {
	g := &grouper{grouping: p.grouping, ctx: ctx, plan: p, from: from, memory: memory, row: make([]value.Value, len(p.grouping.slots))}
	if !p.grouped {
		g.groups = map[string][]accumulator{}
	}
	return g
}

func (g *grouper) next(want int) ([]value.Value, error) {
	g.out = g.out[:0]
	for len(g.out) == 0 && !g.drained {
		if err := g.consume(want); err != nil {
			return nil, err
		}
	}

	for ; len(g.finished) > 0 && len(g.out) < batchRows*len(g.take); g.finished = g.finished[1:] {
		poll(g.ctx)
		if err := g.yield(g.groups[g.finished[0]]); err != nil {
			return nil, err
		}
	}
	return g.out, nil
}

// consume takes in one batch of rows.
func (g *grouper) consume(want int) error {
	const leastRows = 64
	switch {
	case g.plan.endsOnly:
		want = 1
	case g.groups != nil || g.keys == 0:
		want = unlimited
	default:
		want = max(want, leastRows)
	}

	batch, err := g.from.next(want)
	if err != nil {
		return err
	}

	last := len(batch) == 0
	for width := len(g.plan.inputs); len(batch) > 0; batch = batch[width:] {
		poll(g.ctx)
		if err := g.find(batch[:width]); err != nil {
			return err
		}
		if err := g.accumulate(batch[:width]); err != nil {
			return err
		}
	}

	if last {
		return g.finish()
	}
	return nil
}

// find makes the row's group the current one.
func (g *grouper) find(row []value.Value) error {
	same := g.current != nil
	for i := 0; same && i < g.keys; i++ {
		same = g.current[i].value == row[i]
	}

	switch {
	case same:
		return nil
	case g.groups != nil: // groups come in any order
		g.key = appendRowKey(g.key[:0], row[:g.keys])
		g.current = g.groups[string(g.key)]
		if g.current != nil {
			return nil
		}
		g.current = make([]accumulator, len(g.slots))
		g.groups[string(g.key)] = g.current
		return g.spend(g.begin(row) + len(g.key) + 2*mapEntrySize)
	case g.current == nil:
		g.current = make([]accumulator, len(g.slots))
	default: // groups come one after another, so the last is complete
		if err := g.yield(g.current); err != nil {
			return err
		}
		clear(g.current)
		g.memory.refund(g.spent)
		g.counted = nil
		g.spent = 0
	}

	g.begin(row)
	return nil
}

// begin fills the current group's plain slots, and returns the group's size.
func (g *grouper) begin(row []value.Value) int {
	size := len(g.slots) * accumulatorSize
	for i := range g.slots {
		if !g.slots[i].aggregate() {
			g.current[i].value = row[i].Clone()
			size += len(row[i].Text())
		}
	}
	return size
}

func (g *grouper) accumulate(row []value.Value) error {
	for i := g.keys; i < len(g.slots); i++ {
		slot := &g.slots[i]
		a := &g.current[i]
		v := &row[i]
		if !slot.aggregate() || v.IsNull() {
			continue
		}

		grown := 0
		if slot.distinct && slot.kind != sql.Min && slot.kind != sql.Max {
			if _, met := g.counted[countedValue{a, *v}]; met {
				continue
			}
			if g.counted == nil {
				g.counted = map[countedValue]struct{}{}
			}
			g.counted[countedValue{a, v.Clone()}] = struct{}{}
			grown = mapEntrySize + valueSize + len(v.Text())
		}

		// A new least or greatest value must not keep the whole batch alive.
		old := a.value
		a.add(slot.kind, v)
		if a.value != old {
			a.value = a.value.Clone()
			if g.groups != nil {
				grown = len(a.value.Text()) - len(old.Text())
			}
		}

		if grown != 0 {
			if err := g.spend(grown); err != nil {
				return err
			}
		}
	}

	return nil
}

func (g *grouper) spend(bytes int) error {
	g.spent += bytes
	if g.whole {
		return g.memory.spend(bytes, "DISTINCT")
	}
	return g.memory.spend(bytes, "GROUP BY")
}

func (g *grouper) finish() error {
	g.drained = true
	switch {
	case g.groups != nil:
		g.finished = slices.AppendSeq(make([]string, 0, len(g.groups)), maps.Keys(g.groups))
		sortFunc(g.ctx, g.finished, strings.Compare)
		return nil
	case g.current == nil && !g.whole:
		return nil
	case g.current == nil:
		g.current = make([]accumulator, len(g.slots))
		for i, slot := range g.slots {
			if !slot.aggregate() {
				g.current[i].value = slot.value
			}
		}
	}

	return g.yield(g.current)
}

// yield appends a group's outputs, if it passes HAVING.
func (g *grouper) yield(group []accumulator) error {
	for i := range g.slots {
		var fits bool
		if g.row[i], fits = group[i].result(g.slots[i].kind, g.plan.inputs[i].typeIn(g.plan.table)); !fits {
			return refusal(fmt.Sprintf("integer overflow: %s does not fit a 64-bit INTEGER", g.plan.describe(g.slots[i])))
		}
	}

	if g.having.holds(g.ctx, g.row) {
		for _, slot := range g.take {
			g.out = append(g.out, g.row[slot])
		}
	}
	return nil
}

// appendRowKey encodes values so that equal rows, and only those, have equal keys.
func appendRowKey(dst []byte, row []value.Value) []byte {
	for _, v := range row {
		dst = keycodec.Append(dst, v, false)
	}
	return dst
}
