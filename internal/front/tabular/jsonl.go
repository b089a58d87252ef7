package tabular

import (
	"encoding/json"
	"strings"
)

// splitJSON reads one object's members. Unlike a decode into a map, it keeps
// their order, their repeats and their numbers' digits, and allocates little.
func splitJSON(r *record, line string) {
	p := jsonParser{rest: trim(line)}
	if p.rest == "" {
		return
	}
	if r.object = p.skip('{'); !r.object {
		r.fail(0, "%s is not a JSON object; JSON Lines has one object on each line", quote(line))
		return
	}

	for more := !p.skip('}'); more && len(r.fields) <= MaxColumns; {
		key, ok := p.text()
		if !ok || !p.skip(':') {
			p.fail(r, "a key in double quotes and a colon")
			return
		}

		r.keys = append(r.keys, key)
		member, ok := p.value()
		if !ok {
			p.fail(r, "a valid value")
			return
		}
		if more = p.skip(','); !more && !p.skip('}') {
			p.fail(r, "a comma or a closing brace")
			return
		}
		r.fields = append(r.fields, member)
	}

	if p.rest != "" {
		r.fail(0, "%s follows the JSON object; JSON Lines has one object on each line", quote(p.rest))
	}
}

// jsonParser's rest never starts with a space.
type jsonParser struct{ rest string }

func (p *jsonParser) fail(r *record, want string) {
	if p.rest == "" {
		r.fail(len(r.fields)+1, "the line ends within a JSON object; JSON Lines has one whole object on each line")
		return
	}
	r.fail(len(r.fields)+1, "invalid JSON: expected %s at %s", want, quote(p.rest))
}

func (p *jsonParser) take(n int) (token string) {
	token = p.rest[:n]
	p.rest = trim(p.rest[n:])
	return token
}

func (p *jsonParser) skip(c byte) bool {
	if p.rest == "" || p.rest[0] != c {
		return false
	}
	p.take(1)
	return true
}

func (p *jsonParser) value() (f field, ok bool) {
	if p.rest == "" {
		return f, false
	}

	switch p.rest[0] {
	case '"':
		text, ok := p.text()
		return field{text: text, kind: jsonText}, ok
	case '{', '[':
		size := nestedSize(p.rest)
		if !json.Valid([]byte(p.rest[:size])) {
			return f, false
		}
		return field{text: p.take(size), kind: jsonText}, true
	}

	size := 0
	for size < len(p.rest) && p.rest[size] != ',' && p.rest[size] != '}' && !isSpace(p.rest[size]) {
		size++
	}

	switch word := p.rest[:size]; {
	case word == "null":
		p.take(size)
		return f, true
	case word == "true", word == "false", isJSONNumber(word):
		return field{text: p.take(size), kind: jsonLiteral}, true
	}
	return f, false
}

func isJSONNumber(word string) bool {
	if _, ok := plainInteger(word); ok {
		return true
	}
	return word != "" && (word[0] == '-' || isDigit(word[0])) && json.Valid([]byte(word))
}

// stringSize measures the string that text starts with; 0 means it has no end.
func stringSize(text string) (size int, escaped bool) {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '"':
			return i + 1, escaped
		case '\\':
			i++
			escaped = true
		}
	}

	return 0, false
}

func (p *jsonParser) text() (text string, ok bool) {
	if !strings.HasPrefix(p.rest, `"`) {
		return "", false
	}

	size, escaped := stringSize(p.rest)
	if size == 0 {
		return "", false
	}
	if !escaped {
		return p.take(size)[1 : size-1], true
	}

	if text, ok = unescape(p.rest[:size]); ok {
		p.take(size)
	}
	return text, ok
}

// unescape refuses half a surrogate pair, which decoding would turn into U+FFFD.
func unescape(token string) (text string, ok bool) {
	if json.Unmarshal([]byte(token), &text) != nil {
		return "", false
	}
	replaced := strings.Count(text, "\ufffd")
	return text, replaced == 0 || replaced <= strings.Count(token, "\ufffd")+strings.Count(strings.ToLower(token), `\ufffd`)
}

// nestedSize measures the object or array that text starts with, by its brackets.
func nestedSize(text string) int {
	for i, depth := 0, 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			size, _ := stringSize(text[i:])
			if size == 0 {
				return 0
			}
			i += size - 1
		case '{', '[':
			depth++
		case '}', ']':
			depth--
			if depth == 0 {
				return i + 1
			}
		}
	}

	return 0
}
