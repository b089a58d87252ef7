package tabular

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/data/value"
)

// A column is no longer examined once this many values, and most of all its
// values, can only be text.
const certainText = 100

var totalLabel = regexp.MustCompile(`^[\s",;|]*(?i:(grand )?totals?|sum):?[\s"]*[,;|\t]`)

// tally sums up a column's values by their traits.
type tally struct {
	groups       []group // in order of first appearance
	values, text int64
}

type group struct {
	traits  traits
	count   int64
	line    int64
	example string // quoted
}

func (t *tally) add(traits traits, line int64, text string) {
	t.values++
	if traits == 0 {
		t.text++
	}

	for i := range t.groups {
		if g := &t.groups[i]; g.traits == traits {
			g.count++
			return
		}
	}
	t.groups = append(t.groups, group{traits: traits, count: 1, line: line, example: quote(text)})
}

// count returns how many values have any of the traits.
func (t *tally) count(traits traits) (n int64) {
	for _, g := range t.groups {
		if g.traits&traits != 0 {
			n += g.count
		}
	}
	return n
}

func (t *tally) all(traits traits) bool  { return t.values > 0 && t.count(traits) == t.values }
func (t *tally) some(traits traits) bool { return t.count(traits) > 0 }

// firstWhere returns the earliest group that passes a test, or the zero group.
func (t *tally) firstWhere(test func(traits) bool) group {
	if i := slices.IndexFunc(t.groups, func(g group) bool { return test(g.traits) }); i >= 0 {
		return t.groups[i]
	}
	return group{}
}

// survey reads the whole file, to count its rows and tally its columns.
func (f *File) survey(ctx context.Context) error {
	f.rows, f.bad = 0, 0
	if err := f.detectLayout(ctx); err != nil {
		return err
	}
	if err := f.nameSlots(); err != nil {
		return err
	}

	p, err := f.startPass(ctx, f.options.Progress)
	if err != nil {
		return err
	}

	p.surveying = true
	f.allQuoted = !f.layout.bareHeader && len(f.slots) > 1

	var last record
	for {
		more, err := p.next()
		if err != nil {
			return err
		}
		if !more {
			break
		}

		f.rows++
		if p.fault != nil {
			f.bad++
			continue
		}
		f.tallyRow(&p.record)
		last.line, last.raw = p.line, p.raw
	}

	if f.rows > 1 && totalLabel.MatchString(last.raw) {
		f.note("line %d (%s) looks like a row of totals, and is read as data like any other", last.line, quote(strings.TrimSpace(last.raw)))
	}
	return nil
}

func (f *File) tallyRow(r *record) {
	for i, s := range f.slots {
		field := r.fields[i]
		if field.kind == bare {
			f.allQuoted = false
		}
		if s.text >= certainText && (s.Type == value.Text || (!s.lenient && s.text*2 > s.values)) {
			continue
		}
		if text := trim(field.text); !f.isNull(text) {
			s.add(s.traitsOf(text, field.kind), r.line, text)
		}
	}
}

func (s *slot) traitsOf(text string, kind fieldKind) traits {
	switch s.Type {
	case value.Text:
		return 0
	case value.Blob:
		if _, ok := parseBlob(text); ok {
			return isBlob
		}
		return 0
	}

	return s.examine(text, kind)
}
