package query

import (
	"strings"
	"unicode/utf8"
)

type stepKind uint8

const (
	literalText stepKind = iota
	oneCharacter
	anyText
	// danglingEscape ends a pattern that matches nothing.
	danglingEscape
)

type step struct {
	kind stepKind
	text string
}

// pattern is a compiled LIKE pattern.
type pattern []step

func compilePattern(text, escape string) pattern {
	var steps pattern
	var literal []byte
	flush := func() {
		if len(literal) > 0 {
			steps = append(steps, step{literalText, string(literal)})
			literal = literal[:0]
		}
	}

	for text != "" {
		escaped := escape != "" && strings.HasPrefix(text, escape)
		if escaped {
			text = text[len(escape):]
			if text == "" {
				return pattern{{kind: danglingEscape}}
			}
		}

		size := characterSize(text)
		switch c := text[0]; {
		case escaped || (c != '%' && c != '_'):
			literal = append(literal, text[:size]...)
		case c == '_':
			flush()
			steps = append(steps, step{kind: oneCharacter})
		default:
			flush()
			if len(steps) == 0 || steps[len(steps)-1].kind != anyText {
				steps = append(steps, step{kind: anyText})
			}
		}
		text = text[size:]
	}
	flush()
	return steps
}

func characterSize(text string) int {
	_, size := utf8.DecodeRuneInString(text)
	return size
}

// prefix returns the text that every match begins with, and the steps after it.
func (p pattern) prefix() (string, pattern) {
	if len(p) > 0 && p[0].kind == literalText {
		return p[0].text, p[1:]
	}
	return "", p
}

// matches goes back only to the latest %, since whatever an earlier one could
// take, that one can. So it takes at most len(text) times len(p) steps.
func (p pattern) matches(text string) bool {
	var retrySteps pattern
	var retryText string
	for {
		switch {
		case len(p) == 0:
			if text == "" {
				return true
			}
		case p[0].kind == anyText:
			p = p[1:]
			if len(p) == 0 {
				return true
			}

			if p[0].kind == literalText {
				at := strings.Index(text, p[0].text)
				if at < 0 {
					return false
				}
				text = text[at:]
			}
			retrySteps, retryText = p, text
			continue
		case p[0].kind == literalText && strings.HasPrefix(text, p[0].text):
			p, text = p[1:], text[len(p[0].text):]
			continue
		case p[0].kind == oneCharacter && text != "":
			p = p[1:]
			text = text[characterSize(text):]
			continue
		}

		if retryText == "" {
			return false
		}
		retryText = retryText[characterSize(retryText):]
		p, text = retrySteps, retryText
	}
}
