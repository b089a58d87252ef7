package sql

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/hibase-db/hibase/internal/data/value"
)

const noSubqueries = "subqueries are not supported"

// term reads a constant, a column, an aggregate or, if allowed, a star.
func (p *parser) term(t *Term, starAllowed bool) {
	switch {
	case p.isName() && !p.atTimestamp():
		first := p.token
		t.Kind = Column
		t.Name = p.name()
		if p.isSymbol('(') {
			p.call(t, &first)
		} else if p.acceptSymbol('.') {
			p.qualified(t, starAllowed)
		} else if p.kind != tokenSymbol {
			p.refuseConstruct(&first)
		}
	case starAllowed && p.acceptSymbol('*'):
		t.Kind = Star
	case p.isSymbol('('):
		p.enter()
		p.term(t, false)
		p.expectSymbol(')')
		p.depth--
	default:
		t.Operand = p.constant(aTerm)
	}
}

func (p *parser) qualified(t *Term, starAllowed bool) {
	t.Table = t.Name
	if starAllowed && p.acceptSymbol('*') {
		t.Kind = Star
		t.Name = ""
	} else {
		t.Name = p.tableName()
	}
}

// refuseConstruct tells CASE and INTERVAL from columns of those names by what follows.
func (p *parser) refuseConstruct(first *token) {
	if (first.is("CASE") && (p.is("WHEN") || (p.kind != tokenEnd && p.peek().is("WHEN")))) ||
		(first.is("INTERVAL") && (p.kind == tokenText || p.kind == tokenNumber)) {
		p.failAt(first.start, first.refusal())
	}
}

// enter takes a token that nests what follows it.
func (p *parser) enter() {
	p.depth++
	if p.depth > MaxDepth {
		p.fail("nested too deeply: the limit is 1,000 levels")
	}
	p.next()
}

func (p *parser) call(t *Term, function *token) {
	kind := Count
	for kind <= Avg && !function.is(aggregateNames[kind]) {
		kind++
	}
	if kind > Avg {
		p.refuseCall(function)
		return
	}

	p.enter()
	distinct := p.accept("DISTINCT")
	if !distinct {
		p.skipQuantifier()
	}

	*t = Term{} // it held the function's name, as if that were a column
	t.Starred = kind == Count && !distinct && p.acceptSymbol('*')
	if !t.Starred {
		p.term(t, false)
	}

	switch {
	case t.Aggregate():
		p.failAt(function.start, "an aggregate of an aggregate is not supported")
	case p.isSymbol(','):
		p.fail(aggregateNames[kind] + " of several arguments is not supported")
	}

	t.Kind, t.Distinct = kind, distinct
	p.expectSymbol(')')
	p.depth--
}

func (p *parser) refuseCall(function *token) {
	if p.peek().is("SELECT") {
		p.failAt(function.start, noSubqueries)
	}
	p.failAt(function.start, fmt.Sprintf("the function %s is not supported; there are only the aggregates COUNT, SUM, MIN, MAX and AVG",
		strings.ToUpper(clip(function.text, 30))))
}

func (p *parser) atTimestamp() bool {
	return (p.is("TIMESTAMP") || p.is("DATE")) && p.peek().kind == tokenText
}

func (p *parser) countValue() {
	p.values++
	if p.values > MaxValues {
		p.fail("too many values in one statement: the limit is 10,000,000")
	}
}

// operand reads a constant where a column has no place.
func (p *parser) operand() Operand {
	p.countValue()
	if !p.isSymbol('(') && (!p.isName() || p.atTimestamp() || p.refusal() != "") {
		return p.constant("a value")
	}

	first := p.token
	var t Term
	p.term(&t, false)
	switch {
	case t.Kind == Constant:
	case p.kind == tokenSymbol && p.refusal() != "":
		p.fail(p.refusal())
	default:
		p.failAt(first.start, "a column is not supported here, only a value; text goes in single quotes")
	}

	return t.Operand
}

func (p *parser) constant(what string) Operand {
	var o Operand
	switch {
	case p.kind == tokenNumber || p.isSymbol('-') || p.isSymbol('+'):
		o.Value = p.number()
	case p.kind == tokenText:
		o.Value = value.NewText(p.token.text)
	case p.isSymbol('?'):
		p.params++
		o.Param = p.params
		if p.end < len(p.text) && isDigit(p.text[p.end]) {
			p.fail(refusals["$"])
		}
	case p.kind == tokenBlob:
		o.Value = p.blob()
	case p.is("NULL"):
	case p.is("TRUE") || p.is("FALSE"):
		o.Value = value.NewBool(p.is("TRUE"))
	case p.atTimestamp():
		p.next()
		var err error
		if o.Value, err = value.ParseTimestamp(p.token.text); err != nil {
			p.fail(printable(err.Error()))
		}
	case p.is("SELECT"):
		p.fail(noSubqueries)
	default:
		p.expected(what)
	}

	p.next()
	return o
}

func (p *parser) blob() value.Value {
	decoded, err := hex.DecodeString(p.token.text)
	if err != nil {
		p.fail("a blob is written as pairs of hex digits, such as x'00ff'")
	}
	return value.Borrow(value.Blob, decoded)
}

// number takes any signs and reads the digits after them, which stay the
// current token. A whole number too large for an INTEGER is a FLOAT.
func (p *parser) number() value.Value {
	start := p.start
	negative := false
	for p.isSymbol('-') || p.isSymbol('+') {
		negative = negative != p.isSymbol('-')
		p.next()
	}
	if p.kind != tokenNumber {
		p.failAt(start, refusals["-"])
		return value.Value{}
	}

	digits := p.token.text
	whole := true
	for i := range len(digits) {
		whole = whole && isDigit(digits[i])
	}

	if whole {
		n, err := strconv.ParseUint(digits, 10, 64)
		switch {
		case err == nil && negative && n <= 1<<63:
			return value.NewInt(int64(-n))
		case err == nil && n < 1<<63:
			return value.NewInt(int64(n))
		}
	}

	f, err := strconv.ParseFloat(digits, 64)
	switch {
	case err != nil && f != 0:
		p.fail(clip(digits, 30) + " is too large for a FLOAT")
	case err != nil || strings.ContainsAny(digits, "xX_"):
		p.fail(clip(digits, 30) + " is not a number")
	case negative:
		f = -f
	}

	return value.NewFloat(f)
}
