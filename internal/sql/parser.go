// Package sql splits and parses HiBase's SQL.
//
// Parsing knows nothing of the catalog: names keep the case they were written
// in, and share the statement's text. A parsed statement is never changed, so
// goroutines may share it. Time is linear in the text, and recursion is bounded
// by MaxDepth.
package sql

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/hibase-db/hibase/internal/base/suggest"
)

// The limits of a statement.
const (
	MaxStatementSize = 64 << 20
	// MaxDepth bounds parentheses and NOTs inside one another.
	MaxDepth = 1000
	// MaxListItems bounds an IN list, the rows of VALUES, and a statement's conditions.
	MaxListItems = 1_000_000
	// MaxValues bounds the values of all a statement's lists together.
	MaxValues  = 10_000_000
	MaxColumns = 1000
)

// ErrTooLong refuses a statement of more than MaxStatementSize bytes.
var ErrTooLong = errors.New("statement too long: the limit is 64 MiB")

// parser is at one token of a statement. It keeps its first error and then sees only
// the end, so no function has to check for one.
type parser struct {
	token
	ctx context.Context
	// tokens counts those read, to look at ctx now and then.
	tokens                            int
	text                              string
	params, depth, conditions, values int
	err                               error
}

// Parse reads one statement, which may end in a semicolon, and counts its ?
// parameters.
func Parse(text string) (statement Statement, params int, err error) {
	return ParseContext(context.Background(), text)
}

// ParseContext is Parse that gives up, with the context's error, if that ends.
func ParseContext(ctx context.Context, text string) (statement Statement, params int, err error) {
	if len(text) > MaxStatementSize {
		return nil, 0, ErrTooLong
	}

	p := parser{ctx: ctx, text: text}
	p.next()
	statement = p.statement()
	p.finish()
	if p.err != nil {
		return nil, 0, p.err
	}
	return statement, p.params, nil
}

// ParseCondition reads what may follow WHERE, without parameters.
func ParseCondition(text string) (*Expr, error) {
	return ParseConditionContext(context.Background(), text)
}

// ParseConditionContext is ParseCondition that gives up if the context ends.
func ParseConditionContext(ctx context.Context, text string) (*Expr, error) {
	if len(text) > MaxStatementSize {
		return nil, ErrTooLong
	}

	p := parser{ctx: ctx, text: text}
	p.next()
	condition := p.condition()
	if p.params > 0 {
		p.failAt(0, "this condition cannot have a parameter; write the value in place of ?")
	}

	p.finish()
	if p.err != nil {
		return nil, p.err
	}
	return condition, nil
}

func (p *parser) finish() {
	ended := false
	for p.acceptSymbol(';') {
		ended = true
	}

	switch {
	case p.kind == tokenEnd:
	case ended:
		p.fail("only one statement can be run at a time")
	default:
		p.expected("the end of the statement")
	}
}

func (p *parser) statement() Statement {
	switch {
	case p.accept("SELECT"):
		return p.selectRest()
	case p.accept("INSERT"):
		return p.insert(false)
	case p.accept("UPSERT"):
		return p.insert(true)
	case p.accept("UPDATE"):
		return p.update()
	case p.accept("DELETE"):
		p.expect("FROM")
		return &Delete{Table: p.tableName(), Where: p.rowsToWrite()}
	case p.accept("CREATE"):
		return p.create()
	case p.is("ALTER"):
		return p.alter()
	case p.accept("DROP"):
		return p.drop()
	case p.accept("ATTACH"):
		return p.attach()
	case p.accept("DETACH"):
		p.expect("TABLE")
		return &Detach{IfExists: p.acceptPair("IF", "EXISTS"), Name: p.tableName()}
	case p.accept("EXPLAIN"):
		return p.explain()
	case p.accept("SHOW"):
		return p.show()
	case p.accept("DESCRIBE") || p.accept("DESC"):
		return &ShowColumns{Table: p.tableName()}
	}

	p.unknownStatement()
	return nil
}

func (p *parser) unknownStatement() {
	switch {
	case p.is("WITH"):
		p.fail("WITH (a common table expression) is not supported")
	case p.kind == tokenWord && p.refusal() == "":
		p.fail(suggest.Unknown("statement", p.token.text, "", statementWords).Error())
	default:
		p.expected("a statement")
	}
}

func (p *parser) explain() Statement {
	analyze := p.accept("ANALYZE")
	if !p.accept("SELECT") {
		p.expected("SELECT (EXPLAIN of other statements is not supported)")
	}
	return &Explain{Analyze: analyze, Select: p.selectRest()}
}

func (p *parser) show() Statement {
	switch {
	case p.accept("TABLES"):
		return &ShowTables{}
	case p.accept("INDEXES") || p.accept("INDEX"):
		if p.accept("FROM") || p.accept("ON") {
			return &ShowIndexes{Table: p.tableName()}
		}
		return &ShowIndexes{}
	case p.accept("COLUMNS"):
		p.expect("FROM")
		return &ShowColumns{Table: p.tableName()}
	case p.accept("CREATE"):
		p.expect("TABLE")
		return &ShowCreateTable{Table: p.tableName()}
	}
	p.expected("TABLES, INDEXES, COLUMNS or CREATE TABLE")
	return nil
}

func (p *parser) next() {
	const tokensPerPoll = 1024
	p.tokens++
	if p.tokens%tokensPerPoll == 0 && p.err == nil && p.ctx.Err() != nil {
		p.err = p.ctx.Err()
		p.end = len(p.text)
	}

	p.scan(p.text, p.end)
}

func (p *parser) peek() *token {
	var t token
	t.scan(p.text, p.end)
	return &t
}

// source returns the current token as it was written.
func (p *parser) source() string { return p.text[p.start:p.end] }

func (p *parser) accept(keyword string) bool {
	if !p.is(keyword) {
		return false
	}
	p.next()
	return true
}

// acceptPair takes both words or neither, so that the first can be a name.
func (p *parser) acceptPair(first, second string) bool {
	return p.is(first) && p.peek().is(second) && p.accept(first) && p.accept(second)
}

func (p *parser) acceptSymbol(c byte) bool {
	if !p.isSymbol(c) {
		return false
	}
	p.next()
	return true
}

func (p *parser) expect(keyword string) {
	if !p.accept(keyword) {
		p.expected(keyword)
	}
}

func (p *parser) expectSymbol(c byte) {
	if !p.acceptSymbol(c) {
		p.expected(fmt.Sprintf(`"%c"`, c))
	}
}

// moreColumns takes the comma after the count-th item of a list of columns.
func (p *parser) moreColumns(count int) bool {
	if count >= MaxColumns && p.isSymbol(',') {
		p.fail("too many columns: the limit is 1,000")
	}
	return p.acceptSymbol(',')
}

// moreItems is moreColumns for a list of values or rows.
func (p *parser) moreItems(count int) bool {
	if count >= MaxListItems && p.isSymbol(',') {
		p.fail("list too long: the limit is 1,000,000 items")
	}
	return p.acceptSymbol(',')
}

func (p *parser) name() string {
	name := p.token.text
	switch {
	case !p.isName():
		p.expected(aName)
	case name == "":
		p.fail("a name cannot be empty")
	}
	p.next()
	return name
}

func (p *parser) tableName() string {
	name := p.name()
	if p.isSymbol('.') {
		p.fail("schemas are not supported; write a name that holds a dot in double quotes")
	}
	return name
}

// names reads a list of names and its closing parenthesis.
func (p *parser) names() []string {
	var names []string
	for more := true; more; more = p.moreColumns(len(names)) {
		names = append(names, p.name())
	}
	p.expectSymbol(')')
	return names
}

// lowerWord reads a keyword-like setting, such as an encoding.
func (p *parser) lowerWord(what string) string {
	word := strings.ToLower(p.token.text)
	if p.kind != tokenWord && p.kind != tokenText && p.kind != tokenQuotedName {
		p.expected(what)
	}
	p.next()
	return word
}
