package sql

// selectRest reads what follows SELECT.
func (p *parser) selectRest() *Select {
	// One allocation holds the statement and a short select list.
	node := new(struct {
		Select
		room [3]Item
	})
	s := &node.Select
	s.Items = node.room[:0]

	if s.Distinct = p.accept("DISTINCT"); !s.Distinct {
		p.skipQuantifier()
	} else if p.is("ON") && p.peek().isSymbol('(') {
		p.fail("DISTINCT ON is not supported")
	}

	for more := true; more; more = p.moreColumns(len(s.Items)) {
		s.Items = append(s.Items, Item{})
		p.item(&s.Items[len(s.Items)-1])
	}

	p.from(s)
	s.Where = p.conditionAfter("WHERE")

	if p.accept("GROUP") {
		p.expect("BY")
		for more := true; more; more = p.moreColumns(len(s.GroupBy)) {
			s.GroupBy = append(s.GroupBy, Term{})
			p.term(&s.GroupBy[len(s.GroupBy)-1], false)
		}
	}
	s.Having = p.conditionAfter("HAVING")

	if p.accept("ORDER") {
		p.expect("BY")
		for more := true; more; more = p.moreColumns(len(s.OrderBy)) {
			s.OrderBy = append(s.OrderBy, p.order())
		}
	}
	p.limit(s)
	return s
}

// skipQuantifier takes ALL and refuses TOP, unless they are columns.
func (p *parser) skipQuantifier() {
	switch {
	case p.is("ALL") && p.peek().beginsTerm():
		p.next()
	case p.is("TOP") && p.peek().kind == tokenNumber:
		p.fail("TOP is not supported; use LIMIT")
	}
}

func (p *parser) item(item *Item) {
	p.term(&item.Term, true)
	if item.Kind != Star {
		item.Alias = p.alias()
	}
	if (p.kind == tokenSymbol && comparison(p.token.text) != Bare) || p.is("IS") || p.is("LIKE") || p.is("IN") || p.is("BETWEEN") {
		p.fail("a condition in the select list is not supported")
	}
}

func (p *parser) alias() string {
	if p.kind != tokenSymbol && (p.accept("AS") || p.isAlias()) {
		return p.name()
	}
	return ""
}

func (p *parser) from(s *Select) {
	if p.kind == tokenEnd || p.isSymbol(';') {
		p.fail("expected FROM: SELECT without a table is not supported")
	}
	p.expect("FROM")
	if p.isSymbol('(') {
		p.fail(noSubqueries)
	}

	s.Table = p.tableName()
	s.Alias = p.alias()
	if p.isSymbol(',') {
		p.fail("JOIN is not supported: a query reads one table")
	}
}

func (p *parser) order() Order {
	var o Order
	p.term(&o.Term, false)
	o.Descending = p.descending()
	o.NullsFirst = !o.Descending
	if p.accept("NULLS") {
		if o.NullsFirst = p.accept("FIRST"); !o.NullsFirst && !p.accept("LAST") {
			p.expected("FIRST or LAST")
		}
	}

	return o
}

func (p *parser) descending() bool { return !p.accept("ASC") && p.accept("DESC") }

func (p *parser) limit(s *Select) {
	if p.accept("LIMIT") {
		s.Limit = new(p.operand())
		if p.acceptSymbol(',') { // LIMIT offset, count
			s.Offset = s.Limit
			s.Limit = new(p.operand())
			return
		}
	}

	if p.accept("OFFSET") {
		s.Offset = new(p.operand())
	}
}
