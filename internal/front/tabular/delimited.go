package tabular

import "strings"

func (s *scanner) addBare(r *record, text string) {
	if !s.keepSpaces {
		text = trim(text)
	}
	r.fields = append(r.fields, field{text: text})
}

func (s *scanner) splitPlain(r *record, line string) {
	for len(r.fields) <= MaxColumns {
		i := strings.IndexByte(line, s.delimiter)
		if i < 0 {
			s.addBare(r, line)
			return
		}
		s.addBare(r, line[:i])
		line = line[i+1:]
	}
}

type splitResult uint8

const (
	complete splitResult = iota
	needMore
	unclosed
	textAfterQuote
)

// splitQuoted reads a record that may span lines, and returns how many. A
// faulty one is its first line alone, so a stray quote swallows no good rows.
func (s *scanner) splitQuoted(r *record) (lines int64, err error) {
	// A record that runs past the text at hand is split anew once there is more.
	size, result := s.trySplit(r)
	for ; result == needMore && len(s.text) <= MaxRecordSize+len("\r\n"); size, result = s.trySplit(r) {
		if err := s.readMore(); err != nil {
			return 0, err
		}
	}

	const advice = `; write a quote within quotes as "", or give --no-quotes`
	switch column := len(r.fields) + 1; {
	case result == unclosed:
		r.fail(column, "a quote is opened and never closed"+advice)
	case result == textAfterQuote:
		r.fail(column, "a quote is opened and not closed at the field's end"+advice)
	case result == needMore || size > MaxRecordSize+len("\r\n"):
		r.fail(column, "a quote is not closed within the limit of %d MiB on a record", MaxRecordSize>>20)
	default:
		r.raw = s.text[:size]
		return countLines(r.raw), nil
	}

	return 1, nil
}

func countLines(raw string) int64 {
	raw = strings.TrimSuffix(raw, lineEndOf(raw))
	return int64(1 + strings.Count(raw, "\n") + strings.Count(raw, "\r") - strings.Count(raw, "\r\n"))
}

func (s *scanner) trySplit(r *record) (size int, result splitResult) {
	r.fields = r.fields[:0]
	for i := 0; ; i++ {
		if i, result = s.readField(r, i); result != complete {
			return 0, result
		}

		r.fields = r.fields[:min(len(r.fields), MaxColumns+1)]
		if i == len(s.text) || s.text[i] != s.delimiter {
			if size, ok := s.pastLineEnd(i); ok {
				return size, complete
			}
			return 0, needMore
		}
	}
}

// readField adds the field that begins at start, and returns where it ends.
func (s *scanner) readField(r *record, start int) (end int, result splitResult) {
	open := s.pastSpaces(start)
	if open < len(s.text) && s.text[open] == '"' {
		// In TSV, which is often written without quoting, a stray quote is text.
		if end, result = s.readQuoted(r, open+1); result == complete || result == needMore || s.delimiter != '\t' {
			return end, result
		}
	}

	for end = open; !s.endsField(end); end++ {
	}
	s.addBare(r, s.text[start:end])
	return end, complete
}

func (s *scanner) readQuoted(r *record, start int) (end int, result splitResult) {
	closing := s.seek(start, '"')
	doubled := false
	for strings.HasPrefix(s.text[closing:], `""`) {
		closing = s.seek(closing+2, '"')
		doubled = true
	}

	if closing == len(s.text) {
		if s.atEnd {
			return 0, unclosed
		}
		return 0, needMore
	}
	if end = s.pastSpaces(closing + 1); !s.endsField(end) {
		return 0, textAfterQuote
	}

	text := s.text[start:closing]
	if doubled {
		text = strings.ReplaceAll(text, `""`, `"`)
	}
	r.fields = append(r.fields, field{text: text, kind: quoted})
	return end, complete
}

func (s *scanner) pastSpaces(i int) int {
	for i < len(s.text) && isSpace(s.text[i]) && s.text[i] != s.delimiter {
		i++
	}
	return i
}

func (s *scanner) endsField(i int) bool {
	return i == len(s.text) || s.text[i] == s.delimiter || s.text[i] == '\n' || s.text[i] == '\r'
}
