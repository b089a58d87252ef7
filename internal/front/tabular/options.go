package tabular

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/hibase-db/hibase/internal/data/value"
)

// ErrOption marks an option that no file could satisfy: wrong usage.
var ErrOption = errors.New("invalid option")

// Options says how to read a file. What is left zero is detected. Messages
// call each option by the flag in its comment.
type Options struct {
	// Format (--format) is "csv", "tsv" or "jsonl".
	Format string
	// Delimiter (--delimiter) is one ASCII character, or "tab".
	Delimiter string
	// Encoding (--encoding) is a name such as "windows-1251" or "shift_jis".
	Encoding string
	// Null (--null) lists texts that mean NULL, as an unquoted empty field does.
	Null []string
	// DateOrder (--date-order) is "dmy" or "mdy".
	DateOrder string
	// Decimal (--decimal) is "point" or "comma".
	Decimal string
	// HeaderLine (--header-line) is the header's line, counted from 1.
	HeaderLine int
	// NoHeader (--no-header) names the columns column_1 and so on, or takes
	// Target's in their order.
	NoHeader bool
	// NoQuotes (--no-quotes) makes the double quote an ordinary character.
	NoQuotes bool
	// KeepSpaces (--keep-spaces) keeps the spaces around unquoted text.
	KeepSpaces bool
	// Types (--type COLUMN=TYPE) replaces the inferred types of some columns.
	Types map[string]value.Type
	// Target holds the columns of an existing table, which the file's must be among.
	Target []Column
	// Progress is told how many of the file's bytes Open has read. While a
	// stream is being copied, size is 0. The count starts again with each pass.
	Progress func(read, size int64)
}

// choice picks one of two ways to read a number or a date.
type choice uint8

const (
	undecided choice = iota
	first
	second

	decimalPoint, decimalComma = first, second
	dayFirst, monthFirst       = first, second
)

// settings are checked Options.
type settings struct {
	Options
	extension      string
	delimiter      byte
	encoding       textEncoding
	decimal, order choice
}

var (
	formats  = map[string]string{"": "", "csv": "csv", "tsv": "tsv", "jsonl": "jsonl", "ndjson": "jsonl", "json": "jsonl"}
	orders   = map[string]choice{"": undecided, "dmy": dayFirst, "mdy": monthFirst}
	decimals = map[string]choice{"": undecided, "point": decimalPoint, ".": decimalPoint, "comma": decimalComma, ",": decimalComma}
)

func badOption(flag, given, want string) error {
	return fmt.Errorf("%w: %s %s; give %s", ErrOption, flag, quote(given), want)
}

func (o Options) check(name string) (s settings, err error) {
	s = settings{Options: o, extension: filepath.Ext(strings.TrimSuffix(strings.ToLower(name), ".gz"))}
	var known bool
	s.Format, known = formats[strings.ToLower(o.Format)]
	if !known {
		return s, badOption("--format", o.Format, "csv, tsv or jsonl")
	}

	s.order, known = orders[strings.ToLower(o.DateOrder)]
	if !known {
		return s, badOption("--date-order", o.DateOrder, "dmy or mdy")
	}

	s.decimal, known = decimals[strings.ToLower(o.Decimal)]
	if !known {
		return s, badOption("--decimal", o.Decimal, "point or comma")
	}
	if o.HeaderLine < 0 || (o.HeaderLine > 0 && o.NoHeader) {
		return s, badOption("--header-line", fmt.Sprint(o.HeaderLine), "a line from 1 on, without --no-header")
	}

	for column, t := range o.Types {
		if t == value.Null {
			return s, badOption("--type", column+"=NULL", "a column's type")
		}
	}
	if s.Progress == nil {
		s.Progress = func(int64, int64) {}
	}
	if s.encoding, err = encodingNamed(o.Encoding); err != nil {
		return s, err
	}
	s.delimiter, err = s.checkDelimiter()
	return s, err
}

func (s *settings) checkDelimiter() (byte, error) {
	switch d := s.Delimiter; {
	case d == `\t`, strings.EqualFold(d, "tab"), d == "" && s.Format == "tsv":
		return '\t', nil
	case d == "":
		return 0, nil
	case len(d) == 1 && canDelimit(d[0]):
		return d[0], nil
	}
	return 0, badOption("--delimiter", s.Delimiter, "tab, or one ASCII character that is no quote or line end")
}

func canDelimit(c byte) bool {
	return c != 0 && c < utf8.RuneSelf && c != '"' && c != '\r' && c != '\n'
}
