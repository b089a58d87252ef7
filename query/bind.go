package query

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/base/suggest"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// ref is a term with its names and parameters resolved. Equal terms have equal refs.
type ref struct {
	kind     sql.Kind
	distinct bool
	// column is the one read or aggregated; it is negative if value is instead.
	column int
	value  value.Value
}

func (r *ref) aggregate() bool { return r.kind >= sql.Count }

// argument returns what an aggregate is over.
func (r *ref) argument() ref {
	if r.column < 0 {
		return ref{kind: sql.Constant, column: -1, value: r.value}
	}
	return ref{kind: sql.Column, column: r.column}
}

func (r *ref) typeIn(table *schema.Table) value.Type {
	t := r.value.Type()
	if r.column >= 0 {
		t = table.Columns[r.column].Type
	}

	switch {
	case r.kind == sql.Count || (r.kind == sql.Sum && t == value.Boolean):
		return value.Integer
	case r.kind == sql.Avg:
		return value.Float
	}
	return t
}

// binder resolves the names of one statement. It keeps the first error and
// carries on with harmless results, so callers check once.
type binder struct {
	ctx    context.Context
	table  *schema.Table
	alias  string
	items  []sql.Item
	params []value.Value
	// grouping is set once terms stand for the slots of a group, not of a table's row.
	grouping *grouping
	err      error
}

func (b *binder) fail(err error) {
	if b.err == nil {
		b.err = err
	}
}

func (b *binder) constant(o *sql.Operand) value.Value {
	if o.Param > len(b.params) {
		b.fail(fmt.Errorf("parameter %d has no value: %d given", o.Param, len(b.params)))
		return value.Value{}
	}
	return o.Resolve(b.params)
}

func (b *binder) checkQualifier(name string) {
	if name == "" || b.err != nil || strings.EqualFold(name, b.table.Name) || strings.EqualFold(name, b.alias) {
		return
	}
	known := []string{b.table.Name}
	if b.alias != "" {
		known[0] = b.alias
	}
	b.fail(suggest.Unknown("table", name, "this statement", known))
}

func (b *binder) column(t *sql.Term) int {
	b.checkQualifier(t.Table)
	if b.err != nil {
		return 0
	}

	column := b.table.Column(t.Name)
	if column < 0 {
		known := make([]string, len(b.table.Columns))
		for i := range known {
			known[i] = b.table.Columns[i].Name
		}
		b.fail(suggest.Unknown("column", t.Name, b.table.Name, known))
	}
	return max(column, 0)
}

func (b *binder) resolve(t *sql.Term) ref {
	r := ref{kind: t.Kind, distinct: t.Distinct, column: -1}
	switch {
	case t.Name != "":
		r.column = b.column(t)
	case t.Starred:
		r.value = value.NewInt(1)
	default:
		r.value = b.constant(&t.Operand)
	}

	if r.kind == sql.Sum || r.kind == sql.Avg {
		argument := r.argument()
		if typ := argument.typeIn(b.table); typ.Bytewise() || typ == value.Timestamp {
			b.fail(fmt.Errorf("%.80s needs a number, not %s", t, typ))
		}
	}
	return r
}

// aliased returns the select list's term that t is the alias of, or nil.
func (b *binder) aliased(t *sql.Term) *sql.Term {
	if t.Kind == sql.Column && t.Table == "" {
		for i := range b.items {
			if strings.EqualFold(b.items[i].Alias, t.Name) {
				return &b.items[i].Term
			}
		}
	}
	return nil
}

// resolveInClause takes a name for an alias if it is no column's.
func (b *binder) resolveInClause(t *sql.Term) ref {
	if item := b.aliased(t); item != nil && b.table.Column(t.Name) < 0 {
		t = item
	}
	return b.resolve(t)
}

func (b *binder) operand(t *sql.Term) operand {
	r := b.resolveInClause(t)
	o := operand{slot: r.column, typ: r.typeIn(b.table), value: r.value}
	switch {
	case r.kind == sql.Constant:
	case b.grouping != nil:
		o.slot = b.groupSlot(r)
	case r.aggregate():
		b.fail(errors.New("an aggregate cannot stand in WHERE; use HAVING"))
	}

	return o
}

// groupSlot returns where a group's row holds r, making room if need be.
func (b *binder) groupSlot(r ref) int {
	g := b.grouping
	if slot := slices.Index(g.slots, r); slot >= 0 || b.err != nil {
		return max(slot, 0)
	}

	switch {
	case len(g.slots) >= 3*sql.MaxColumns:
		b.fail(errors.New("too many aggregates: the limit is 3,000"))
	case r.kind == sql.Column && !g.byWholeKey(b.table):
		b.fail(fmt.Errorf("column %q must be in GROUP BY or inside an aggregate", b.table.Columns[r.column].Name))
	}
	g.slots = append(g.slots, r)
	return len(g.slots) - 1
}
