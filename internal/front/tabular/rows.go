package tabular

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/hibase-db/hibase/internal/data/value"
)

// A batch ends at the first of these limits.
const (
	batchRows   = 2048
	batchValues = 32 << 10
	batchBytes  = 1 << 20
)

var errChanged = errors.New("the file changed while it was being read")

// Row is one record. Its texts share a buffer with its neighbours', so Clone
// any value that is kept for long.
type Row struct {
	// Line is where the record starts, from 1.
	Line int64
	// Raw is the record as written, in UTF-8, with its line end if it has one.
	Raw string
	// Values has one for each of the file's Columns, unless the row is bad.
	Values []value.Value
	// Err is nil unless the row is bad.
	Err *RowError
}

// Rows reads the file again, in batches that the caller may keep. A bad row
// does not end the pass; an error does.
func (f *File) Rows(ctx context.Context) iter.Seq2[[]Row, error] {
	return func(yield func([]Row, error) bool) {
		if err := f.eachBatch(ctx, nil, func(rows []Row) bool { return yield(rows, nil) }); err != nil {
			yield(nil, fmt.Errorf("%s: %w", f.name, err))
		}
	}
}

func (f *File) eachBatch(ctx context.Context, progress func(read, size int64), visit func([]Row) bool) error {
	p, err := f.startPass(ctx, progress)
	if err != nil {
		return err
	}

	// Asking for one row more than is left shows whether the file has grown.
	for left := f.rows; ; {
		rows, err := p.batch(int(min(left+1, batchRows)))
		left -= int64(len(rows))
		switch {
		case err != nil:
			return err
		case left < 0, left > 0 && len(rows) == 0:
			return errChanged
		case len(rows) == 0, !visit(rows):
			return nil
		}
	}
}

func (p *pass) batch(most int) ([]Row, error) {
	width := len(p.file.columns)
	most = min(most, batchValues/max(width, 1))
	rows := make([]Row, 0, most)
	values := make([]value.Value, most*width)
	for size := 0; len(rows) < most && size < batchBytes; size += len(p.raw) {
		if more, err := p.next(); !more || err != nil {
			return rows, err
		}

		row := Row{Line: p.line, Raw: p.raw, Err: p.fault}
		if row.Err == nil {
			row.Err = p.convert(values)
		}
		if row.Err == nil {
			row.Values, values = values[:width:width], values[width:]
		}
		rows = append(rows, row)
	}

	return rows, nil
}

func (p *pass) convert(values []value.Value) *RowError {
	f := p.file
	column := 0
	for i, s := range f.slots {
		if s.dropped {
			continue
		}

		switch field := p.fields[i]; {
		case s.Type == value.Text && !f.isNullText(field):
			values[column] = value.NewText(field.text)
		case s.Type == value.Text || f.isNull(trim(field.text)):
			values[column] = value.Value{}
		default:
			var ok bool
			if values[column], ok = s.parse(trim(field.text), field.kind, s.Type); !ok {
				return &RowError{Line: p.line, Column: p.position(s), Name: s.Name, Reason: s.explain(field.text, s.Type)}
			}
		}
		column++
	}

	return nil
}

func (f *File) isNull(text string) bool {
	return text == "" || slices.Contains(f.options.Null, text)
}

// isNullText is isNull for a TEXT column, where quotes can protect a value.
func (f *File) isNullText(field field) bool {
	switch field.kind {
	case quoted:
		return f.allQuoted && f.isNull(field.text)
	case jsonText:
		return slices.Contains(f.options.Null, field.text)
	}
	return f.isNull(field.text)
}

// findProblems takes a further pass, but only if there are bad rows to find.
func (f *File) findProblems(ctx context.Context) error {
	if f.bad == 0 && !slices.ContainsFunc(f.slots, (*slot).hasMisfits) {
		return nil
	}

	f.bad = 0
	return f.eachBatch(ctx, f.options.Progress, func(rows []Row) bool {
		for _, row := range rows {
			if row.Err == nil {
				continue
			}
			f.bad++
			if f.bad <= maxProblems {
				f.problems = append(f.problems, row.Err)
			}
		}

		return true
	})
}
