package sql

import "github.com/hibase-db/hibase/internal/data/value"

func (p *parser) conditionAfter(keyword string) *Expr {
	if !p.accept(keyword) {
		return nil
	}
	return p.condition()
}

func (p *parser) condition() *Expr {
	first := p.conjunction()
	if !p.is("OR") {
		return first
	}
	chain := join(Or, first)
	for p.accept("OR") {
		chain.Args = append(chain.Args, p.conjunction())
	}
	return chain
}

func (p *parser) conjunction() *Expr {
	first := p.negation()
	if !p.is("AND") {
		return first
	}
	chain := join(And, first)
	for p.accept("AND") {
		chain.Args = append(chain.Args, p.negation())
	}
	return chain
}

// join allocates a node together with room for a few arguments.
func join(op Op, args ...*Expr) *Expr {
	node := new(struct {
		Expr
		room [3]*Expr
	})
	node.Op = op
	node.Args = append(node.room[:0], args...)
	return &node.Expr
}

func negateIf(negated bool, e *Expr) *Expr {
	if negated {
		return join(Not, e)
	}
	return e
}

func (p *parser) negation() *Expr {
	switch {
	case p.is("NOT"):
		p.enter()
		e := join(Not, p.negation())
		p.depth--
		return e
	case p.isSymbol('('):
		p.enter()
		e := p.condition()
		if p.isSymbol(',') {
			p.fail("row values, such as (a, b), are not supported")
		}
		p.expectSymbol(')')
		p.depth--

		if e.Op == Bare {
			return p.predicate(e) // the parentheses held only a term
		}
		return e
	}

	e := p.newTest(Bare)
	p.term(&e.Left, false)
	return p.predicate(e)
}

func (p *parser) newTest(op Op) *Expr {
	p.conditions++
	if p.conditions > MaxListItems {
		p.fail("too many conditions: the limit is 1,000,000")
	}
	return &Expr{Op: op}
}

// predicate reads what follows e.Left, if anything does.
func (p *parser) predicate(e *Expr) *Expr {
	if p.kind == tokenSymbol {
		if e.Op = comparison(p.token.text); e.Op != Bare {
			p.next()
			p.term(&e.Right, false)
		}
		return e
	}
	if p.accept("IS") {
		return negateIf(p.accept("NOT"), p.isRest(e))
	}

	negated := p.accept("NOT")
	switch {
	case p.accept("BETWEEN"):
		upper := &Expr{Op: LessOrEqual, Left: e.Left}
		e.Op = GreaterOrEqual
		p.term(&e.Right, false)
		p.expect("AND")
		p.term(&upper.Right, false)
		e = join(And, e, upper)
	case p.accept("IN"):
		e = p.inList(e)
	case p.accept("LIKE"):
		e.Op = Like
		p.term(&e.Right, false)
		if p.accept("ESCAPE") {
			e.List = []Operand{p.operand()}
		}
	case negated:
		p.expected("BETWEEN, IN or LIKE")
	}

	return negateIf(negated, e)
}

func comparison(symbol string) Op {
	switch symbol {
	case "=", "==":
		return Equal
	case "<>", "!=":
		return NotEqual
	case "<":
		return Less
	case "<=":
		return LessOrEqual
	case ">":
		return Greater
	case ">=":
		return GreaterOrEqual
	}

	return Bare
}

// isRest reads what follows IS [NOT]. IS TRUE is never NULL, even under a NOT, so it
// becomes a comparison and a test for NULL.
func (p *parser) isRest(e *Expr) *Expr {
	switch {
	case p.is("TRUE") || p.is("FALSE"):
		e.Op = Equal
		e.Right.Value = value.NewBool(p.is("TRUE"))
		p.next()
		return join(And, e, join(Not, &Expr{Op: IsNull, Left: e.Left}))
	case p.is("DISTINCT"):
		p.fail("IS DISTINCT FROM is not supported")
	case !p.accept("NULL"):
		p.expected("NULL, TRUE or FALSE")
	}
	e.Op = IsNull
	return e
}

// inList reads the list after IN, where each column becomes an OR with an equality.
func (p *parser) inList(e *Expr) *Expr {
	e.Op = In
	var equalities []*Expr
	p.expectSymbol('(')
	for more := !p.isSymbol(')'); more; more = p.moreItems(len(e.List) + len(equalities)) {
		var item Term
		p.countValue()
		p.term(&item, false)
		if item.Kind == Constant {
			e.List = append(e.List, item.Operand)
		} else {
			equality := p.newTest(Equal)
			equality.Left = e.Left
			equality.Right = item
			equalities = append(equalities, equality)
		}
	}
	p.expectSymbol(')')

	if equalities == nil {
		return e
	}
	return join(Or, append(equalities, e)...)
}
