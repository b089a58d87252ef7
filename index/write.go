package index

import (
	"context"
	"errors"
	"slices"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// Edit returns what the row with the i-th key is to become, given what it is. A
// nil row is one that does not exist, or is to be deleted. Edit must not change
// old, and is called again if another writer comes first. If it says no to
// matched, the row is left alone and not counted.
type Edit func(i int, old []value.Value) (row []value.Value, matched bool, err error)

// Footprint says what an Edit does, so that a write can read less and conflict less.
type Footprint struct {
	// Reads are the columns that the edit looks at, and Sets those that it assigns. It
	// hands the others on as they come, and they may not hold the row's values.
	Reads, Sets []int
	// Inserts says that the edit expects no row, and Deletes that it may return none.
	Inserts, Deletes bool
}

// ErrUnknownOutcome is in the error of a write that happened entirely or not at
// all, and cannot tell which.
var ErrUnknownOutcome = errors.New("the write may or may not have happened")

// protocol is what differs between writing a table that HiBase created and one that
// it shares with other programs.
type protocol interface {
	// read is step 1 for some rows. It reads at least the wanted columns, and returns
	// those that it did read; nil is all.
	read(ctx context.Context, b *write, keys [][]byte, wanted []bool) (rows []store.Row, got []bool, err error)
	// guess returns a row without reading it, if the write's condition can check it.
	guess(ctx context.Context, b *write, key []byte) (c change, guessed bool)
	// check returns the error with which a row would be refused.
	check(t *schema.Table, key []byte, row []value.Value) error
	// plan works out a change's writes, but for their timestamps. It does no I/O.
	plan(b *write, c *change) error
	// commit makes the changes, and has the indexes and the cache follow the rows with
	// these keys. If it fails before it has sent any, it returns no outcomes.
	commit(ctx context.Context, b *write, changes []change, keys [][]byte) ([]store.Outcome, error)
}

func protocolOf(t *schema.Table) protocol {
	if t.Attached != nil {
		return attached{}
	}
	return created{}
}

// write is one batch on its way through the five steps.
type write struct {
	*Writer
	protocol  protocol
	keys      [][]byte
	edit      Edit
	footprint Footprint

	// unwritten are the places of the rows that remain.
	unwritten []int
	matched   int64
	// floor is the version of the last attempt, which the next must pass.
	floor int64
	// checked says that every row has been read once, and none was refused.
	checked bool

	// These are the current attempt's.
	snapshot *catalog.Snapshot
	table    *schema.Table
	at       *stamp
	// storeNow is the store's time after the last read of an attached table.
	storeNow int64
}

func (w *Writer) newWrite(t *schema.Table, keys [][]byte, edit Edit, footprint Footprint) *write {
	b := &write{Writer: w, protocol: protocolOf(t), table: t, keys: keys, edit: edit, footprint: footprint, unwritten: make([]int, len(keys))}
	for i := range b.unwritten {
		b.unwritten[i] = i
	}
	return b
}

func anyEdit(t *schema.Table) Footprint { return Footprint{Reads: t.All(), Deletes: true} }

// Write edits the rows with these distinct keys, and returns how many matched.
// If the first reading of them fails an edit or a limit, nothing is written.
func (w *Writer) Write(ctx context.Context, t *schema.Table, keys [][]byte, edit Edit) (int64, error) {
	return w.WriteWithin(ctx, t, keys, edit, anyEdit(t))
}

// WriteWithin is Write for an edit that keeps to a footprint.
func (w *Writer) WriteWithin(ctx context.Context, t *schema.Table, keys [][]byte, edit Edit, footprint Footprint) (int64, error) {
	if len(keys) == 1 {
		return w.writeInTurn(ctx, t, keys[0], edit, footprint)
	}

	release, err := w.takeTurns(ctx, t, keys)
	if err != nil {
		return 0, err
	}
	defer release()

	b := w.newWrite(t, keys, edit, footprint)
	err = b.run(ctx)
	return b.matched, err
}

// Check returns the error that Write would begin with, and writes nothing.
func (w *Writer) Check(ctx context.Context, t *schema.Table, keys [][]byte, edit Edit) error {
	return w.CheckWithin(ctx, t, keys, edit, anyEdit(t))
}

// CheckWithin is Check for an edit that keeps to a footprint.
func (w *Writer) CheckWithin(ctx context.Context, t *schema.Table, keys [][]byte, edit Edit, footprint Footprint) error {
	b := w.newWrite(t, keys, edit, footprint)
	b.at = w.newStamp()
	_, err := b.read(ctx)
	return err
}

func (b *write) run(ctx context.Context) error {
	return b.retryIn(ctx, b.table.ID, func(snapshot *catalog.Snapshot, t *schema.Table) (done bool, err error) {
		b.snapshot, b.table = snapshot, t
		for lost := false; len(b.unwritten) > 0 && !lost && err == nil; {
			lost, err = b.attempt(ctx)
		}
		return len(b.unwritten) == 0, err
	})
}

// attempt writes as many of the remaining rows as fit in memory, and reports whether
// another writer came first for some.
func (b *write) attempt(ctx context.Context) (lost bool, err error) {
	b.at = b.newStamp()
	b.at.raiseAbove(b.floor)
	for _, ix := range b.table.Indexes {
		early, err := b.mayBeEarly(ctx, ix)
		if err != nil {
			return false, err
		}
		if early {
			b.at.early = append(b.at.early, ix)
		}
	}

	found, guessed := b.guess(ctx)
	if !guessed {
		if found, err = b.read(ctx); err != nil {
			return false, err
		}
	}

	// Rows that need no change are done, whatever becomes of the others.
	b.matched += found.unchanged
	b.unwritten = found.deferred
	outcomes, err := b.protocol.commit(ctx, b, found.changes, found.keys)
	b.floor = b.at.number
	for i, c := range found.changes {
		if outcomes != nil && outcomes[i] == store.Applied {
			b.matched++
		} else {
			b.unwritten = append(b.unwritten, c.place)
		}
	}

	lost = slices.Contains(outcomes, store.Rejected)
	if guessed && lost {
		b.habits(b.table).wrongGuess()
	}
	return lost && !guessed, err
}
