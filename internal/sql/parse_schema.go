package sql

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

var typeNames = map[string]value.Type{
	"INTEGER": value.Integer, "INT": value.Integer, "BIGINT": value.Integer,
	"FLOAT": value.Float, "REAL": value.Float, "DOUBLE": value.Float,
	"TEXT": value.Text, "VARCHAR": value.Text,
	"BLOB": value.Blob, "VARBINARY": value.Blob,
	"BOOLEAN": value.Boolean, "BOOL": value.Boolean,
	"TIMESTAMP": value.Timestamp,
}

func (p *parser) create() Statement {
	switch {
	case p.accept("TABLE"):
		s := &CreateTable{IfNotExists: p.ifNotExists(), Name: p.tableName()}
		if p.is("AS") {
			p.fail("CREATE TABLE ... AS is not supported")
		}
		s.Columns, s.Key = p.columnDefinitions(false)
		s.Options = p.options()
		return s
	case p.accept("INDEX"):
		return p.createIndex()
	}
	p.expected("TABLE or INDEX")
	return nil
}

func (p *parser) ifNotExists() bool {
	found := p.acceptPair("IF", "NOT")
	if found {
		p.expect("EXISTS")
	}
	return found
}

func (p *parser) alter() Statement {
	at := p.start
	p.expect("ALTER")
	if p.accept("TABLE") {
		name := p.tableName()
		if p.accept("SET") && p.isSymbol('(') {
			return &AlterTable{Name: name, Options: p.optionList()}
		}
	}

	p.failAt(at, "ALTER is not supported, except as ALTER TABLE name SET (cache = ...)")
	return nil
}

func (p *parser) drop() Statement {
	switch {
	case p.accept("TABLE"):
		return &DropTable{IfExists: p.acceptPair("IF", "EXISTS"), Name: p.tableName()}
	case p.accept("INDEX"):
		return &DropIndex{IfExists: p.acceptPair("IF", "EXISTS"), Name: p.tableName()}
	}
	p.expected("TABLE or INDEX")
	return nil
}

func (p *parser) attach() Statement {
	p.expect("TABLE")
	s := &Attach{Name: p.tableName()}
	p.expect("FROM")
	s.Source = p.token.text
	if p.kind != tokenText {
		p.expected("the HBase table's name in single quotes")
	}
	p.next()

	s.Columns, s.Key = p.columnDefinitions(true)
	s.Options = p.options()
	return s
}

func (p *parser) columnDefinitions(attached bool) (columns []schema.Column, key []string) {
	setKey := func(at int, names ...string) {
		if key != nil {
			p.failAt(at, "a table has one PRIMARY KEY; for several columns write PRIMARY KEY (a, b)")
		}
		key = names
	}

	p.expectSymbol('(')
	for more := true; more; more = p.acceptSymbol(',') {
		at := p.start
		if p.acceptPair("PRIMARY", "KEY") {
			setKey(at, p.keyNames()...)
			continue
		}
		if len(columns) == MaxColumns {
			p.fail("too many columns: the limit is 1,000")
		}

		column := p.typedColumn()
		for more := true; more; {
			at = p.start
			if p.accept("PRIMARY") {
				p.expect("KEY")
				p.keyOrder()
				setKey(at, column.Name)
			} else {
				more = p.nullability(&column) || (attached && p.mapping(&column))
			}
		}
		columns = append(columns, column)
	}

	if !p.acceptSymbol(')') {
		p.expected(`"," or ")"`)
	}
	return columns, key
}

func (p *parser) keyNames() (names []string) {
	p.expectSymbol('(')
	for more := true; more; more = p.moreColumns(len(names)) {
		names = append(names, p.name())
		p.keyOrder()
	}
	p.expectSymbol(')')
	return names
}

func (p *parser) keyOrder() {
	if !p.accept("ASC") && p.is("DESC") {
		p.fail("a descending PRIMARY KEY is not supported; ORDER BY reads a key in either direction")
	}
}

func (p *parser) typedColumn() schema.Column {
	first := p.token
	column := schema.Column{Name: p.name()}
	word := strings.ToUpper(p.token.text)
	column.Type = typeNames[word]
	switch {
	case p.kind == tokenWord && column.Type != value.Null:
	case first.is("UNIQUE") || first.is("CHECK") || first.is("FOREIGN") || first.is("CONSTRAINT"):
		p.failAt(first.start, first.refusal())
	case p.kind != tokenWord || p.is("PRIMARY") || p.is("NOT") || p.is("FROM"):
		p.expected("the column's type")
	default:
		p.fail(fmt.Sprintf("the type %s is not supported; choose from INTEGER, FLOAT, TEXT, BLOB, BOOLEAN and TIMESTAMP", clip(word, 30)))
	}
	p.next()

	// A length is accepted, as in other dialects, and not enforced.
	if word == "DOUBLE" {
		p.accept("PRECISION")
	}
	if strings.HasPrefix(word, "VAR") && p.acceptSymbol('(') {
		p.positive("a length")
		p.expectSymbol(')')
	}
	return column
}

func (p *parser) nullability(column *schema.Column) bool {
	if !p.accept("NOT") {
		return p.accept("NULL")
	}
	p.expect("NULL")
	column.NotNull = true
	return true
}

// mapping reads one clause on where an attached table keeps a column.
func (p *parser) mapping(column *schema.Column) bool {
	clause := p.token
	var repeated bool
	switch {
	case p.accept("FROM"):
		at := p.start
		family, qualifier, found := strings.Cut(p.bytes("'family:qualifier'"), ":")
		if !found || family == "" {
			p.failAt(at, "expected 'family:qualifier'")
		}
		repeated = column.Family != nil
		column.Family = []byte(family)
		column.Qualifier = []byte(qualifier)
	case p.accept("ENCODING"):
		repeated = column.Encoding != ""
		column.Encoding = schema.Encoding(p.lowerWord("an encoding"))
	case p.accept("WIDTH"):
		repeated = column.Width != 0
		column.Width = p.positive("a width in bytes")
	case p.accept("TERMINATED"):
		p.expect("BY")
		repeated = column.Terminator != nil
		if column.Terminator = []byte(p.bytes("a text or a blob")); len(column.Terminator) == 0 {
			p.failAt(clause.start, "a terminator cannot be empty")
		}
	default:
		return false
	}

	if repeated {
		p.failAt(clause.start, strings.ToUpper(clause.text)+" is given twice for this column")
	}
	return true
}

func (p *parser) bytes(what string) string {
	if p.kind != tokenText && p.kind != tokenBlob {
		p.expected(what)
	}
	return p.constant(what).Value.Text()
}

func (p *parser) positive(what string) int {
	n, err := strconv.ParseInt(p.token.text, 10, 32)
	if p.kind != tokenNumber || err != nil || n == 0 {
		p.fail("expected " + what + ", a whole number from 1 to 2147483647")
	}
	p.next()
	return int(n)
}

func (p *parser) createIndex() Statement {
	s := &CreateIndex{IfNotExists: p.ifNotExists()}
	if p.is("ON") && !p.peek().is("ON") {
		p.fail("expected the index's name before ON")
	}

	s.Name = p.tableName()
	p.expect("ON")
	s.Table = p.tableName()
	p.expectSymbol('(')
	for more := true; more; more = p.moreColumns(len(s.Columns)) {
		s.Columns = append(s.Columns, IndexColumn{Name: p.name(), Descending: p.descending()})
		if p.isSymbol('(') {
			p.fail("an index on a function is not supported")
		}
	}
	p.expectSymbol(')')

	if p.accept("INCLUDE") {
		p.expectSymbol('(')
		if s.IncludeAll = p.acceptSymbol('*'); s.IncludeAll {
			p.expectSymbol(')')
		} else {
			s.Include = p.names()
		}
	}

	s.Options = p.options()
	s.Async = p.accept("ASYNC")
	if p.is("WHERE") {
		p.fail("a partial index (WHERE) is not supported")
	}
	return s
}

// options reads WITH and its list, if they are there.
func (p *parser) options() []Option {
	if !p.accept("WITH") {
		return nil
	}
	return p.optionList()
}

// optionList reads (name = value, ...), where a bare word is text.
func (p *parser) optionList() []Option {
	p.expectSymbol('(')
	var options []Option
	for more := true; more; more = p.moreColumns(len(options)) {
		at := p.start
		option := Option{Name: p.lowerWord("an option's name")}
		for _, earlier := range options {
			if earlier.Name == option.Name {
				p.failAt(at, "this option is given twice")
			}
		}

		p.expectSymbol('=')
		switch {
		case p.isSymbol('?'):
			p.fail("a parameter is not supported in an option")
		case p.isName():
			option.Value = value.NewText(p.lowerWord(""))
		default:
			option.Value = p.constant("a value").Value
		}
		options = append(options, option)
	}
	p.expectSymbol(')')
	return options
}
