package tabular

import (
	"fmt"
	"slices"
	"strings"
)

const maxTitleRecords = 30

// findHeader takes the names from a sample whose first record is not blank.
func (f *File) findHeader(records []record, from int64) error {
	o := &f.options
	switch {
	case len(records) == 0 && o.HeaderLine > 0:
		return fmt.Errorf("there is no header at --header-line %d or below it", o.HeaderLine)
	case len(records) == 0:
		return errEmpty
	case o.NoHeader:
		width, _ := usualWidth(records)
		if regularity(records) == 0 {
			width = 1
		}
		f.layout.names = make([]string, width)
		f.layout.firstLine = from
		return nil
	}

	titles := 0
	if o.HeaderLine == 0 {
		titles = countTitles(records)
	}

	header := &records[titles]
	if titles == 1 && couldBeHeader(records) {
		return fmt.Errorf("line %d could be a title or the header; give --header-line %d or --header-line %[1]d",
			records[0].line, header.line)
	}
	if err := f.checkHeader(header, records[titles+1:]); err != nil {
		return err
	}

	if titles > 0 {
		f.note("line %d is taken as the header, and the text above it (%s) is skipped; if that is wrong, give --header-line",
			header.line, quote(strings.TrimRight(records[0].raw, ",;\t\r\n")))
	}

	for _, name := range header.fields {
		f.layout.names = append(f.layout.names, strings.Clone(strings.TrimSpace(name.text)))
		f.layout.bareHeader = f.layout.bareHeader || name.kind == bare
	}

	f.layout.header = strings.Clone(header.raw)
	f.layout.firstLine = header.line + countLines(header.raw)
	return nil
}

func (f *File) checkHeader(header *record, below []record) error {
	switch valid := f.encoding.valid(header.raw); {
	case header.fault != nil:
		return fmt.Errorf("cannot read the header (--header-line names another): %w", header.fault)
	case !valid && f.encoding.name == "":
		return errNotUTF8
	case !valid:
		return fmt.Errorf("the header on line %d is not valid %s; name the file's --encoding", header.line, f.encoding.name)
	case f.options.HeaderLine == 0 && looksLikeData(header, below):
		return fmt.Errorf("line %d (%s) looks like data, not a header; give --no-header, or the header's line as --header-line",
			header.line, quote(strings.TrimRight(header.raw, "\r\n")))
	}

	return nil
}

// reach is the position of the last field that is not empty.
func (r *record) reach() int {
	n := len(r.fields)
	for n > 0 && r.fields[n-1].text == "" {
		n--
	}
	return n
}

// countTitles returns how many records stand above the header.
func countTitles(records []record) int {
	if regularity(records) == 0 {
		return 0
	}

	width, _ := usualWidth(records)
	reach := 0
	for _, r := range records {
		if len(r.fields) == width {
			reach = max(reach, r.reach())
		}
	}

	// Notes narrower than the table count as titles if a blank line ends them.
	titles := 0
	for i := 0; reach > 1 && i < min(len(records)-1, maxTitleRecords); i++ {
		switch r := &records[i]; {
		case r.fault != nil:
			return titles
		case r.blank() && records[i+1].reach() >= reach,
			i == titles && (r.reach() <= 1 || isComment(r, width) || namesGroups(records[i:], reach)):
			titles = i + 1
		case r.reach() >= reach || slices.ContainsFunc(r.fields[min(2, len(r.fields)):], isTyped):
			return titles
		}
	}

	if records[titles].blank() {
		return 0
	}
	return titles
}

// couldBeHeader reports a lone word above nothing but text.
func couldBeHeader(records []record) bool {
	top := &records[0]
	return top.reach() == 1 && !strings.ContainsAny(top.fields[0].text, " #`") &&
		!slices.ContainsFunc(records, func(r record) bool { return slices.ContainsFunc(r.fields, isTyped) })
}

func isComment(r *record, width int) bool {
	return strings.HasPrefix(r.raw, "#") && len(r.fields) != width
}

// namesGroups spots merged cells, mostly empty, above a full row of names.
func namesGroups(records []record, reach int) bool {
	isEmpty := func(f field) bool { return f.text == "" }
	filled := len(slices.DeleteFunc(slices.Clone(records[0].fields), isEmpty))
	if len(records) < 3 || reach < 3 || filled*2 > reach || records[1].reach() != reach {
		return false
	}
	names := records[1].fields[:reach]
	return !slices.ContainsFunc(names, isEmpty) && !slices.ContainsFunc(names, isTyped) && slices.ContainsFunc(records[2].fields, isTyped)
}

// isTyped reports a number or a date.
func isTyped(f field) bool {
	return (&parser{lenient: true}).examine(f.text, bare)&(anyNumber|anyTime) != 0
}

// looksLikeData reports a header with numbers or dates just where the next row
// has them. Years are common as names, so they do not count.
func looksLikeData(header *record, below []record) bool {
	i := slices.IndexFunc(below, func(r record) bool { return !r.blank() && len(r.fields) == len(header.fields) })
	evidence := false
	for column, name := range header.fields {
		typed := isTyped(name)
		if i >= 0 && name.text != "" && below[i].fields[column].text != "" && typed != isTyped(below[i].fields[column]) {
			return false
		}
		year, _ := plainInteger(name.text)
		evidence = evidence || (typed && (year < 1900 || year > 2100))
	}

	return evidence
}
