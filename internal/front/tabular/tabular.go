// Package tabular reads CSV, TSV and JSON Lines files as people save them.
//
// Open reads the whole file to find its layout and types; Rows reads it
// again for its values. An inferred type holds every value of its column
// unchanged. What the file leaves ambiguous is an error that names the flag
// which decides it, and what is assumed is told in Notes. Memory does not grow
// with the file's size. Messages quote the file's text, so are safe to print.
package tabular

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/hibase-db/hibase/internal/data/value"
)

const (
	// MaxRecordSize is the most bytes in one record, as UTF-8.
	MaxRecordSize = 8 << 20
	// MaxColumns is the most columns in a file.
	MaxColumns = 4096

	maxProblems = 20
)

// Column is a name and a type.
type Column struct {
	Name string
	Type value.Type
}

// RowError says why a row is bad.
type RowError struct {
	Line int64
	// Column counts the record's fields from 1; it is 0 if none is to blame.
	Column int
	// Name is that column's, if it has one.
	Name   string
	Reason string
}

func (e *RowError) Error() string {
	switch {
	case e.Column == 0:
		return fmt.Sprintf("line %d: %s", e.Line, e.Reason)
	case e.Name == "":
		return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Reason)
	}
	return fmt.Sprintf("line %d, column %d (%s): %s", e.Line, e.Column, quote(e.Name), e.Reason)
}

// File is a file whose layout and types are known. After Open it does not
// change, and its passes may run at the same time.
type File struct {
	name     string
	options  settings
	source   *source
	encoding textEncoding
	layout   layout
	slots    []*slot          // one for each field of a record
	keys     map[string]*slot // for JSON, by folded name
	columns  []Column
	// allQuoted says that quotes are on every field, and so mean nothing.
	allQuoted bool

	rows, bad int64
	problems  []*RowError
	notes     []string
}

// Open reads r to its end. If r cannot be read again, it is copied to a
// temporary file; otherwise it must stay open until Close. The name is for
// messages, and its extension is a hint.
func Open(ctx context.Context, r io.Reader, name string, options Options) (*File, error) {
	settings, err := options.check(name)
	if err != nil {
		return nil, err
	}
	if name == "-" || name == "" {
		name = "standard input"
	}

	source, err := newSource(ctx, r, settings.Progress)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}

	f := &File{name: name, options: settings, source: source}
	if err := f.study(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", name, err), f.Close())
	}
	return f, nil
}

func (f *File) study(ctx context.Context) error {
	if err := f.detectEncoding(ctx); err != nil {
		return err
	}

	// Most files are UTF-8, so the others pay for a second survey.
	err := f.survey(ctx)
	if errors.Is(err, errNotUTF8) {
		f.notes = nil
		if err = f.guessEncoding(ctx); err == nil {
			err = f.survey(ctx)
		}
	}
	if err != nil {
		return err
	}

	if err := f.inferTypes(); err != nil {
		return err
	}
	return f.findProblems(ctx)
}

// Columns returns the file's columns in its own order. With a Target they have
// the table's names and types, and may be fewer than the table's.
func (f *File) Columns() []Column { return f.columns }

// Len returns the number of rows that a pass yields, good and bad.
func (f *File) Len() int64 { return f.rows }

// Bad returns the number of bad rows, and the errors of the first few.
func (f *File) Bad() (count int64, first []*RowError) { return f.bad, f.problems }

// Notes returns what the user should be told of how the file is read.
func (f *File) Notes() []string { return f.notes }

// Heading returns the start of a file of rejects, which may be empty. Followed
// by the Raw text of any rows, it makes a UTF-8 file that the same Options read.
func (f *File) Heading() string {
	heading := f.layout.preamble + f.layout.header
	if f.encoding.codec != nil || f.options.encoding.codec != nil {
		return byteOrderMark + heading
	}
	return heading
}

// Close removes the temporary file, if there is one. It leaves open the reader
// that Open was given.
func (f *File) Close() error { return f.source.close() }

func (f *File) note(format string, args ...any) {
	f.notes = append(f.notes, fmt.Sprintf(format, args...))
}

// quote makes a file's text short and safe to print.
func quote(text string) string {
	const most = 60
	if len(text) > most {
		return strconv.Quote(strings.ToValidUTF8(text[:most], "")) + "..."
	}
	return strconv.Quote(text)
}
