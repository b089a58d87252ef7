package index

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// familiesTrustedFor is how long a DELETE may miss a family that has just been added.
const familiesTrustedFor = time.Second

// attached is the protocol of a table that other programs write too. A row has no
// version, so its write is conditional on the cells that it was decided by. The indexes
// follow afterwards, before the write is acknowledged.
type attached struct{}

// read asks for the declared columns alone: the others may be of any size.
func (attached) read(ctx context.Context, b *write, keys [][]byte, _ []bool) ([]store.Row, []bool, error) {
	if columns := b.table.NewReader(nil).Fetch; len(columns) > 0 {
		rows, err := b.Store.Get(ctx, b.table.Source, keys, columns)
		return rows, nil, err
	}

	// With only the key declared, any cell shows that a row exists.
	rows := make([]store.Row, len(keys))
	for i, key := range keys {
		scan := store.Scan{Ranges: []store.Range{{Start: key, Stop: store.After(key)}}, KeysOnly: true, Limit: 1}
		err := store.EachBatch(ctx, b.Store, b.table.Source, scan, func(found []store.Row) error {
			rows[i].Cells = slices.Clone(found[0].Cells)
			return nil
		})
		if err != nil {
			return nil, nil, err
		}
	}
	return rows, nil, nil
}

func (attached) guess(context.Context, *write, []byte) (change, bool) { return change{}, false }

func (attached) check(t *schema.Table, key []byte, row []value.Value) error {
	if !slices.ContainsFunc(t.All(), func(i int) bool { return !t.InKey(i) && !row[i].IsNull() }) {
		return fault.Invalidf("a row of %s needs a value outside its key, since HBase keeps no row without a cell (the row with %s)", t.Name, t.DescribeKey(row))
	}
	return CheckRow(t, key, row)
}

func (a attached) plan(b *write, c *change) (err error) {
	if c.exists {
		if err := a.check(b.table, c.key, c.row); err != nil {
			return err
		}
	}
	if c.guard, err = rowMutation(b.table, c.key, c.old, c.row, 0); err != nil {
		return err
	}

	c.version = schema.Version{}
	for _, cell := range c.stored.Cells {
		c.version.Number = max(c.version.Number, cell.Timestamp)
	}

	// Above a cell that is ahead of the clock, the write needs a timestamp of its own. Any
	// cell that is written meanwhile could hide that, so all must stay as they are.
	footprint := b.footprint
	if c.ahead = c.version.Number > b.storeNow; c.ahead {
		footprint.Reads = b.table.All()
	}
	c.guard.IfAll = c.conditions(b.table, footprint)
	c.revives = slices.ContainsFunc(c.guard.Puts, func(put store.Cell) bool { return c.stored.Find(put.Family, put.Qualifier) == nil })
	return nil
}

// conditions returns tests that hold while the edit would decide as it did.
func (c *change) conditions(t *schema.Table, footprint Footprint) (tests []store.CellTest) {
	var witness *store.Cell
	witnessed := false
	for i := range t.Columns {
		if t.InKey(i) {
			continue
		}

		column := &t.Columns[i]
		cell := c.stored.Find(column.Family, column.Qualifier)
		stays := !c.exists || !c.row[i].IsNull()

		// A cell that already has the value that it is set to is not written, so that too
		// is decided by what was read. A new row depends on every cell being absent.
		alreadySet := c.old != nil && c.exists && c.old[i] == c.row[i] && slices.Contains(footprint.Sets, i)
		tested := c.old == nil || alreadySet || slices.Contains(footprint.Reads, i)
		switch {
		case tested && cell == nil:
			tests = append(tests, store.CellTest{Family: column.Family, Qualifier: column.Qualifier, Op: store.Absent})
		case tested:
			tests = append(tests, store.CellTest{Family: column.Family, Qualifier: column.Qualifier, Op: store.Equal, Value: bytes.Clone(cell.Value)})
			witnessed = witnessed || stays || len(c.guard.Puts) > 0
		case cell != nil && c.exists && stays && c.old[i] != c.row[i]:
			// Had the cell been deleted in this millisecond, its tombstone would hide the put.
			tests = append(tests, store.CellTest{Family: column.Family, Qualifier: column.Qualifier, Op: store.Present})
			witnessed = true
		case cell != nil && (witness == nil || stays):
			witness = cell
		}
	}

	// Some cell must show that the row is still there, or an UPDATE would bring it back.
	if witness == nil && len(tests) == 0 {
		witness = &c.stored.Cells[0]
	}
	if witness != nil && !witnessed {
		tests = append(tests, store.CellTest{Family: bytes.Clone(witness.Family), Qualifier: bytes.Clone(witness.Qualifier), Op: store.Present})
	}
	return tests
}

func (a attached) commit(ctx context.Context, b *write, changes []change, keys [][]byte) (outcomes []store.Outcome, err error) {
	if len(changes) > 0 {
		mutations, err := a.mutations(ctx, b, changes)
		if err != nil {
			return nil, err
		}
		outcomes, err = a.send(ctx, b, changes, mutations)
		if err != nil && !slices.Contains(outcomes, store.Applied) && !slices.Contains(outcomes, store.Unknown) {
			return outcomes, err
		}
		return outcomes, errors.Join(err, b.follow(ctx, keys, changes, outcomes))
	}
	return nil, b.follow(ctx, keys, nil, nil)
}

// mutations returns the changes as the table's own programs would write them.
func (attached) mutations(ctx context.Context, b *write, changes []change) ([]store.Mutation, error) {
	mutations := make([]store.Mutation, len(changes))
	for i, c := range changes {
		m := c.guard
		if !c.exists {
			var err error
			if m.Deletes, err = b.wholeRow(ctx, b.table); err != nil {
				return nil, err
			}
		}

		timestamp := int64(store.ServerTime)
		if c.ahead {
			timestamp = c.version.Number + 1 // the server's time would lie beneath that cell
		}
		setTimestamps(&m, timestamp)
		mutations[i] = m
	}
	return mutations, nil
}

func (attached) send(ctx context.Context, b *write, changes []change, mutations []store.Mutation) ([]store.Outcome, error) {
	// A tombstone hides the puts of its own millisecond. So a cell that was absent waits
	// for the next, and a tombstone is not acknowledged before it.
	if slices.ContainsFunc(changes, func(c change) bool { return c.revives }) {
		if err := wait.Sleep(ctx, time.Millisecond); err != nil {
			return nil, err
		}
	}

	outcomes, err := b.Store.Mutate(ctx, mutations)
	if slices.Contains(outcomes, store.Unknown) {
		err = unknownOutcome(err)
	}
	if errors.Is(err, store.ErrNoFamily) {
		b.families.Delete(b.table.ID)
	}

	if slices.ContainsFunc(mutations, func(m store.Mutation) bool { return len(m.Deletes) > 0 }) {
		_ = wait.Sleep(ctx, time.Millisecond)
	}
	return outcomes, err
}

// follow has the indexes follow the rows, but for those that will be tried again. Even
// one that needed no change may be ahead of its entries.
func (b *write) follow(ctx context.Context, keys [][]byte, changes []change, outcomes []store.Outcome) error {
	again := map[string]bool{}
	for i, outcome := range outcomes {
		if outcome == store.Rejected {
			again[string(changes[i].key)] = true
		}
	}

	keys = slices.DeleteFunc(keys, func(key []byte) bool { return again[string(key)] })
	if len(keys) == 0 {
		return nil
	}
	if _, err := b.Sync(ctx, b.table.ID, keys); err != nil {
		return notFollowed{err.Error()}
	}
	return nil
}

// notFollowed counts as an unknown outcome, since to try again would write twice.
type notFollowed struct{ cause string }

func (e notFollowed) Error() string {
	return "the rows were written, but their indexes have yet to follow: " + e.cause
}

func (notFollowed) Is(target error) bool { return target == ErrUnknownOutcome }

type knownFamilies struct {
	tombstones []store.Tombstone
	until      time.Time
}

// wholeRow returns the tombstones that delete a row, with its undeclared cells.
func (w *Writer) wholeRow(ctx context.Context, t *schema.Table) ([]store.Tombstone, error) {
	if known, found := w.families.Load(t.ID); found && time.Now().Before(known.(knownFamilies).until) {
		return slices.Clone(known.(knownFamilies).tombstones), nil
	}

	known := knownFamilies{until: time.Now().Add(familiesTrustedFor)}
	spec, err := w.Store.Describe(ctx, t.Source)
	if err != nil {
		return nil, err
	}
	for _, family := range spec.Families {
		known.tombstones = append(known.tombstones, store.Tombstone{Column: store.Column{Family: []byte(family.Name), WholeFamily: true}})
	}

	w.families.Store(t.ID, known)
	return slices.Clone(known.tombstones), nil
}
