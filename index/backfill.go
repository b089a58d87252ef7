package index

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// backfillVersion is beneath every version that a live write can have.
const backfillVersion = 1

// Backfill writes the entries of rows that were there before their index.
//
// It races with live writes, and loses:
//
//	backfill: scans the row at version 7, with a = 1
//	writer:   sets a = 2 at version 8, and deletes the entry for a = 1 at 8
//	backfill: writes the entry for a = 1 at 7, beneath that tombstone
//
// A row that is marked may yet be changed by a writer that does not know the index, so
// Backfill mends it instead, which makes that write fail.
//
// An attached row has no version, so Backfill first creates its record, on
// condition that no Sync has. A later Sync then knows which entry to delete. A paged
// index gets the records of many rows in one write.
type Backfill struct {
	writer *Writer
	*deriver
	// leading says that the last Claim won, and lastMet is the last extent that
	// another build had.
	leading bool
	lastMet *store.Range
}

// NewBackfill returns the backfill of one split, for one goroutine.
func (w *Writer) NewBackfill(t *schema.Table, ix *schema.Index) *Backfill {
	return &Backfill{writer: w, deriver: newDeriver(t, ix)}
}

// Columns returns what to scan.
func (b *Backfill) Columns() []store.Column {
	if b.versions.recorded() {
		return b.reader.Fetch
	}
	return append(slices.Clip(b.reader.Fetch), schema.MarkColumn)
}

// Batch is the writes for some scanned rows. It keeps none of their cells.
type Batch struct {
	// Rows counts those that exist.
	Rows int64
	// Unreadable holds a row's key for each cell in it that was read as NULL.
	Unreadable [][]byte

	// rowKeys are those of the entries' rows.
	rowKeys [][]byte
	entries []store.Mutation
	marked  []Suspect
	expires time.Time
	// pages are those that the batch has claimed, and abandoned the keys of others
	// in its range.
	pages     []*page
	abandoned [][]byte
}

func (batch *Batch) entry(i int) schema.Entry {
	return schema.Entry{Key: batch.entries[i].Key, Value: batch.entries[i].Puts[0].Value}
}

// Prepare turns rows, from a scan that began at scanned, into writes.
func (b *Backfill) Prepare(rows []store.Row, scanned time.Time) (*Batch, error) {
	batch := &Batch{rowKeys: make([][]byte, 0, len(rows)), entries: make([]store.Mutation, 0, len(rows)), expires: scanned.Add(schema.MaxDelay)}
	cells := make([]store.Cell, len(rows))
	for i, row := range rows {
		before := b.reader.Unreadable
		entry, err := b.entry(row)
		if err != nil {
			return nil, err
		}

		if mark := schema.Marked(row); mark != 0 && !b.versions.recorded() {
			batch.marked = append(batch.marked, Suspect{RowKey: bytes.Clone(row.Key), Timestamp: mark})
			if entry.Key != nil {
				batch.Rows++
			}
			continue
		}
		if entry.Key == nil {
			continue
		}

		for range b.reader.Unreadable - before {
			batch.Unreadable = append(batch.Unreadable, row.Key)
		}

		cells[i] = store.Cell{Family: schema.Family, Value: entry.Value, Timestamp: b.versions.backfillAt(row)}
		batch.rowKeys = append(batch.rowKeys, entry.Key[len(entry.Key)-len(row.Key):])
		batch.entries = append(batch.entries, store.Mutation{Table: b.index.Source, Key: entry.Key, Puts: cells[i : i+1]})
	}

	batch.Rows += int64(len(batch.entries))
	return batch, nil
}

// Write makes a batch's writes. Any goroutine may call it, and again once it has returned.
func (b *Backfill) Write(ctx context.Context, batch *Batch) error {
	// Records go first: an entry that no record names would never be deleted.
	puts := batch.entries
	contested := batch.marked
	if b.versions.recorded() {
		var err error
		if puts, contested, err = b.writeRecords(ctx, batch); err != nil {
			return err
		}
	}

	// The tombstones that must hide a stale entry are not kept for ever.
	if !lease.Holds(time.Now(), batch.expires) {
		return errors.New("the build stood still for too long to trust what it had read; run it again to resume")
	}
	if len(puts) > 0 {
		if _, err := b.writer.Store.Mutate(ctx, puts); err != nil {
			return err
		}
	}

	// Another build's pages may hold many more rows than the store now takes at once.
	contested = slices.SortedFunc(slices.Values(contested), compareRowKeys)
	for part := range slices.Chunk(contested, max(int(batch.Rows), pageRows)) {
		if err := b.writer.Mend(ctx, b.table, b.index, part); err != nil {
			return err
		}
	}
	return nil
}

// writeRecords returns the writes for the rows whose records it has made, and the
// other rows: there a Sync came first, or a build that may have died before the entry.
func (b *Backfill) writeRecords(ctx context.Context, batch *Batch) (puts []store.Mutation, contested []Suspect, err error) {
	write := b.writeOwnRecords
	if b.index.Paged {
		write = b.writePages
	}
	won, err := write(ctx, batch)
	if err != nil {
		return nil, nil, err
	}
	if contested, err = b.closePages(ctx, batch.abandoned); err != nil {
		return nil, nil, err
	}

	puts = make([]store.Mutation, 0, len(won))
	for i, put := range batch.entries {
		if !won[i] {
			contested = append(contested, Suspect{RowKey: batch.rowKeys[i]})
			continue
		}

		puts = append(puts, put)
		if entry := batch.entry(i); entry.Expires() != 0 {
			puts = append(puts, expiryOf(b.index, entry, backfillVersion))
		}
	}
	return puts, contested, nil
}

// writeOwnRecords reports for each of a batch's rows whether it has made its record.
func (b *Backfill) writeOwnRecords(ctx context.Context, batch *Batch) (won []bool, err error) {
	if len(batch.rowKeys) == 0 {
		return nil, nil
	}

	records := make([]store.Mutation, len(batch.rowKeys))
	for i, rowKey := range batch.rowKeys {
		records[i] = recordMutation(b.index, rowKey, schema.Version{}, schema.NewVersion(backfillVersion, true, 0), batch.entry(i))
	}
	outcomes, err := b.writer.Store.Mutate(ctx, records)
	if err != nil && ctx.Err() != nil {
		return nil, err
	}

	won = make([]bool, len(outcomes))
	for i, outcome := range outcomes {
		won[i] = outcome == store.Applied
	}
	return won, nil
}
