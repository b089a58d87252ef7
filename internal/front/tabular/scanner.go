package tabular

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/hibase-db/hibase/internal/data/value"
)

const chunkSize = 256 << 10

// fieldKind is how a field was written.
type fieldKind uint8

const (
	bare fieldKind = iota // and, if empty, JSON's null or a missing key
	quoted
	jsonText
	jsonLiteral // a number, true or false
)

type field struct {
	text string
	kind fieldKind
}

// record is one row as written. Its slices are reused for the next.
type record struct {
	line   int64
	raw    string // with its line end
	fields []field
	keys   []string // of a JSON object's fields
	object bool
	fault  *RowError
}

func (r *record) fail(column int, format string, args ...any) {
	r.fault = &RowError{Line: r.line, Column: column, Reason: fmt.Sprintf(format, args...)}
}

// blank reports a record with nothing but spaces and delimiters.
func (r *record) blank() bool {
	for _, f := range r.fields {
		if f.kind != bare || trim(f.text) != "" {
			return false
		}
	}
	return r.fault == nil && !r.object
}

// scanner cuts text into records. It never reuses a chunk, so its strings last.
type scanner struct {
	dialect
	r     io.Reader
	text  string // not yet consumed
	atEnd bool   // nothing follows text
	line  int64  // at which text starts
	// text has no LF, or no CR, before these offsets, so none is sought twice.
	lf, cr int
	// lineEnd is how the last record that had one ended.
	lineEnd string
}

type dialect struct {
	json                 bool
	delimiter            byte
	noQuotes, keepSpaces bool
}

func (f *File) scan(ctx context.Context, d dialect, progress func(read, size int64)) (*scanner, error) {
	r, err := f.source.open(ctx, progress)
	if err != nil {
		return nil, err
	}
	if f.encoding.codec != nil {
		r = f.encoding.codec.NewDecoder().Reader(r)
	}
	s := &scanner{dialect: d, r: r, line: 1}
	return s, s.readMore()
}

func (s *scanner) readMore() error {
	kept := len(s.text)
	buffer := make([]byte, kept+max(chunkSize, min(kept, MaxRecordSize-kept)))
	copy(buffer, s.text)
	n, atEnd, err := fill(s.r, buffer[kept:])
	s.text = value.Borrow(value.Text, buffer[:kept+n]).Text()
	s.atEnd = atEnd
	return err
}

func (s *scanner) consume(size int, lines int64) {
	s.text = s.text[size:]
	s.line += lines
	s.lf = max(s.lf-size, 0)
	s.cr = max(s.cr-size, 0)
}

// seek returns the offset of c from an offset on, or the text's length.
func (s *scanner) seek(from int, c byte) int {
	if i := strings.IndexByte(s.text[from:], c); i >= 0 {
		return from + i
	}
	return len(s.text)
}

// pastLineEnd steps over the line end at i, or fails if more text is needed.
func (s *scanner) pastLineEnd(i int) (next int, ok bool) {
	switch rest := s.text[i:]; {
	case rest == "" || rest == "\r":
		return len(s.text), s.atEnd
	case strings.HasPrefix(rest, "\r\n"):
		return i + 2, true
	}
	return i + 1, true
}

// peekLine returns the length of the next line, without and with its line end.
func (s *scanner) peekLine() (end, next int, err error) {
	for {
		// Files that were joined end to end have a mark at the start of each.
		if strings.HasPrefix(s.text, byteOrderMark) {
			s.consume(len(byteOrderMark), 0)
		}

		s.lf = s.seek(s.lf, '\n')
		s.cr = s.seek(s.cr, '\r')
		if end = min(s.lf, s.cr); end > MaxRecordSize {
			return 0, 0, fmt.Errorf("line %d is longer than the limit of %d MiB on a record", s.line, MaxRecordSize>>20)
		}
		if next, ok := s.pastLineEnd(end); ok {
			return end, next, nil
		}
		if err := s.readMore(); err != nil {
			return 0, 0, err
		}
	}
}

// skipTo passes over whole lines, whatever quotes they hold.
func (s *scanner) skipTo(line int64) error {
	for s.line < line {
		_, next, err := s.peekLine()
		if err != nil || next == 0 {
			return err
		}
		s.consume(next, 1)
	}
	return nil
}

// next reads a record, which may be blank or faulty, and reports whether there
// was one.
func (s *scanner) next(r *record) (bool, error) {
	end, next, err := s.peekLine()
	if err != nil || next == 0 {
		return false, err
	}

	line := s.text[:end]
	*r = record{line: s.line, raw: s.text[:next], fields: r.fields[:0], keys: r.keys[:0]}
	lines := int64(1)
	switch {
	case s.json:
		splitJSON(r, line)
	case s.noQuotes || strings.IndexByte(line, '"') < 0:
		s.splitPlain(r, line)
	default:
		if lines, err = s.splitQuoted(r); err != nil {
			return false, err
		}
	}

	if len(r.fields) > MaxColumns {
		r.fail(0, "the row has more than the limit of %d columns", MaxColumns)
	}

	if ending := lineEndOf(r.raw); ending != "" {
		s.lineEnd = ending
	}

	// A line break within quotes reads the same whichever system wrote the file.
	if lines > 1 && s.lineEnd != "\n" && s.lineEnd != "" {
		for i := range r.fields {
			r.fields[i].text = strings.ReplaceAll(r.fields[i].text, s.lineEnd, "\n")
		}
	}

	s.consume(len(r.raw), lines)
	return true, nil
}

func lineEndOf(raw string) string {
	switch {
	case strings.HasSuffix(raw, "\r\n"):
		return "\r\n"
	case strings.HasSuffix(raw, "\n"):
		return "\n"
	case strings.HasSuffix(raw, "\r"):
		return "\r"
	}
	return ""
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' }

func trim(text string) string {
	for text != "" && isSpace(text[0]) {
		text = text[1:]
	}
	for text != "" && isSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	return text
}
