package tabular

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const (
	sampleRecords = 200
	sampleBytes   = 1 << 20
)

var (
	jsonObjectStart = regexp.MustCompile(`^\s*\{\s*["}]`)
	jsonArrayStart  = regexp.MustCompile(`^\s*\[\s*\{`)
	separatorLine   = regexp.MustCompile(`^"?(?i:sep)=([^\r\n])"?[,;\t]*[\r\n]`)

	errEmpty = errors.New("the file is empty")
)

// layout is where a file's table lies, and how it is written.
type layout struct {
	dialect
	names  []string // as in the header; empty for a column without one
	header string   // as written
	// preamble is what must stand above the header for it to be found again.
	preamble  string
	firstLine int64 // of the data
	// bareHeader says that some name has no quotes.
	bareHeader bool
}

func (f *File) detectLayout(ctx context.Context) error {
	o := &f.options
	s, err := f.scan(ctx, dialect{}, nil)
	if err != nil {
		return err
	}

	head := strings.TrimPrefix(s.text, byteOrderMark)
	f.layout = layout{dialect: dialect{delimiter: o.delimiter, noQuotes: o.NoQuotes, keepSpaces: o.KeepSpaces}, firstLine: 1}
	switch told := o.Format != "" || o.delimiter != 0; {
	case s.atEnd && strings.TrimSpace(head) == "":
		return errEmpty
	case (!told || o.Format == "jsonl") && jsonArrayStart.MatchString(head):
		return errors.New("it holds one JSON array, not an object on each line; pipe it in through jq -c '.[]'")
	case o.Format == "jsonl", !told && (jsonObjectStart.MatchString(head) || formats[strings.TrimPrefix(o.extension, ".")] == "jsonl"):
		f.layout.json = true
		return nil
	}

	// Excel may name the delimiter on a first line of its own.
	from := int64(1)
	if match := separatorLine.FindStringSubmatch(head); match != nil && canDelimit(match[1][0]) {
		from = 2
		f.layout.delimiter = cmp.Or(o.delimiter, match[1][0])
		f.layout.preamble = "sep=" + match[1] + "\n"
	}

	// A file of rejects must have its header on the same line as this one.
	padding := min(max(int64(o.HeaderLine)-from, 0), MaxRecordSize)
	f.layout.preamble += strings.Repeat("\n", int(padding))
	from = max(from, int64(o.HeaderLine))

	if f.layout.delimiter == 0 {
		if f.layout.delimiter, err = f.detectDelimiter(ctx, from); err != nil {
			return err
		}
	}

	records, err := f.sample(ctx, f.layout.delimiter, from)
	if err != nil {
		return err
	}
	return f.findHeader(records, from)
}

// sample returns the first records from a line on, blank ones included.
func (f *File) sample(ctx context.Context, delimiter byte, from int64) (records []record, err error) {
	s, err := f.scan(ctx, dialect{delimiter: delimiter, noQuotes: f.options.NoQuotes}, nil)
	if err != nil {
		return nil, err
	}
	if err := s.skipTo(from); err != nil {
		return nil, err
	}

	for size := 0; len(records) < sampleRecords && size < sampleBytes; {
		var r record
		if more, err := s.next(&r); !more {
			return records, err
		}
		if len(records) > 0 || !r.blank() {
			records = append(records, r)
			size += len(r.raw)
		}
	}

	return records, nil
}

// detectDelimiter picks the one that gives most records the same width.
func (f *File) detectDelimiter(ctx context.Context, from int64) (byte, error) {
	best := byte(',')
	bestScore := 0
	rival := byte(0)
	namedTSV := f.options.extension == ".tsv" || f.options.extension == ".tab"
	if namedTSV {
		best = '\t'
	}

	for _, delimiter := range []byte("\t,;|") {
		records, err := f.sample(ctx, delimiter, from)
		if err != nil {
			return 0, err
		}

		switch score := regularity(records); {
		case score == 0:
		case len(records[0].fields) == 1 && (f.options.HeaderLine > 0 || (namedTSV && delimiter != '\t')):
			// The first line is no title, so a delimiter would have to be on it.
		case namedTSV && delimiter == '\t':
			return delimiter, nil
		case score > bestScore:
			best = delimiter
			bestScore = score
			rival = 0
		case score == bestScore && best != '\t':
			rival = delimiter
		}
	}

	if rival != 0 {
		return 0, fmt.Errorf("both %q and %q could separate its columns; name one with --delimiter", best, rival)
	}
	return best, nil
}

// usualWidth returns the commonest number of fields above one, and how many
// records have it.
func usualWidth(records []record) (width, count int) {
	counts := map[int]int{}
	for _, r := range records {
		if n := len(r.fields); n > 1 && r.fault == nil && !r.blank() {
			counts[n]++
			if counts[n] > count || (counts[n] == count && n > width) {
				width = n
				count = counts[n]
			}
		}
	}

	return width, count
}

// regularity is zero for one column in which the delimiter happens to occur.
func regularity(records []record) int {
	width, count := usualWidth(records)
	if count == 0 {
		return 0
	}
	if len(records[0].fields) > 1 {
		return 2*count + 1
	}

	// The first record is undivided: it is a title only if a table follows soon.
	start := slices.IndexFunc(records, func(r record) bool { return len(r.fields) == width })
	undivided := 0
	for _, r := range records[start:] {
		if len(r.fields) == 1 && !r.blank() {
			undivided++
		}
	}
	if count < 2 || count <= undivided || start > maxTitleRecords {
		return 0
	}

	return 2 * count
}
