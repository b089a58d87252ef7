package query

import (
	"context"
	"strings"
	"unicode/utf8"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

var symbols = [...]string{
	sql.Equal: " = ", sql.NotEqual: " <> ", sql.Less: " < ", sql.LessOrEqual: " <= ",
	sql.Greater: " > ", sql.GreaterOrEqual: " >= ", sql.Like: " LIKE ",
}

// describeCond writes a condition as SQL, shortening long lists and values.
// Within an AND, an OR gets parentheses.
func describeCond(ctx context.Context, c *cond, name func(slot int) string, inAnd bool) string {
	var text string
	switch {
	case c == always:
		return "TRUE"
	case c == never:
		return "FALSE"
	case c.kind == other:
		return describeTest(c.test, name)
	case c.kind == allOf:
		text = list(len(c.args), " AND ", func(i int) string { return describeCond(ctx, c.args[i], name, true) })
		inAnd = false
	case c.kind == anyOf:
		text = list(len(c.args), " OR ", func(i int) string { return describeCond(ctx, c.args[i], name, false) })
	default:
		var isOr bool
		text, isOr = describeSet(name(c.slot), c.set)
		inAnd = inAnd && isOr
	}

	poll(ctx) // the text of a deep condition is copied at each level on the way back
	return when(inAnd, "(") + text + when(inAnd, ")")
}

func describeTest(t *test, name func(slot int) string) string {
	side := func(o operand) string {
		if o.constant() {
			return literal(o.value)
		}
		return name(o.slot)
	}
	return side(t.left) + when(t.negated, " NOT") + symbols[t.op] + side(t.right) +
		when(t.escape != "", " ESCAPE "+literal(value.NewText(t.escape)))
}

func describeSet(name string, set spans) (text string, isOr bool) {
	points := func(set spans) string {
		return "(" + list(len(set), ", ", func(i int) string { return literal(set[i].low.value) }) + ")"
	}
	if len(set) > 1 && !set.holdsNull() {
		switch rest := set.others(); {
		case set.allPoints():
			return name + " IN " + points(set), false
		case len(rest) == 1 && rest.allPoints():
			return name + " <> " + literal(rest[0].low.value), false
		case rest.allPoints():
			return name + " NOT IN " + points(rest), false
		}
	}

	if set.holdsNull() && !set[0].isPoint() {
		set = append(spans{onlyNull[0], {afterNull, set[0].high}}, set[1:]...)
	}
	return list(len(set), " OR ", func(i int) string { return describeSpan(name, set[i]) }), len(set) > 1
}

func describeSpan(name string, s span) string {
	low := s.low.value
	switch {
	case s == onlyNull[0]:
		return name + " IS NULL"
	case s == notNull[0]:
		return name + " IS NOT NULL"
	case s.isPoint():
		return name + " = " + literal(low)
	case low.Type() == value.Text && !strings.ContainsAny(low.Text(), "%_") && s == prefixSpan(value.Text, low.Text()):
		return name + " LIKE " + literal(value.NewText(low.Text()+"%"))
	}

	var bounds []string
	if s.low != afterNull {
		bounds = append(bounds, name+" >"+when(s.low.side == before, "=")+" "+literal(low))
	}
	if s.high != topCut {
		bounds = append(bounds, name+" <"+when(s.high.side == after, "=")+" "+literal(s.high.value))
	}
	return strings.Join(bounds, " AND ")
}

// literal writes text that would not print on one line as a blob.
func literal(v value.Value) string {
	if text := v.Text(); !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' }) {
		v = value.Borrow(value.Blob, []byte(text))
	}
	return v.Brief()
}
