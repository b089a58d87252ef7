package tabular

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/hibase-db/hibase/internal/data/value"
)

// slot is one field of each record, and the column that it becomes.
type slot struct {
	Column // its Type is Null until it is given or inferred
	parser
	index int
	// unnamed columns are dropped if they hold nothing.
	unnamed, dropped bool
	// stranger is the error for an unnamed column that Target lacks.
	stranger error
	tally
}

// fold gives names that differ only in case, padding or composition one form.
func fold(name string) string { return strings.ToLower(norm.NFC.String(strings.TrimSpace(name))) }

func (f *File) nameSlots() error {
	f.slots = nil
	f.keys = map[string]*slot{}

	// A made-up name must not take one that a later column has.
	taken := map[string]bool{}
	for _, name := range f.layout.names {
		taken[fold(name)] = true
	}

	for i, name := range f.layout.names {
		if f.options.NoHeader && i < len(f.options.Target) {
			name = f.options.Target[i].Name
		}

		unnamed := name == ""
		repeated := f.keys[fold(name)] != nil
		if unnamed {
			name = freeName("column", i+1, taken)
		} else if repeated {
			name = freeName(name, 2, taken)
			f.note("column %d repeats the name %s and is called %s", i+1, quote(f.layout.names[i]), quote(name))
		}

		if _, err := f.addSlot(name, unnamed); err != nil {
			return err
		}
	}

	return nil
}

func freeName(stem string, n int, taken map[string]bool) string {
	for ; ; n++ {
		if name := fmt.Sprintf("%s_%d", stem, n); !taken[fold(name)] {
			taken[fold(name)] = true
			return name
		}
	}
}

func (f *File) addSlot(name string, unnamed bool) (*slot, error) {
	const maxNameSize = 1024
	switch {
	case len(f.slots) == MaxColumns:
		return nil, fmt.Errorf("it has more than the limit of %d columns", MaxColumns)
	case len(name) > maxNameSize:
		return nil, fmt.Errorf("the column name %s is longer than the limit of %d bytes", quote(name), maxNameSize)
	}

	s := &slot{Column: Column{Name: strings.Clone(strings.TrimSpace(name))}, index: len(f.slots), unnamed: unnamed}
	folded := fold(s.Name)
	for column, t := range f.options.Types {
		if fold(column) == folded {
			s.Type = t
		}
	}

	if f.options.Target != nil {
		if s.stranger = s.match(f.options.Target); s.stranger != nil && !unnamed {
			return nil, s.stranger
		}
	}

	s.parser = parser{decimal: f.options.decimal, order: f.options.order, shortYears: f.options.order != undecided, lenient: s.Type != value.Null}
	f.slots = append(f.slots, s)
	f.keys[folded] = s
	return s, nil
}

func (s *slot) match(target []Column) error {
	i := slices.IndexFunc(target, func(c Column) bool { return c.Name == s.Name })
	if i < 0 {
		folded := fold(s.Name)
		i = slices.IndexFunc(target, func(c Column) bool { return fold(c.Name) == folded })
	}

	switch {
	case i < 0:
		return fmt.Errorf("the table has no column %s%s", quote(s.Name), suggest(s.Name, target))
	case s.Type != value.Null && s.Type != target[i].Type:
		return fmt.Errorf("--type makes %s %s, but the table has it as %s", quote(s.Name), s.Type, target[i].Type)
	}
	s.Column = target[i]
	return nil
}

func (f *File) checkTypeNames() error {
	for _, name := range slices.Sorted(maps.Keys(f.options.Types)) {
		if f.keys[fold(name)] == nil {
			return fmt.Errorf("--type names %s, but the file has no such column%s", quote(name), suggest(name, f.slotColumns()))
		}
	}
	return nil
}

func (f *File) slotColumns() (columns []Column) {
	for _, s := range f.slots {
		if !s.dropped {
			columns = append(columns, s.Column)
		}
	}
	return columns
}

// suggest names the nearest column or, if none is near, lists some.
func suggest(name string, columns []Column) string {
	const mostListed = 12
	folded := []rune(fold(name))
	nearest := ""
	least := len(folded)/2 + 2
	var names []string
	for _, c := range columns {
		if d := editDistance(folded, []rune(fold(c.Name))); d < least && d < len(folded) {
			nearest = c.Name
			least = d
		}
		names = append(names, quote(c.Name))
	}

	if nearest != "" {
		return "; did you mean " + quote(nearest) + "?"
	}
	if len(names) > mostListed {
		names = append(names[:mostListed], "...")
	}
	return "; its columns are " + strings.Join(names, ", ")
}

func editDistance(a, b []rune) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}

	for i := range a {
		diagonal := row[0]
		row[0] = i + 1
		for j := range b {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}

	return row[len(b)]
}
