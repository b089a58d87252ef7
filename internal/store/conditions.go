package store

import (
	"bytes"
	"errors"
	"slices"
)

// CellTest is a test of one column's newest visible cell.
type CellTest struct {
	Family, Qualifier []byte
	Op                Op
	// Value is what the cell's value is compared with, as unsigned bytes.
	Value []byte
}

// Op says when a CellTest holds. Every Op but Absent needs the cell to be there,
// and an empty value is a value like any other.
type Op uint8

// The comparisons read "the cell's value is Op the test's Value".
const (
	Equal Op = iota
	NotEqual
	Less
	LessOrEqual
	Greater
	GreaterOrEqual
	Present
	Absent
)

// AnyOf holds when one of its tests does. It has at least one.
type AnyOf []CellTest

// Holds reports whether a row, read with the tested column, passes.
func (t *CellTest) Holds(row Row) bool {
	cell := row.Find(t.Family, t.Qualifier)
	if cell == nil {
		return t.Op == Absent
	}

	order := bytes.Compare(cell.Value, t.Value)
	switch t.Op {
	case Equal:
		return order == 0
	case NotEqual:
		return order != 0
	case Less:
		return order < 0
	case LessOrEqual:
		return order <= 0
	case Greater:
		return order > 0
	case GreaterOrEqual:
		return order >= 0
	default:
		return t.Op == Present
	}
}

// Holds reports whether a row, read with the tested columns, passes.
func (a AnyOf) Holds(row Row) bool {
	for i := range a {
		if a[i].Holds(row) {
			return true
		}
	}
	return false
}

// Conditional reports whether the mutation has a condition of either form.
func (m *Mutation) Conditional() bool { return m.If != nil || len(m.IfAll) > 0 }

// CheckCondition refuses a condition that has no meaning.
func (m *Mutation) CheckCondition() error {
	if m.If != nil && len(m.IfAll) > 0 {
		return errors.New("a mutation cannot have both forms of condition")
	}
	return nil
}

// Holds reports whether a row, read with the tested columns, meets the
// mutation's condition. Without a condition it does.
func (m *Mutation) Holds(row Row) bool {
	if m.If != nil {
		var value []byte
		if cell := row.Find(m.If.Family, m.If.Qualifier); cell != nil {
			value = cell.Value
		}
		return bytes.Equal(value, m.If.Value)
	}

	for i := range m.IfAll {
		if !m.IfAll[i].Holds(row) {
			return false
		}
	}
	return true
}

// Selects reports whether reading columns returns this column's cell.
func Selects(columns []Column, family, qualifier []byte) bool {
	for i := range columns {
		c := &columns[i]
		if (c.WholeFamily || bytes.Equal(c.Qualifier, qualifier)) && bytes.Equal(c.Family, family) {
			return true
		}
	}
	return len(columns) == 0
}

// UsableFilter returns a copy of the parts of Filter that a store applies:
// those that test only columns which the scan reads.
func (s *Scan) UsableFilter() []AnyOf {
	unread := func(t CellTest) bool { return !Selects(s.Columns, t.Family, t.Qualifier) }

	var usable []AnyOf
	for _, tests := range s.Filter {
		if len(tests) > 0 && !slices.ContainsFunc(tests, unread) {
			usable = append(usable, CloneTests(tests))
		}
	}
	return usable
}

// CloneTests returns a copy that shares no bytes with tests.
func CloneTests(tests []CellTest) []CellTest {
	tests = slices.Clone(tests)
	for i, t := range tests {
		tests[i] = CellTest{Family: bytes.Clone(t.Family), Qualifier: bytes.Clone(t.Qualifier), Op: t.Op, Value: bytes.Clone(t.Value)}
	}
	return tests
}
