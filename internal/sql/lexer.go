package sql

import "strings"

type tokenKind uint8

const (
	tokenEnd tokenKind = iota
	tokenWord
	tokenQuotedName
	tokenText
	tokenBlob
	tokenNumber
	tokenSymbol
	// tokenBad has what is wrong with it as its text.
	tokenBad
)

// token is text[start:end] of a statement. Its own text lacks any quotes.
type token struct {
	kind       tokenKind
	text       string
	start, end int
}

const byteOrderMark = "\xef\xbb\xbf"

func isDigit(c byte) bool { return c-'0' < 10 }

// isLetter takes every byte beyond ASCII for part of a letter.
func isLetter(c byte) bool { return c|0x20-'a' < 26 || c == '_' || c >= 0x80 }

// skipBlank returns where the next token, or an unclosed comment, begins.
func skipBlank(text string, at int) int {
	for at < len(text) {
		switch c := text[at]; {
		case c == ' ' || (c >= '\t' && c <= '\r'):
			at++
		case c == '-' && strings.HasPrefix(text[at:], "--"):
			end := strings.IndexByte(text[at:], '\n')
			if end < 0 {
				return len(text)
			}
			at += end
		case c == '/' && strings.HasPrefix(text[at:], "/*"):
			end := strings.Index(text[at+2:], "*/")
			if end < 0 {
				return at
			}
			at += end + 4
		case c == byteOrderMark[0] && strings.HasPrefix(text[at:], byteOrderMark):
			at += len(byteOrderMark)
		default:
			return at
		}
	}

	return at
}

// scan sets t to the first token at or after at.
func (t *token) scan(text string, at int) {
	at = skipBlank(text, at)
	t.start = at
	if at == len(text) {
		t.kind = tokenEnd
		t.text = ""
		t.end = at
		return
	}

	rest := text[at:]
	size := 1
	switch c := rest[0]; {
	case c|0x20 == 'x' && len(rest) > 1 && rest[1] == '\'':
		t.scanQuoted(text, at+1, tokenBlob)
		return
	case isLetter(c):
		t.kind = tokenWord
		size = wordLength(rest)
	case isDigit(c) || (c == '.' && len(rest) > 1 && isDigit(rest[1])):
		t.kind = tokenNumber
		size = numberLength(rest)
	case c == '\'':
		t.scanQuoted(text, at, tokenText)
		return
	case c == '"':
		t.scanQuoted(text, at, tokenQuotedName)
		return
	case c == '/' && strings.HasPrefix(rest, "/*"):
		t.kind = tokenBad
		t.text = "this comment is never closed"
		t.end = len(text)
		return
	default:
		t.kind = tokenSymbol
		switch rest[:min(2, len(rest))] {
		case "<=", ">=", "<>", "!=", "==", "||", "::", "<<", ">>":
			size = 2
		}
	}

	t.text = rest[:size]
	t.end = at + size
}

func wordLength(text string) int {
	for i := range len(text) {
		if c := text[i]; !isLetter(c) && !isDigit(c) {
			return i
		}
	}
	return len(text)
}

// numberLength takes in letters too, so that 12abc is one bad number rather
// than a number with an alias.
func numberLength(text string) int {
	for i := range len(text) {
		c := text[i]
		exponentSign := (c == '+' || c == '-') && text[i-1]|0x20 == 'e'
		if !exponentSign && !isDigit(c) && !isLetter(c) && c != '.' {
			return i
		}
	}
	return len(text)
}

// scanQuoted reads up to the closing quote; a doubled one stands for itself.
func (t *token) scanQuoted(text string, open int, kind tokenKind) {
	quote := text[open]
	start := open + 1
	end := start + strings.IndexByte(text[start:], quote)
	switch {
	case end < start:
		t.neverClosed(text)
		return
	case end+1 == len(text) || text[end+1] != quote: // as is usual, none is doubled
		t.kind = kind
		t.text = text[start:end]
		t.end = end + 1
		return
	}

	// No context can stop one token, so this is one quick pass, however many quotes come.
	plain := []byte(text[start:end])
	for ; end < len(text); end++ {
		if text[end] == quote {
			end++
			if end == len(text) || text[end] != quote {
				t.kind = kind
				t.text = string(plain)
				t.end = end
				return
			}
		}
		plain = append(plain, text[end])
	}
	t.neverClosed(text)
}

func (t *token) neverClosed(text string) {
	t.kind = tokenBad
	t.text = "this quote is never closed"
	t.end = len(text)
}

// is reports whether the token is a keyword, given in capital letters.
func (t *token) is(keyword string) bool {
	return t.kind == tokenWord && len(t.text) == len(keyword) && sameLetters(t.text, keyword)
}

// sameLetters clears the bit that tells a small ASCII letter from its capital.
func sameLetters(word, keyword string) bool {
	for i := range len(keyword) {
		if word[i]&^0x20 != keyword[i] {
			return false
		}
	}
	return true
}

func (t *token) isSymbol(c byte) bool {
	return t.kind == tokenSymbol && len(t.text) == 1 && t.text[0] == c
}

func (t *token) isName() bool {
	return t.kind == tokenQuotedName || (t.kind == tokenWord && !reserved(t.text))
}

// beginsTerm leaves out signs and parentheses, which may also follow a name.
func (t *token) beginsTerm() bool {
	return t.isName() || t.isSymbol('*') || t.isSymbol('?') || t.kind == tokenNumber || t.kind == tokenText || t.kind == tokenBlob
}
