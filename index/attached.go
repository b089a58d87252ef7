package index

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// attemptAttached writes as the table's own programs do, then has the indexes
// follow before the write is acknowledged.
func (b *write) attemptAttached(ctx context.Context, t *schema.Table) error {
	changes, unchanged, err := b.read(ctx, t, b.newStamp())
	if err != nil {
		return err
	}

	now, err := b.StoreClock(ctx)
	if err != nil {
		return err
	}

	mutations := make([]store.Mutation, len(changes))
	for i, c := range changes {
		if mutations[i], err = c.plainMutation(t, now); err != nil {
			return err
		}
	}

	// Even a row that needed no change may be ahead of its entries.
	keys := make([][]byte, len(b.tasks))
	for i, task := range b.tasks {
		keys[i] = b.keys[task.place]
	}

	b.matched += unchanged
	b.tasks = nil
	var outcomes []store.Outcome
	if len(mutations) > 0 {
		if outcomes, err = b.Store.Mutate(ctx, mutations); slices.Contains(outcomes, store.Unknown) {
			err = fmt.Errorf("%w: %s", ErrUnknownOutcome, err.Error())
		}
		// A tombstone would hide this client's next put in the same millisecond.
		_ = wait.Sleep(ctx, time.Millisecond)
	}

	for i, outcome := range outcomes {
		switch outcome {
		case store.Applied:
			b.matched++
		case store.Rejected:
			b.tasks = append(b.tasks, task{place: changes[i].place})
		}
	}

	if _, syncErr := b.Sync(ctx, t.ID, keys); syncErr != nil {
		err = errors.Join(err, fmt.Errorf("the rows were written, but their indexes have yet to follow: %s", syncErr.Error()))
	}
	return err
}

// plainMutation turns a change's guard into an ordinary HBase write.
func (c *change) plainMutation(t *schema.Table, now int64) (store.Mutation, error) {
	m := c.guard
	timestamp := int64(store.ServerTime)
	for _, cell := range c.stored.Cells {
		if cell.Timestamp > now && (timestamp == store.ServerTime || cell.Timestamp >= timestamp) {
			timestamp = cell.Timestamp + 1 // the server's time would lie beneath it
		}
	}

	switch {
	case c.row == nil:
		m.Deletes = nil
		for i, cell := range c.stored.Cells {
			if i == 0 || !bytes.Equal(cell.Family, c.stored.Cells[i-1].Family) {
				m.Deletes = append(m.Deletes, store.Tombstone{Column: store.Column{Family: cell.Family, WholeFamily: true}})
			}
		}
	case !holdsCell(t, c.row):
		return m, fault.Invalidf("a row of %s needs a value outside its key, since HBase keeps no row without a cell (the row with %s)", t.Name, t.DescribeKey(c.row))
	case c.old == nil:
		m.If = &store.Condition{Family: m.Puts[0].Family, Qualifier: m.Puts[0].Qualifier}
	}

	for i := range m.Puts {
		m.Puts[i].Timestamp = timestamp
	}

	for i := range m.Deletes {
		m.Deletes[i].Timestamp = timestamp
	}
	return m, nil
}

func holdsCell(t *schema.Table, row []value.Value) bool {
	return slices.ContainsFunc(t.All(), func(i int) bool { return !t.InKey(i) && !row[i].IsNull() })
}
