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
// condition that no Sync has. A later Sync then knows which entry to delete.
type Backfill struct {
	writer *Writer
	*deriver
}

// NewBackfill returns a backfill for one goroutine.
func (w *Writer) NewBackfill(t *schema.Table, ix *schema.Index) *Backfill {
	return &Backfill{w, newDeriver(t, ix)}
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

	entries, records []store.Mutation
	marked           []Suspect
	expires          time.Time
}

// Prepare turns rows, from a scan that began at scanned, into writes.
func (b *Backfill) Prepare(rows []store.Row, scanned time.Time) (*Batch, error) {
	batch := &Batch{entries: make([]store.Mutation, 0, len(rows)), expires: scanned.Add(schema.MaxDelay)}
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
		if b.versions.recorded() {
			batch.records = append(batch.records, recordMutation(b.index, row.Key, schema.Version{}, entry, backfillVersion, 0))
		}
		batch.entries = append(batch.entries, store.Mutation{Table: b.index.Source, Key: entry.Key, Puts: cells[i : i+1]})
	}

	batch.Rows += int64(len(batch.entries))
	return batch, nil
}

// Write makes a batch's writes. Any goroutine may call it, and again.
func (b *Backfill) Write(ctx context.Context, batch *Batch) error {
	// Records go first: an entry that no record names would never be deleted.
	puts := batch.entries
	contested := slices.Clip(batch.marked)
	if len(batch.records) > 0 {
		outcomes, err := b.writer.Store.Mutate(ctx, batch.records)
		if err != nil && ctx.Err() != nil {
			return err
		}

		puts = make([]store.Mutation, 0, len(outcomes))
		for i, put := range batch.entries {
			if outcomes[i] != store.Applied {
				// Either a Sync came first, or a build that may have died before the entry.
				contested = append(contested, Suspect{RowKey: batch.records[i].Key[1:]})
				continue
			}
			puts = append(puts, put)
			if entry := (schema.Entry{Key: put.Key, Value: put.Puts[0].Value}); entry.Expires() != 0 {
				puts = append(puts, expiryOf(b.index, entry, backfillVersion))
			}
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

	return b.writer.Mend(ctx, b.table, b.index, contested)
}
