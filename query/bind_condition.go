package query

import (
	"fmt"
	"math"
	"unicode/utf8"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

const maxPatternSize = 50_000

var (
	// opposite is what NOT makes of a comparison, and mirror what swapping its sides does.
	opposite = [...]sql.Op{
		sql.Equal: sql.NotEqual, sql.NotEqual: sql.Equal, sql.Less: sql.GreaterOrEqual,
		sql.LessOrEqual: sql.Greater, sql.Greater: sql.LessOrEqual, sql.GreaterOrEqual: sql.Less,
	}
	mirror = [...]sql.Op{
		sql.Equal: sql.Equal, sql.NotEqual: sql.NotEqual, sql.Less: sql.Greater,
		sql.LessOrEqual: sql.GreaterOrEqual, sql.Greater: sql.Less, sql.GreaterOrEqual: sql.LessOrEqual,
	}
	onlyNull = spans{point(value.Value{})}
	notNull  = spans{{afterNull, topCut}}
)

// condition binds e, or its negation. A nil e always holds.
func (b *binder) condition(e *sql.Expr, negated bool) *cond {
	switch {
	case e == nil:
		return always
	case e.Op == sql.Not:
		return b.condition(e.Args[0], !negated)
	case e.Op == sql.And || e.Op == sql.Or:
		args := make([]*cond, len(e.Args))
		for i, arg := range e.Args {
			args[i] = b.condition(arg, negated)
		}
		if (e.Op == sql.And) != negated {
			return combine(b.ctx, allOf, args...)
		}
		return combine(b.ctx, anyOf, args...)
	}

	return b.predicate(e, negated)
}

func (b *binder) predicate(e *sql.Expr, negated bool) *cond {
	poll(b.ctx)
	left := b.operand(&e.Left)
	switch {
	case b.err != nil:
		return never
	case e.Op == sql.IsNull && negated:
		return left.within(notNull)
	case e.Op == sql.IsNull:
		return left.within(onlyNull)
	case e.Op == sql.Bare:
		return b.bare(e, left, negated)
	case e.Op == sql.In:
		return b.in(e, left, negated)
	case e.Op == sql.Like:
		return b.like(e, left, negated)
	}

	op := e.Op
	if negated {
		op = opposite[op]
	}

	// The side whose type decides goes left: a column, or else the constant that
	// the other can be converted to.
	right := b.operand(&e.Right)
	if left.constant() && (!right.constant() || left.typ == value.Text || right.typ == value.Boolean) {
		return b.comparison(&e.Right, mirror[op], right, left)
	}
	return b.comparison(&e.Left, op, left, right)
}

func (o *operand) within(set spans) *cond {
	if o.constant() {
		return constantCond(set.contains(&o.value))
	}
	return newWithin(o.slot, set)
}

// comparison binds left op right, where a constant on the right takes the type
// of the left, which term names.
func (b *binder) comparison(term *sql.Term, op sql.Op, left, right operand) *cond {
	switch {
	case left.typ == value.Null || right.typ == value.Null:
		return never
	case !right.constant():
		if left.typ != right.typ && (!left.typ.Numeric() || !right.typ.Numeric()) {
			b.fail(fmt.Errorf("cannot compare %s, which is %s, with a column that is %s", term, left.typ, right.typ))
		}
		return &cond{kind: other, test: &test{op: op, left: left, right: right}}
	}

	equal := b.equalSpan(term, left.typ, right.value)
	s := equal
	switch op {
	case sql.NotEqual:
		return left.within(unite(b.ctx, []span{equal}).others())
	case sql.Less:
		s = span{afterNull, equal.low}
	case sql.LessOrEqual:
		s = span{afterNull, equal.high}
	case sql.Greater:
		s = span{equal.high, topCut}
	case sql.GreaterOrEqual:
		s = span{equal.low, topCut}
	}

	if s.empty() {
		return never
	}
	return left.within(spans{s})
}

// equalSpan returns the values of type t that equal v. If none does, as no
// INTEGER equals 2.5, the span is empty and lies where v would.
func (b *binder) equalSpan(term *sql.Term, t value.Type, v value.Value) span {
	if v.Type() == t {
		return point(v)
	}

	if t == value.Timestamp && v.Type() == value.Text {
		floor, exact, err := value.ParseInstant(v.Text())
		if err != nil {
			b.fail(fmt.Errorf("cannot compare %.80s: %w", term, err))
		}
		s := point(floor)
		if !exact {
			return span{s.high, s.high}
		}
		return s
	}

	if !t.Numeric() || !v.Type().Numeric() {
		converted, err := value.Convert(v, t)
		if err != nil {
			b.fail(fmt.Errorf("cannot compare %.80s: %w", term, err))
		}
		return point(converted)
	}

	// Of INTEGER and FLOAT, each has values that the other lacks.
	var nearest value.Value
	switch f := v.Float(); {
	case t == value.Float:
		nearest = value.NewFloat(f)
	case f >= 1<<63:
		nearest = value.NewInt(math.MaxInt64)
	default:
		nearest = value.NewInt(int64(max(f, math.MinInt64)))
	}

	s := point(nearest)
	if order := value.Compare(nearest, v); order < 0 {
		s.low = s.high
	} else if order > 0 {
		s.high = s.low
	}
	return s
}

func (b *binder) bare(e *sql.Expr, term operand, negated bool) *cond {
	if term.typ.Bytewise() || term.typ == value.Timestamp {
		b.fail(fmt.Errorf("%.80s is %s, not a condition; compare it with something", &e.Left, term.typ))
	}

	op := sql.NotEqual
	zero := operand{slot: -1, typ: value.Integer, value: value.NewInt(0)}
	if negated {
		op = sql.Equal
	} else if term.typ == value.Boolean {
		op = sql.Equal
		zero.value = value.NewInt(1) // an equality lets an index go on to its next column
	}
	return b.comparison(&e.Left, op, term, zero)
}

func (b *binder) in(e *sql.Expr, left operand, negated bool) *cond {
	if len(e.List) == 0 {
		return constantCond(negated)
	}

	list := make([]span, 0, len(e.List))
	sawNull := false
	for i := 0; i < len(e.List) && b.err == nil; i++ {
		poll(b.ctx)
		if v := b.constant(&e.List[i]); v.IsNull() || left.typ == value.Null {
			sawNull = true
		} else {
			list = append(list, b.equalSpan(&e.Left, left.typ, v))
		}
	}

	// NOT IN is never true of a list that holds NULL.
	switch {
	case !negated:
		return left.within(unite(b.ctx, list))
	case sawNull:
		return never
	}
	return left.within(unite(b.ctx, list).others())
}

func (b *binder) like(e *sql.Expr, left operand, negated bool) *cond {
	t := &test{op: sql.Like, left: left, right: b.operand(&e.Right), negated: negated}
	b.needText(&e.Left, left.typ)
	b.needText(&e.Right, t.right.typ)
	if len(e.List) > 0 {
		escape := b.constant(&e.List[0])
		t.escape = escape.Text()
		if escape.IsNull() {
			return never
		}
		if utf8.RuneCountInString(t.escape) != 1 {
			b.fail(fmt.Errorf("ESCAPE takes one character, not %s", escape.Brief()))
		}
	}

	if len(t.right.value.Text()) > maxPatternSize {
		b.fail(fmt.Errorf("LIKE pattern too long: %d bytes, and the limit is 50,000", len(t.right.value.Text())))
	}

	switch {
	case b.err != nil || left.typ == value.Null || t.right.typ == value.Null:
		return never
	case !t.right.constant():
		return &cond{kind: other, test: t}
	}

	t.pattern = compilePattern(t.right.value.Text(), t.escape)
	if left.constant() {
		return constantCond(t.holds(b.ctx, nil))
	}
	return b.likeCond(t)
}

func (b *binder) needText(term *sql.Term, t value.Type) {
	if t != value.Null && !t.Bytewise() {
		b.fail(fmt.Errorf("LIKE needs TEXT, and %s is %s", term, t))
	}
}

// likeCond states as much of a LIKE as it can as a set, for an index to use.
func (b *binder) likeCond(t *test) *cond {
	prefix, whole := t.pattern.prefix()
	set := spans{prefixSpan(t.left.typ, prefix)}
	switch {
	case whole && t.pattern.endsInPercent():
	case whole:
		set[0] = point(set[0].low.value)
	case t.negated || prefix == "":
		return &cond{kind: other, test: t}
	default:
		return combine(b.ctx, allOf, t.left.within(set), &cond{kind: other, test: t})
	}

	if t.negated {
		set = set.others()
	}
	return t.left.within(set)
}
