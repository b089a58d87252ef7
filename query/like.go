package query

import (
	"context"
	"strings"
	"unicode/utf8"
)

// pattern is a compiled LIKE pattern: the segments between its % signs. The first must
// match at the start of the text and the last at its end. Each of the others takes the
// first place that it can, since that leaves the most text to the rest. So no segment
// is ever tried again.
//
// A pattern without segments matches nothing.
type pattern []segment

// segment has no %. Only the first of a pattern can begin with _, as %_ is read as _%.
type segment []step

// step is a literal text, and then so many characters of any kind.
type step struct {
	text string
	skip int
}

func compilePattern(text, escape string) pattern {
	compiled := pattern{nil}
	var literal []byte
	endLiteral := func() {
		if len(literal) > 0 {
			last := len(compiled) - 1
			compiled[last] = append(compiled[last], step{text: string(literal)})
			literal = literal[:0]
		}
	}

	for text != "" {
		escaped := escape != "" && strings.HasPrefix(text, escape)
		if escaped {
			text = text[len(escape):]
			if text == "" {
				return nil
			}
		}

		size := characterSize(text)
		switch c := text[0]; {
		case escaped || (c != '%' && c != '_'):
			literal = append(literal, text[:size]...)
		case c == '_':
			endLiteral()
			compiled.addSkip()
		default:
			endLiteral()
			if !compiled.endsInPercent() {
				compiled = append(compiled, nil)
			}
		}
		text = text[size:]
	}

	endLiteral()
	return compiled
}

func (p pattern) endsInPercent() bool { return len(p) > 1 && len(p[len(p)-1]) == 0 }

// addSkip adds a _, ahead of a % that the pattern ends in.
func (p pattern) addSkip() {
	at := len(p) - 1
	if p.endsInPercent() {
		at--
	}
	if len(p[at]) == 0 {
		p[at] = segment{{}}
	}
	p[at][len(p[at])-1].skip++
}

func characterSize(text string) int {
	if text[0] < utf8.RuneSelf {
		return 1
	}
	_, size := utf8.DecodeRuneInString(text)
	return size
}

// prefix returns the text that every match begins with, and whether the pattern asks
// for no more than that, but for a final %.
func (p pattern) prefix() (text string, whole bool) {
	if len(p) == 0 {
		return "", false
	}

	var first step
	if len(p[0]) > 0 {
		first = p[0][0]
	}
	return first.text, first.skip == 0 && (len(p) == 1 || (len(p) == 2 && p.endsInPercent()))
}

func (p pattern) matches(ctx context.Context, text string) bool {
	if len(p) == 0 {
		return false
	}

	size, ok := p[0].matchStart(text)
	if !ok || len(p) == 1 {
		return ok && size == len(text)
	}
	text, ok = p[len(p)-1].cutEnd(text[size:])

	for i := 1; ok && i < len(p)-1; i++ {
		text, ok = p[i].cutFirst(ctx, text)
	}
	return ok
}

// matchStart reports whether the text begins with the segment, and how many of its
// bytes that takes, or took to find out.
func (s segment) matchStart(text string) (size int, ok bool) {
	for _, step := range s {
		if !strings.HasPrefix(text[size:], step.text) {
			return size + len(step.text), false
		}
		size += len(step.text)

		for range step.skip {
			if size == len(text) {
				return size, false
			}
			size += characterSize(text[size:])
		}
	}
	return size, true
}

// cutEnd returns what comes before the segment, if the text ends with it.
func (s segment) cutEnd(text string) (rest string, ok bool) {
	for i := len(s) - 1; i >= 0; i-- {
		for range s[i].skip {
			_, size := utf8.DecodeLastRuneInString(text)
			if size == 0 {
				return "", false
			}
			text = text[:len(text)-size]
		}

		if text, ok = strings.CutSuffix(text, s[i].text); !ok {
			return "", false
		}
	}
	return text, true
}

// cutFirst returns what follows the first match of the segment in the text.
//
// Trying each place where its first literal stands is quickest, unless the segment
// nearly matches at most of them. Then the automaton takes over, which reads each
// character once.
func (s segment) cutFirst(ctx context.Context, text string) (rest string, ok bool) {
	const leastPatience, passes = 1 << 12, 4
	patience := leastPatience + passes*len(text)
	for {
		at := indexPolling(ctx, text, s[0].text)
		if at < 0 {
			return "", false
		}
		size, ok := s.matchStart(text[at:])
		if ok {
			return text[at+size:], true
		}
		text = text[at+characterSize(text[at:]):]

		// A segment that the automaton cannot take is examined only once.
		wasPatient := patience >= 0
		patience -= size
		if wasPatient && patience < 0 && s.isUTF8() {
			return newAutomaton(s).cutFirst(ctx, text)
		}
	}
}

// indexPolling is strings.Index, a piece of the text at a time. With a long literal
// that is made to collide in its hash, that function is quadratic.
func indexPolling(ctx context.Context, text, literal string) int {
	const piece = 64 << 10
	for start := 0; start+len(literal) <= len(text); start += piece {
		poll(ctx)
		end := min(start+piece+len(literal), len(text))
		if at := strings.Index(text[start:end], literal); at >= 0 {
			return start + at
		}
	}
	return -1
}

// isUTF8 is false for a blob's pattern that may match part of a character.
func (s segment) isUTF8() bool {
	for _, step := range s {
		if !utf8.ValidString(step.text) {
			return false
		}
	}
	return true
}
