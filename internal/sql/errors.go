package sql

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mattn/go-runewidth"
)

// Error is a fault at one place in a statement.
type Error struct {
	Message string
	// Line and Column count from 1, the column in characters.
	Line, Column int
	// Excerpt is the text around the place, and a second line with a caret.
	Excerpt string
}

func (e *Error) Error() string {
	return fmt.Sprintf("syntax error at line %d, column %d: %s\n%s", e.Line, e.Column, e.Message, e.Excerpt)
}

func newError(text string, at int, message string) *Error {
	const reach = 40
	start := strings.LastIndexByte(text[:at], '\n') + 1
	before := text[start:at]
	after, _, _ := strings.Cut(text[at:], "\n")
	e := &Error{Message: message, Line: 1 + strings.Count(text[:start], "\n"), Column: 1 + utf8.RuneCountInString(before)}
	if len(before) > reach {
		before = "..." + before[len(before)-reach:]
	}

	before = printable(before)
	e.Excerpt = fmt.Sprintf("  %s%s\n  %*s^", before, strings.TrimRight(clip(after, reach), " "), runewidth.StringWidth(before), "")
	return e
}

func clip(text string, most int) string {
	if len(text) > most {
		text = text[:most] + "..."
	}
	return printable(text)
}

// printable keeps a statement's control characters off the user's terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, strings.ToValidUTF8(text, ""))
}

// failAt keeps the first error and jumps to the end, where every loop stops.
func (p *parser) failAt(at int, message string) {
	if p.err == nil {
		p.err = newError(p.text, at, message)
	}
	p.token = token{start: len(p.text), end: len(p.text)}
}

func (p *parser) fail(message string) { p.failAt(p.start, message) }

// expected fails on the current token, naming it if it is unsupported SQL.
func (p *parser) expected(what string) {
	found := clip(p.source(), 30)
	switch {
	case p.err != nil:
	case p.kind == tokenBad:
		p.fail(p.token.text)
	case p.kind == tokenEnd:
		p.fail("expected " + what + ", but the statement ends")
	case p.refusal() != "" && (p.kind == tokenWord || (what != aName && what != aTerm) || p.token.text != "*"):
		p.fail(p.refusal())
	case p.kind == tokenWord && what == aName:
		p.fail(fmt.Sprintf("expected a name, found the reserved word %s; as a name, write it %s", found, Quote(found)))
	case p.kind == tokenSymbol || p.kind == tokenWord:
		p.fail(fmt.Sprintf("expected %s, found %q", what, clip(p.token.text, 30)))
	default:
		p.fail(fmt.Sprintf("expected %s, found %s", what, found))
	}
}

const (
	aName = "a name"
	aTerm = "a column or a value"
)
