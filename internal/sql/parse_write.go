package sql

func (p *parser) insert(upsert bool) Statement {
	if p.is("OR") {
		p.fail("INSERT OR ... is not supported; use UPSERT")
	}

	p.expect("INTO")
	s := &Insert{Upsert: upsert, Table: p.tableName()}
	if p.acceptSymbol('(') {
		s.Columns = p.names()
	}
	if p.is("SELECT") {
		p.fail("INSERT ... SELECT is not supported")
	}

	p.expect("VALUES")
	width := len(s.Columns)
	for more := true; more; more = p.moreItems(len(s.Rows)) {
		row := p.row(width)
		s.Rows = append(s.Rows, row)
		width = len(row)
	}
	if p.is("ON") {
		p.fail("ON CONFLICT and ON DUPLICATE KEY are not supported; use UPSERT")
	}

	return s
}

func (p *parser) row(likelyWidth int) []Operand {
	p.expectSymbol('(')
	row := make([]Operand, 0, likelyWidth)
	for more := true; more; more = p.moreColumns(len(row)) {
		row = append(row, p.operand())
	}
	p.expectSymbol(')')
	return row
}

func (p *parser) update() Statement {
	s := &Update{Table: p.tableName()}
	p.expect("SET")
	for more := true; more; more = p.moreColumns(len(s.Set)) {
		column := p.name()
		p.expectSymbol('=')
		s.Set = append(s.Set, Assignment{Column: column, Value: p.operand()})
	}
	s.Where = p.rowsToWrite()
	return s
}

// rowsToWrite reads the end of an UPDATE or a DELETE.
func (p *parser) rowsToWrite() *Expr {
	where := p.conditionAfter("WHERE")
	switch {
	case p.is("LIMIT"):
		p.fail("LIMIT is not supported in UPDATE or DELETE")
	case p.is("ORDER"):
		p.fail("ORDER BY is not supported in UPDATE or DELETE")
	}
	return where
}
