package index

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// Edit returns what the row with the i-th key is to become, given what it is. A
// nil row is one that does not exist, or is to be deleted. Edit must not change
// old, and is called again if another writer comes first. If it says no to
// matched, the row is left alone and not counted.
type Edit func(i int, old []value.Value) (row []value.Value, matched bool, err error)

// ErrUnknownOutcome is in the error of a write that happened entirely or not at
// all, and cannot tell which.
var ErrUnknownOutcome = errors.New("the write may or may not have happened")

// task is a row that has yet to be written.
type task struct {
	place int
	// tried holds the moves of attempts that lost, whose pending entries the
	// attempt that wins clears away.
	tried []move
}

// write is one batch on its way through the five steps.
type write struct {
	*Writer
	keys    [][]byte
	edit    Edit
	tasks   []task
	floor   int64
	matched int64
}

func (w *Writer) newWrite(keys [][]byte, edit Edit) *write {
	b := &write{Writer: w, keys: keys, edit: edit, tasks: make([]task, len(keys))}
	for i := range b.tasks {
		b.tasks[i].place = i
	}
	return b
}

// Write edits the rows with these distinct keys, and returns how many matched.
// If the first reading of them fails an edit or a limit, nothing is written.
func (w *Writer) Write(ctx context.Context, t *schema.Table, keys [][]byte, edit Edit) (int64, error) {
	b := w.newWrite(keys, edit)
	attempt := b.attempt
	if t.Attached != nil {
		attempt = b.attemptAttached
	}

	err := w.retry(ctx, t.ID, func(t *schema.Table) (bool, error) {
		err := attempt(ctx, t)
		return len(b.tasks) == 0, err
	})
	return b.matched, err
}

// Check returns the error that Write would begin with, and writes nothing.
func (w *Writer) Check(ctx context.Context, t *schema.Table, keys [][]byte, edit Edit) error {
	_, _, err := w.newWrite(keys, edit).read(ctx, t, w.newStamp())
	return err
}

// change is a task's row as it is, and as it is to be.
type change struct {
	task
	stored   store.Row
	old, row []value.Value
	rowWrite
	matched bool
}

// read is step 1. It returns the changes to make, and how many rows matched
// without needing one.
func (b *write) read(ctx context.Context, t *schema.Table, at *stamp) (changes []change, unchanged int64, err error) {
	keys := make([][]byte, len(b.tasks))
	for i, task := range b.tasks {
		keys[i] = b.keys[task.place]
	}

	rows, err := b.Store.Get(ctx, t.Source, keys, nil)
	if err != nil {
		return nil, 0, err
	}

	at.raiseAbove(b.floor)
	reader := t.NewReader(nil)
	for i, stored := range rows {
		stored.Key = keys[i]
		c := change{task: b.tasks[i], stored: stored, old: make([]value.Value, len(t.Columns))}
		if !reader.Decode(stored, c.old) {
			c.old = nil
		}
		if c.row, c.matched, err = b.edit(c.place, c.old); err != nil {
			return nil, 0, err
		}
		if !c.matched {
			c.row = c.old
		}

		if !slices.Equal(c.old, c.row) || len(c.tried) > 0 {
			at.raiseAboveRow(stored)
			changes = append(changes, c)
		} else if c.matched {
			unchanged++
		}
	}

	for i := range changes {
		if err := changes[i].plan(t, at); err != nil {
			return nil, 0, err
		}
	}
	return changes, unchanged, nil
}

// plan works out a change's step. It does no I/O.
func (c *change) plan(t *schema.Table, at *stamp) (err error) {
	if c.guard, err = rowMutation(t, c.stored.Key, c.old, c.row, at.number); err != nil {
		return err
	}
	if t.Attached == nil {
		c.guard.Puts = append(c.guard.Puts, schema.NewVersion(at.number, c.row != nil, at.writer).Cell())
		c.guard.If = schema.VersionOf(c.stored).Unchanged()
	}

	for _, ix := range t.Indexes {
		was := entryOf(ix, c.old, c.stored.Key, 0)
		is := entryOf(ix, c.row, c.stored.Key, 0)
		if err := checkEntry(t, ix, is, c.row); err != nil {
			return err
		}

		others := [][]byte{was.Key}
		if len(was.Key) > store.MaxKeySize {
			others[0] = nil // it was never written: its index is a build that is about to fail
		}

		for _, m := range c.tried {
			if m.index.ID == ix.ID {
				others = append(others, m.keys()...)
			}
		}
		if len(others) > 1 || !bytes.Equal(was.Key, is.Key) || !bytes.Equal(was.Value, is.Value) {
			c.moves = append(c.moves, newMove(ix, is, others...))
		}
	}

	return nil
}

func (b *write) attempt(ctx context.Context, t *schema.Table) error {
	at := b.newStamp()
	for _, ix := range t.Indexes {
		if early, err := b.early(ctx, ix); err != nil {
			return err
		} else if early {
			at.early = append(at.early, ix)
		}
	}

	changes, unchanged, err := b.read(ctx, t, at)
	if err != nil {
		return err
	}

	b.matched += unchanged
	b.floor = at.number
	b.tasks = b.tasks[:0]
	if len(changes) == 0 {
		return nil
	}

	writes := make([]rowWrite, len(changes))
	outcomes := make([]store.Outcome, len(changes))
	for i, c := range changes {
		writes[i] = c.rowWrite
	}
	defer func() {
		for i, c := range changes {
			if outcomes[i] != store.Applied {
				b.tasks = append(b.tasks, task{c.place, c.moves})
			} else if c.matched {
				b.matched++
			}
		}
	}()

	slot := b.takeSlot(t.ID)
	if err := b.markPending(ctx, t, at, writes, slot.record(at, writes)); err != nil {
		b.returnSlot(t.ID, slot)
		return err
	}
	if outcomes, err = b.Store.Mutate(ctx, guards(writes)); err != nil {
		err = b.resolve(ctx, t, at, changes, outcomes, err)
	}
	if err == nil {
		b.returnSlot(t.ID, slot)
	}
	_ = b.markVerified(ctx, at, writes, outcomes) // the rows are written either way
	return err
}

// resolve finds out what became of the guards whose replies were lost. It raises
// their rows' versions first, so that one still on its way cannot land later.
func (b *write) resolve(ctx context.Context, t *schema.Table, at *stamp, changes []change, outcomes []store.Outcome, cause error) error {
	const attempts = 5
	var keys [][]byte
	var places []int
	for i, outcome := range outcomes {
		if outcome == store.Unknown {
			keys = append(keys, changes[i].stored.Key)
			places = append(places, i)
		}
	}

	var rows []store.Row
	for try := 0; try < attempts && len(keys) > 0 && rows == nil && wait.Sleep(ctx, wait.Backoff(try, longestPause)) == nil; try++ {
		if fenced, _ := b.raise(ctx, t, keys, at.number); fenced {
			rows, _ = b.Store.Get(ctx, t.Source, keys, []store.Column{schema.VersionColumn})
		}
	}

	for i, row := range rows {
		switch schema.VersionOf(row).Writer {
		case at.writer:
			outcomes[places[i]] = store.Applied
		case schema.VersionOf(changes[places[i]].stored).Writer:
			outcomes[places[i]] = store.Rejected
		}
	}

	if slices.Contains(outcomes, store.Unknown) {
		return fmt.Errorf("%w: %s", ErrUnknownOutcome, cause.Error()) // not wrapped: no cause may lead to a retry
	}
	if slices.Contains(outcomes, store.Refused) {
		return cause
	}
	return nil
}
