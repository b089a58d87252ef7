package index

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// created is the protocol of a table whose rows have versions.
type created struct{}

func (created) read(ctx context.Context, b *write, keys [][]byte, wanted []bool) ([]store.Row, []bool, error) {
	var columns []store.Column
	if wanted != nil {
		columns = b.table.NewReader(wanted).Fetch
	}
	rows, err := b.Store.Get(ctx, b.table.Source, keys, columns)
	return rows, wanted, err
}

func (created) guess(ctx context.Context, b *write, key []byte) (change, bool) {
	c := change{key: key, whole: true}
	packed := b.cachedRow(ctx, b.table, key, !b.footprint.Inserts)
	if packed == nil {
		return c, b.footprint.Inserts
	}

	c.old = b.table.NewRow()
	c.version = schema.PackedVersion(packed)
	return c, b.table.NewReader(nil).DecodePacked(key, packed, c.old)
}

func (created) check(t *schema.Table, key []byte, row []value.Value) error {
	return CheckRow(t, key, row)
}

func (created) plan(b *write, c *change) error { return c.plan(b.table) }

// plan works out a change's cells and entries.
func (c *change) plan(t *schema.Table) (err error) {
	if c.guard, err = rowMutation(t, c.key, c.old, c.row, 0); err != nil {
		return err
	}

	for _, ix := range t.Indexes {
		was := entryOf(ix, c.old, c.key, 0)
		is := entryOf(ix, c.row, c.key, 0)
		if err := checkEntry(t, ix, is, c.row); err != nil {
			return err
		}
		if bytes.Equal(was.Key, is.Key) && bytes.Equal(was.Value, is.Value) {
			continue
		}

		// An entry this long was never written: its index is a build that is about to fail.
		if len(was.Key) > store.MaxKeySize {
			was.Key = nil
		}
		c.moves = append(c.moves, newMove(ix, is, slices.Clone(was.Key)))
	}
	return nil
}

func (created) commit(ctx context.Context, b *write, changes []change, _ [][]byte) ([]store.Outcome, error) {
	if len(changes) == 0 {
		return nil, nil
	}

	writes, err := b.stampChanges(ctx, changes)
	if err != nil {
		return nil, err
	}

	// Steps 2 and 3: from here on a crash leaves entries that readers check against the row.
	t, at := b.table, b.at
	notice, done := b.giveNotice(changes, writes)
	err = b.markPending(ctx, t, at, writes, notice)
	if err == nil && !lease.Holds(time.Now(), at.expires) {
		err = errStale
	}
	if err != nil {
		done()
		at.endHold(nil)
		b.leaveBehind(t, at, changes, nil)
		return nil, err
	}

	// Step 4: of the writers who read one version, the conditions let one through.
	outcomes, err := b.Store.Mutate(ctx, guards(writes))
	if err != nil {
		err = b.resolve(ctx, changes, outcomes, err)
	}
	if !slices.Contains(outcomes, store.Unknown) {
		done()
	}

	// Step 5 only spares readers work, so a small write does not wait for it.
	if len(b.keys) <= smallBatch && !b.OneLog {
		b.markVerifiedLater(ctx, at, writes, outcomes)
	} else {
		_ = b.markVerified(ctx, at, writes, outcomes) // the rows are written either way
	}
	b.leaveBehind(t, at, changes, outcomes)
	return outcomes, err
}

// stampChanges chooses the changes' version, and makes each conditional on its row's.
func (b *write) stampChanges(ctx context.Context, changes []change) ([]rowWrite, error) {
	t, at := b.table, b.at

	// A row without a version may have had one, whose tombstones would hide a lower one. So
	// may one that is not live, since a mender can have made its version anew.
	if b.snapshot.Format >= marksFormat && slices.ContainsFunc(changes, func(c change) bool { return !c.version.Live }) {
		floor, err := b.newRowFloor(ctx)
		if err != nil {
			return nil, err
		}
		at.raiseAbove(floor)
	}

	writes := make([]rowWrite, len(changes))
	for i := range changes {
		c := &changes[i]
		version := schema.NewVersion(at.number, c.exists, at.writer)
		if b.snapshot.Format >= marksFormat && !b.OneLog {
			version = version.Rounded()
		}
		setTimestamps(&c.guard, at.number)
		c.guard.Puts = append(c.guard.Puts, version.Replacing(c.version).Cell())
		c.guard.If = c.version.Unchanged()

		c.cached = rowUnknown
		switch {
		case !c.exists:
			c.cached = rowKnown
		case c.whole && t.RowCache.Readable():
			c.cached = rowKnown
			c.packed = t.RowEntry(c.row, version, 0).Value
		}
		writes[i] = c.rowWrite
	}
	return writes, nil
}

// resolve finds out what became of the guards whose replies were lost. It raises
// their rows' versions first, so that one still on its way cannot land later.
func (b *write) resolve(ctx context.Context, changes []change, outcomes []store.Outcome, cause error) error {
	const attempts = 5
	var keys [][]byte
	var places []int
	for i, outcome := range outcomes {
		if outcome == store.Unknown {
			keys = append(keys, changes[i].key)
			places = append(places, i)
		}
	}

	var rows []store.Row
	for try := 0; try < attempts && len(keys) > 0 && rows == nil && wait.Sleep(ctx, wait.Backoff(try, longestPause)) == nil; try++ {
		if fenced, _ := b.raise(ctx, b.table, keys, b.at.number); fenced {
			rows, _ = b.Store.Get(ctx, b.table.Source, keys, []store.Column{schema.VersionColumn})
		}
	}

	for i, row := range rows {
		switch schema.VersionOf(row).Writer {
		case b.at.writer:
			outcomes[places[i]] = store.Applied
		case changes[places[i]].version.Writer:
			outcomes[places[i]] = store.Rejected
		}
	}

	if slices.Contains(outcomes, store.Unknown) {
		return unknownOutcome(cause)
	}
	if slices.Contains(outcomes, store.Refused) {
		return cause
	}
	return nil
}

// unknownOutcome does not wrap its cause, since no cause may lead to a retry.
func unknownOutcome(cause error) error {
	return fmt.Errorf("%w: %s", ErrUnknownOutcome, cause.Error())
}
