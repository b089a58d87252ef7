package packed

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/store"
)

// Table applies one table's families to its rows. Times are in milliseconds.
type Table struct {
	spec    store.TableSpec
	expires bool
}

// CanonicalName leaves out the default namespace, as HBase does.
func CanonicalName(table string) string { return strings.TrimPrefix(table, "default:") }

// NewTable checks and copies a table's description.
func NewTable(spec store.TableSpec) (*Table, error) {
	spec = cloneSpec(spec)
	spec.Name = CanonicalName(spec.Name)
	if spec.Name == "" || len(spec.Families) == 0 {
		return nil, fmt.Errorf("table %q needs a name and a column family", spec.Name)
	}
	slices.SortFunc(spec.Families, func(a, b store.Family) int { return cmp.Compare(a.Name, b.Name) })
	expires := slices.ContainsFunc(spec.Families, func(f store.Family) bool { return f.TTL > 0 })
	return &Table{spec: spec, expires: expires}, nil
}

// Name returns the table's canonical name.
func (t *Table) Name() string { return t.spec.Name }

// Spec returns a copy of the table's description.
func (t *Table) Spec() store.TableSpec { return cloneSpec(t.spec) }

func cloneSpec(spec store.TableSpec) store.TableSpec {
	spec.Families = slices.Clone(spec.Families)
	spec.Splits = slices.Clone(spec.Splits)
	for i, split := range spec.Splits {
		spec.Splits[i] = bytes.Clone(split)
	}
	return spec
}

func (t *Table) family(name []byte) *store.Family {
	for i := range t.spec.Families {
		if t.spec.Families[i].Name == string(name) {
			return &t.spec.Families[i]
		}
	}
	return nil
}

func (t *Table) checkFamily(name []byte) error {
	if t.family(name) == nil {
		return fmt.Errorf("%w: %q in %s", store.ErrNoFamily, name, t.spec.Name)
	}
	return nil
}

// CheckColumns refuses a family that the table lacks.
func (t *Table) CheckColumns(columns []store.Column) error {
	for _, column := range columns {
		if err := t.checkFamily(column.Family); err != nil {
			return err
		}
	}
	return nil
}

// CheckMutation refuses what HBase would.
func (t *Table) CheckMutation(m *store.Mutation) error {
	if len(m.Key) == 0 || len(m.Key) > store.MaxKeySize {
		return fmt.Errorf("a row key of %d bytes is outside the limits of 1 to %d", len(m.Key), store.MaxKeySize)
	}

	for i := range m.Puts {
		c := &m.Puts[i]
		if size := len(m.Key) + len(c.Family) + len(c.Qualifier) + len(c.Value); size > store.MaxCellSize {
			return fmt.Errorf("a cell of %d bytes is over the limit of %d", size, store.MaxCellSize)
		}
		if err := t.checkChange(c.Family, c.Timestamp); err != nil {
			return err
		}
	}

	for _, d := range m.Deletes {
		if err := t.checkChange(d.Family, d.Timestamp); err != nil {
			return err
		}
	}

	for i := range m.IfAll {
		if err := t.checkFamily(m.IfAll[i].Family); err != nil {
			return err
		}
	}
	if m.If != nil {
		return cmp.Or(m.CheckCondition(), t.checkFamily(m.If.Family))
	}
	return nil
}

func (t *Table) checkChange(family []byte, timestamp int64) error {
	if timestamp < 0 {
		return errors.New("a timestamp cannot be negative")
	}
	return t.checkFamily(family)
}

// AppendCells appends the selected visible cells, which share row's bytes.
func (t *Table) AppendCells(dst []store.Cell, row []byte, columns []store.Column, now int64) ([]store.Cell, error) {
	d := decoder{rest: row}
	for d.next() {
		if t.visible(&d.entry, now) && store.Selects(columns, d.Family, d.Qualifier) {
			dst = append(dst, d.Cell)
		}
	}
	return dst, d.err
}

func (t *Table) visible(e *entry, now int64) bool {
	return e.kind == put && (!t.expires || now <= t.keepUntil(e.kind, e.Family, e.Timestamp))
}

// Apply returns a new row with the mutation applied, or row itself if the
// condition does not hold.
func (t *Table) Apply(b *Builder, row []byte, m *store.Mutation, now int64) ([]byte, store.Outcome, error) {
	b.Reset()
	if err := b.AddRow(row); err != nil {
		return row, store.Unknown, err
	}
	if m.If != nil && !bytes.Equal(t.tested(b.entries, m.If, now), m.If.Value) {
		return row, store.Rejected, nil
	}
	if len(m.IfAll) > 0 {
		cells, _ := t.AppendCells(nil, row, nil, now) // AddRow has read it without error
		if !m.Holds(store.Row{Cells: cells}) {
			return row, store.Rejected, nil
		}
	}

	b.AddMutation(m, now)
	return b.AppendTo(make([]byte, 0, len(row))), store.Applied, nil
}

func (t *Table) tested(entries []entry, c *store.Condition, now int64) []byte {
	for i := range entries {
		e := &entries[i]
		if bytes.Equal(e.Qualifier, c.Qualifier) && bytes.Equal(e.Family, c.Family) && t.visible(e, now) {
			return e.Value
		}
	}
	return nil
}

// Forever is the time until which a cell without a TTL is kept.
const Forever = math.MaxInt64

// keepUntil returns the last time at which an entry must still exist.
func (t *Table) keepUntil(kind byte, familyName []byte, timestamp int64) int64 {
	family := t.family(familyName)
	switch {
	case family == nil, kind == put && family.TTL == 0:
		return Forever
	case kind == put:
		return timestamp + min(family.TTL.Milliseconds(), Forever-timestamp)
	case family.KeepTombstones == 0:
		return 0
	}

	return timestamp + min(family.KeepTombstones.Milliseconds(), Forever-timestamp)
}

// FirstExpiry returns the time after which Compact would first drop something
// from the row.
func (t *Table) FirstExpiry(row []byte) int64 {
	first := int64(Forever)
	for d := (decoder{rest: row}); d.next(); {
		if d.kind != put || t.expires {
			first = min(first, t.keepUntil(d.kind, d.Family, d.Timestamp))
		}
	}
	return first
}

// MayExpire reports whether the mutation writes anything that Compact drops.
func (t *Table) MayExpire(m *store.Mutation) bool { return t.expires || len(m.Deletes) > 0 }

// Compact returns the row without expired cells and unprotected tombstones.
func (t *Table) Compact(row []byte, now int64) ([]byte, error) {
	var b Builder
	if err := b.AddRow(row); err != nil {
		return row, err
	}
	b.entries = slices.DeleteFunc(b.entries, func(e entry) bool {
		return now > t.keepUntil(e.kind, e.Family, e.Timestamp)
	})
	return b.AppendTo(nil), nil
}
