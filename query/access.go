package query

import (
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// access is one way to read the rows for which a condition holds: through an
// index or, with none, from the table itself.
type access struct {
	table *schema.Table
	index *schema.Index
	where *cond
	parts keyParts
	boxes []box
	// filter is what remains of where once a row lies in the ranges.
	filter *cond
	// depth is how many leading parts every range accounts for, and equalities
	// how many columns among them have listed values.
	depth, equalities int
	// canonical says that the table's row keys are keycodec's.
	canonical bool
	// unique says that each range fixes the whole primary key.
	unique bool
	// covered says that no row has to be fetched for an entry.
	covered bool
	// ordered and grouped say which of the query's goals the key's order meets.
	ordered, grouped, reverse bool
	// presorted counts the leading keys of an order that it meets only in part.
	presorted int

	// ranges and share are worked out only when asked for.
	ranges               []store.Range
	share                float64
	shareAsked, hasShare bool
	// pushed is the part of a scan's filter that the store applies.
	pushed pushdown
	// sharedRows is set for a template's read, so that no run has to make it.
	sharedRows *schema.Reader
}

func newAccess(ctx context.Context, table *schema.Table, index *schema.Index, where *cond) *access {
	a := &access{table: table, index: index, where: where, parts: partsOf(table, index), canonical: table.Codec().CanonicalKeys()}
	var exact bool
	a.boxes, exact = a.parts.boxesOf(ctx, where, crossBudget, mostOrDepth)

	// The read is as narrow as its widest box, and exact if no box has a set left over.
	a.unique = true
	a.depth = len(a.parts)
	a.equalities = len(a.parts)
	for i := range a.boxes {
		poll(ctx)
		b := &a.boxes[i]
		a.measure(b)
		exact = exact && box{sets: b.sets[b.depth:]}.unbounded()
	}

	switch {
	case a.rawKeys():
		a.filter = where
	case exact:
		a.filter = always
	default:
		a.filter = where.keep(func(c *cond) bool { return c.kind != within || a.parts[:a.depth].position(c.slot) < 0 })
	}
	return a
}

// partsOf returns the columns of the keys that a read goes through. An entry's key
// ends with its row's, which continues its order only if that is canonical.
func partsOf(table *schema.Table, index *schema.Index) keyParts {
	var indexed keyParts
	if index != nil {
		indexed = index.Columns
		if !table.Codec().CanonicalKeys() {
			return indexed
		}
	}

	parts := append(make(keyParts, 0, len(indexed)+len(table.Key)), indexed...)
	for _, column := range table.Key {
		parts = append(parts, schema.IndexColumn{Column: column})
	}
	return parts
}

// measure sets how deep a box's ranges go: through the parts that have listed
// values, and one more.
func (a *access) measure(b *box) {
	total := size{count: 1}
	spelled := 0
	equalities := 0
	listed := 0
	for at, set := range b.sets {
		if a.parts.echo(at) {
			listed++
			continue
		}

		// Each part multiplies the ranges, which may not far outweigh the statement.
		factor := size{len(set), set.weight()}
		spelled += factor.weight
		tooMany := total.times(factor).weight > crossBudget/len(a.boxes)+(at+1)*spelled
		if set == nil || tooMany || (a.rawKeys() && !rawPartBounds(a.table, at, set)) {
			break
		}

		total = total.times(factor)
		b.depth = at + 1
		if !set.allPoints() {
			break
		}
		equalities++
		listed++
	}

	a.depth = min(a.depth, b.depth)
	a.equalities = min(a.equalities, equalities)

	endsKey := a.canonical || (a.index == nil && rawKeyEnds(a.table))
	a.unique = a.unique && listed == len(a.parts) && endsKey
}

// rawKeys reports whether the keys read are in another program's encoding.
func (a *access) rawKeys() bool { return a.index == nil && !a.canonical }

// narrow reports whether the ranges leave anything out.
func (a *access) narrow() bool { return a.depth > 0 }

func (a *access) scans() bool { return a.index == nil && !a.unique }

func (a *access) fetches() bool { return a.index != nil && !a.covered }

// rowsCanMove reports whether a write could give a row a second place among
// the entries that pass.
func (a *access) rowsCanMove() bool {
	return a.index != nil && slices.ContainsFunc(a.index.Columns, func(c schema.IndexColumn) bool {
		return !a.where.fixes(c.Column) && !a.table.InKey(c.Column)
	})
}

func (a *access) covers(c *cond) bool {
	return c.everySlot(func(column int) bool { return a.index.Covers(a.table, column) })
}

// sortedParts returns the parts whose values the keys are in order of.
func (a *access) sortedParts() keyParts {
	if a.rawKeys() && (len(a.parts) > 1 || !rawPartSorts(a.table, 0)) {
		return nil
	}
	return a.parts
}

// varying returns the first position from at on whose part can differ between
// rows that agree on the parts before it.
func (a *access) varying(parts keyParts, at int) int {
	for at < len(parts) && (a.where.fixes(parts[at].Column) || parts.echo(at)) {
		at++
	}
	return at
}

// sorts returns by how many leading keys of an order the rows come, read forwards
// or in reverse. The slots are distinct columns that where does not fix.
func (a *access) sorts(order []sortKey) (keys int, reverse bool) {
	parts := a.sortedParts()
	at := 0
	for i, key := range order {
		at = a.varying(parts, at)
		switch {
		case at == len(parts) && a.canonical:
			return len(order), reverse // the primary key has broken every tie
		case at == len(parts):
			return i, reverse
		}

		// The first key sets the direction, and the others must agree with it.
		against := key.descending != parts[at].Descending
		if i == 0 {
			reverse = against
		}
		nullsMisplaced := key.nullsFirst == key.descending && a.mayBeNull(key.slot)
		if parts[at].Column != key.slot || against != reverse || nullsMisplaced {
			return i, reverse
		}
		at++
	}

	return len(order), reverse
}

func (a *access) mayBeNull(column int) bool {
	if set := a.where.setOf(column); set != nil && !set.holdsNull() {
		return false
	}
	return !a.canonical || !a.table.InKey(column)
}

// groups reports whether rows that agree on some columns come together. The
// columns are distinct, and where does not fix them.
func (a *access) groups(columns []int) bool {
	parts := a.sortedParts()
	at := 0
	for range columns {
		if at = a.varying(parts, at); at == len(parts) {
			return a.canonical
		}
		if !slices.Contains(columns, parts[at].Column) {
			return false
		}
		at++
	}

	return true
}
