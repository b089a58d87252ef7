package schema

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/hibase-db/hibase/internal/base/suggest"
	"github.com/hibase-db/hibase/internal/data/value"
)

// Limits on definitions.
const (
	MaxColumns  = 1000
	MaxNameSize = 255
)

// CheckName refuses a name that the catalog could not keep as it is.
func CheckName(kind, name string) error {
	switch {
	case name == "":
		return fmt.Errorf("a %s needs a name", kind)
	case len(name) > MaxNameSize:
		return fmt.Errorf("the %s name %.40q... is longer than the limit of %d bytes", kind, name, MaxNameSize)
	case !utf8.ValidString(name):
		return fmt.Errorf("the %s name %q is not UTF-8", kind, name)
	}
	return nil
}

// NewTable checks a table's definition and fills in how its columns are stored.
// The table is one of HiBase's own if attached is nil.
func NewTable(name string, columns []Column, key []string, attached *Attachment) (*Table, error) {
	t := &Table{Name: name, Columns: slices.Clone(columns), Attached: attached}
	if err := CheckName("table", name); err != nil {
		return nil, err
	}
	if len(columns) > MaxColumns {
		return nil, fmt.Errorf("%s has %d columns, and the limit is %d", name, len(columns), MaxColumns)
	}

	for i, c := range columns {
		if err := CheckName("column", c.Name); err != nil {
			return nil, err
		}
		if len(encodings[c.Type]) == 0 {
			return nil, fmt.Errorf("column %q needs a type", c.Name)
		}
		if slices.ContainsFunc(columns[:i], func(d Column) bool { return strings.EqualFold(d.Name, c.Name) }) {
			return nil, fmt.Errorf("%s has two columns named %q", name, c.Name)
		}
	}

	if len(key) == 0 {
		return nil, fmt.Errorf("%s needs a PRIMARY KEY, which becomes its row key", name)
	}
	var err error
	if t.Key, err = t.Resolve(key); err != nil {
		return nil, err
	}

	if attached != nil {
		return t, t.placeAttached()
	}
	t.placeOwn()
	return t, nil
}

// placeOwn gives each column outside the key a cell of its name.
func (t *Table) placeOwn() {
	for i := range t.Columns {
		c := &t.Columns[i]
		if !t.InKey(i) {
			c.Family = Family
			c.Qualifier = []byte(c.Name)
			c.Encoding = encodings[c.Type][0]
		}
	}
}

// placeAttached checks the places and encodings that ATTACH spelled out.
func (t *Table) placeAttached() error {
	places := map[string]string{}
	for i := range t.Columns {
		c := &t.Columns[i]
		if c.Encoding == "" {
			c.Encoding = AsText
		}
		if err := c.checkEncoding(); err != nil {
			return err
		}

		if t.InKey(i) {
			if err := c.checkKeyPart(i == t.Key[len(t.Key)-1]); err != nil {
				return err
			}
			continue
		}

		place := string(c.Family) + ":" + string(c.Qualifier)
		switch {
		case len(c.Family) == 0:
			return fmt.Errorf("column %q needs FROM 'family:qualifier'", c.Name)
		case c.Width != 0 || len(c.Terminator) > 0:
			return fmt.Errorf("column %q: WIDTH and TERMINATED BY are for parts of the row key", c.Name)
		case places[place] != "":
			return fmt.Errorf("columns %q and %q are both FROM %q", places[place], c.Name, place)
		}
		places[place] = c.Name
	}

	return nil
}

func (c *Column) checkKeyPart(last bool) error {
	size := c.Encoding.size()
	switch {
	case len(c.Family) > 0:
		return fmt.Errorf("key column %q comes from the row key, so it takes no FROM", c.Name)
	case c.Width < 0 || (size > 0 && c.Width > 0 && c.Width != size):
		return fmt.Errorf("key column %q: WIDTH %d does not suit ENCODING %s", c.Name, c.Width, c.Encoding)
	case !last && size == 0 && c.Width == 0 && len(c.Terminator) == 0:
		return fmt.Errorf("key column %q needs WIDTH or TERMINATED BY, to tell where it ends", c.Name)
	}

	return nil
}

// Resolve returns the positions of columns, none of which may be named twice.
func (t *Table) Resolve(names []string) ([]int, error) {
	columns := make([]int, len(names))
	for i, name := range names {
		if columns[i] = t.Column(name); columns[i] < 0 {
			return nil, suggest.Unknown("column", name, t.Name, t.Names(t.All()))
		}
		if slices.Contains(columns[:i], columns[i]) {
			return nil, fmt.Errorf("column %q is named twice", name)
		}
	}

	return columns, nil
}

// All returns the position of every column.
func (t *Table) All() []int {
	columns := make([]int, len(t.Columns))
	for i := range columns {
		columns[i] = i
	}
	return columns
}

// Names returns the names of columns.
func (t *Table) Names(columns []int) []string {
	names := make([]string, len(columns))
	for i, column := range columns {
		names[i] = t.Columns[column].Name
	}
	return names
}

// Needs marks the columns that the index's entries are made from.
func (ix *Index) Needs(t *Table) []bool {
	needs := make([]bool, len(t.Columns))
	for i := range needs {
		needs[i] = ix.Covers(t, i)
	}
	return needs
}

// ParseGranularity reads the granularity option of an index that leads with a
// column of type t.
func ParseGranularity(v value.Value, t value.Type) (Granularity, error) {
	width := v.Float()
	if !v.Type().Numeric() {
		switch strings.ToLower(v.Text()) {
		case "auto":
			return Granularity{}, nil
		case "exact":
			return Granularity{Exact: true}, nil
		}

		span, err := time.ParseDuration(v.Text())
		if err != nil || t != value.Timestamp {
			return Granularity{}, fmt.Errorf("granularity is 'auto', 'exact' or a width, not %s", v.Brief())
		}
		width = span.Seconds()
	}

	switch {
	case t == value.Boolean:
		return Granularity{}, fmt.Errorf("a BOOLEAN has no width; use granularity = 'exact'")
	case width <= 0 || width > 1e18 || (t == value.Timestamp && width > 1e12):
		return Granularity{}, fmt.Errorf("granularity %s is out of range", v.Brief())
	case t != value.Float && width != math.Trunc(width):
		return Granularity{}, fmt.Errorf("granularity %s must be whole for %s", v.Brief(), t)
	}
	return Granularity{Width: width}, nil
}

func (g Granularity) String() string {
	switch {
	case g.Exact:
		return "exact"
	case g.Auto():
		return "auto"
	}
	return strconv.FormatFloat(g.Width, 'f', -1, 64)
}
