package tabular

import (
	"errors"
	"fmt"
	"slices"

	"github.com/hibase-db/hibase/internal/data/value"
)

// dilemma is one thing that a file's values can leave open.
type dilemma struct {
	first, second traits // of values that can be read each way
	of            func(*slot) *choice
	types         func(value.Type) bool
	question      string
	flag          string
	answers       [3]string // by choice
}

var (
	decimalDilemma = dilemma{
		first: pointNumber, second: commaNumber, of: func(s *slot) *choice { return &s.decimal }, types: value.Type.Numeric,
		question: "could have a decimal point or a decimal comma",
		flag:     "--decimal", answers: [3]string{decimalPoint: "point", decimalComma: "comma"},
	}
	orderDilemma = dilemma{
		first: dayFirstTime, second: monthFirstTime, of: func(s *slot) *choice { return &s.order },
		types:    func(t value.Type) bool { return t == value.Timestamp },
		question: "could have the day or the month first",
		flag:     "--date-order", answers: [3]string{dayFirst: "dmy", monthFirst: "mdy"},
	}
)

// inferTypes turns the tallies into columns.
func (f *File) inferTypes() error {
	if err := errors.Join(f.dropUnnamed(), f.checkTypeNames()); err != nil {
		return err
	}
	if err := errors.Join(f.resolve(&decimalDilemma), f.resolve(&orderDilemma)); err != nil {
		return err
	}

	for _, s := range f.slots {
		if s.Type == value.Null {
			s.Type = s.inferType()
			f.explainText(s)
		}
		f.explainCommas(s)
	}

	if f.columns = f.slotColumns(); len(f.columns) == 0 && f.bad == 0 {
		return errEmpty
	}
	return nil
}

// dropUnnamed drops empty columns that lack a name. Without a header, where
// all lack one, it drops only those at the end.
func (f *File) dropUnnamed() error {
	trailing := true
	for _, s := range slices.Backward(f.slots) {
		s.dropped = s.unnamed && s.values == 0 && s.Type == value.Null && (trailing || !f.options.NoHeader)
		trailing = s.dropped
		if !s.dropped && s.stranger != nil {
			return fmt.Errorf("column %d has values but no name: %w", s.index+1, s.stranger)
		}
	}
	return nil
}

// resolve makes each column's choice: by its own values, or else as the other
// columns did, or else not at all.
func (f *File) resolve(d *dilemma) error {
	var open []*slot
	var made [3]bool
	for _, s := range f.slots {
		if *d.of(s) != undecided || !d.concerns(s) {
			continue
		}

		switch a, b := s.count(d.first), s.count(d.second); {
		case d == &decimalDilemma && a < b && !f.trustsCommas(s):
			s.decimal = decimalPoint
		case a > b:
			*d.of(s), made[first] = first, true
		case a < b:
			*d.of(s), made[second] = second, true
		default:
			open = append(open, s)
		}
	}

	for _, s := range open {
		if err := f.decide(d, s, made); err != nil {
			return err
		}
	}
	return nil
}

func (d *dilemma) concerns(s *slot) bool {
	if s.Type != value.Null {
		return d.types(s.Type)
	}
	staysText := d == &decimalDilemma && s.looksLikeCodes(value.Float)
	return !staysText && (s.all(d.first) || s.all(d.second))
}

// trustsCommas keeps codes such as 1.234.567 as text, unless the file shows
// signs of a country that groups digits with points.
func (f *File) trustsCommas(s *slot) bool {
	for _, other := range f.slots {
		if other.all(commaNumber) && other.some(commaFraction) && !other.all(pointNumber) {
			return true
		}
	}
	return s.lenient || f.layout.delimiter == ';'
}

// decide chooses for a column whose own values speak for neither reading.
func (f *File) decide(d *dilemma, s *slot, made [3]bool) error {
	// Only a value that the choice would change is worth a note or an error.
	doubt := s.firstWhere(func(t traits) bool {
		return (t&twoReadings != 0 && t&d.first != 0) || (t&d.first != 0) != (t&d.second != 0)
	})

	chosen := first
	if made[second] {
		chosen = second
	}
	*d.of(s) = chosen

	// Outside files with semicolons, 1.234 is what programs write for a fraction.
	customary := d == &decimalDilemma && !made[decimalComma] && !s.some(commaFraction) && f.layout.delimiter != ';'
	switch {
	case doubt.count == 0 || customary:
		return nil
	case made[first] != made[second]:
		f.note("column %s: %s on line %d %s, and is read like the other columns, as with %s %s",
			quote(s.Name), doubt.example, doubt.line, d.question, d.flag, d.answers[chosen])
		return nil
	}

	return &RowError{Line: doubt.line, Column: s.index + 1, Name: s.Name, Reason: fmt.Sprintf("%s %s, and nothing in the file says which; give %s %s or %[3]s %[5]s",
		doubt.example, d.question, d.flag, d.answers[first], d.answers[second])}
}

// fitting returns the traits of values that are of a type, as the column reads.
func (s *slot) fitting(t value.Type) traits {
	switch {
	case t == value.Integer && s.decimal == decimalComma:
		return commaInteger
	case t == value.Integer:
		return pointInteger
	case t == value.Float && s.decimal == decimalComma:
		return commaFloat
	case t == value.Float:
		return pointFloat
	case t == value.Timestamp && s.order == monthFirst:
		return monthFirstTime
	case t == value.Timestamp:
		return dayFirstTime
	case t == value.Boolean:
		return isBoolean
	}

	return isBlob
}

func (s *slot) hasMisfits() bool {
	return s.Type != value.Text && s.count(s.fitting(s.Type)) < s.values
}

var inferable = []value.Type{value.Integer, value.Float, value.Timestamp, value.Boolean}

func (s *slot) inferType() value.Type {
	for _, t := range inferable {
		if s.all(s.fitting(t)) && !s.looksLikeCodes(t) {
			return t
		}
	}
	return value.Text
}

// looksLikeCodes spots a column that fits a type by chance, such as one of
// nothing but F, or of (1) and (2).
func (s *slot) looksLikeCodes(t value.Type) bool {
	if t == value.Boolean {
		return s.some(weakTrue) != s.some(weakFalse) || (s.some(yesOrNo) && s.some(tOrF)) || s.some(inJSONString)
	}
	return t.Numeric() && (s.all(accounting) || s.some(inJSONString))
}

// explainCommas notes decimal commas in a file where they are unusual.
func (f *File) explainCommas(s *slot) {
	g := s.firstWhere(func(t traits) bool { return t&commaFraction != 0 })
	if g.count > 0 && s.Type.Numeric() && s.decimal == decimalComma && f.options.decimal == undecided && f.layout.delimiter != ';' {
		f.note("column %s is read with decimal commas, as in %s on line %d; if that is wrong, give --decimal point", quote(s.Name), g.example, g.line)
	}
}

// explainText notes a column that is TEXT though most of it is something else.
func (f *File) explainText(s *slot) {
	if s.Type != value.Text {
		return
	}

	name := quote(s.Name)
	if s.all(shortYear) {
		f.note("column %s is TEXT because its dates, such as %s, have two-digit years; to read them, give --date-order", name, s.groups[0].example)
		return
	}

	best := value.Text
	most := int64(0)
	for _, t := range inferable {
		if n := s.count(s.fitting(t)); n > most {
			best, most = t, n
		}
	}

	misfit := s.firstWhere(func(t traits) bool { return t&s.fitting(best) == 0 })
	switch {
	case most == 0 || most*2 < s.values || (best == value.Boolean && s.some(weakTrue) != s.some(weakFalse)):
	case misfit.count == 0 && s.some(inJSONString):
		f.note("column %s is TEXT because it has values in quotes; to read them as %s, give --type", name, best)
	case misfit.count > 0 && misfit.traits&changesAsNumber == 0:
		f.note("column %s is TEXT because %s on line %d is no %s; give --null if that means a missing value, or --type to make it a bad row",
			name, misfit.example, misfit.line, best)
	}
}
