package index

import (
	"bytes"
	"context"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Findings is what Verify saw in one index.
type Findings struct {
	Rows, Entries, Pending int64
	// Differences counts what was wrong, and Examples describes the first few.
	Differences int64
	Examples    []string
	// Unmendable counts the differences that a repair cannot remove.
	Unmendable int64
}

// Note records a difference.
func (f *Findings) Note(format string, args ...any) {
	const shown = 20
	f.Differences++
	if len(f.Examples) < shown {
		f.Examples = append(f.Examples, fmt.Sprintf(format, args...))
	}
}

// verifier compares in two passes. The first streams table and index into sums
// of hashes, by bucket of row keys; the second looks row by row, but only in the
// buckets whose sums differ.
type verifier struct {
	*Writer
	*Findings
	*deriver
	repair bool
	// began is the store's time when a repair began. It writes above that, or the
	// tombstone of a stray delete would hide what a slow clock writes.
	began int64
	// catchUp lets an attached table's feed deliver what it has been given.
	catchUp func(context.Context)
	seed    maphash.Seed
	sums    []uint64
	doubts  []Suspect
}

const (
	verifyBuckets = 1 << 18
	verifyBatch   = 1000
)

// Verify compares an index and its listings with its table, beside live writes
// and in bounded memory. With repair it also mends what differs, and resolves what
// is pending.
func (w *Writer) Verify(ctx context.Context, t *schema.Table, ix *schema.Index, repair bool, catchUp func(context.Context), f *Findings) error {
	v := &verifier{
		Writer: w, Findings: f, deriver: newDeriver(t, ix), repair: repair, catchUp: catchUp,
		seed: maphash.MakeSeed(), sums: make([]uint64, verifyBuckets),
	}

	if repair {
		var err error
		if v.began, err = w.StoreClock(ctx); err != nil {
			return err
		}
	}

	// Rows add to the sums what entries and records take away, so a sound index
	// leaves only zeros.
	passes := []func(context.Context) error{v.sumTable, v.sumIndex, v.sumPages, v.sumRecords, v.findSuspects}
	if !ix.Granularity.Auto() {
		passes = append(passes, v.checkListings)
	}
	for _, pass := range passes {
		if err := pass(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (v *verifier) eachRow(ctx context.Context, visit func(store.Row) error) error {
	return eachRow(ctx, v.Store, v.table.Source, store.Scan{Columns: v.reader.Fetch, Bulk: true}, visit)
}

func (v *verifier) eachIn(ctx context.Context, section byte, visit func(store.Row) error) error {
	scan := store.Scan{Ranges: []store.Range{store.PrefixRange([]byte{section})}, Bulk: true}
	return eachRow(ctx, v.Store, v.index.Source, scan, visit)
}

func eachRow(ctx context.Context, s store.Store, table string, scan store.Scan, visit func(store.Row) error) error {
	return store.EachBatch(ctx, s, table, scan, func(rows []store.Row) error {
		for _, row := range rows {
			if err := visit(row); err != nil {
				return err
			}
		}
		return nil
	})
}

func (v *verifier) sum(rowKey []byte) *uint64 {
	return &v.sums[maphash.Bytes(v.seed, rowKey)%verifyBuckets]
}

func (v *verifier) hash(key, value []byte) uint64 {
	return maphash.Comparable(v.seed, [2]uint64{maphash.Bytes(v.seed, key), maphash.Bytes(v.seed, value)})
}

func (v *verifier) sumTable(ctx context.Context) error {
	return v.eachRow(ctx, func(row store.Row) error {
		entry, err := v.entry(row)
		if err != nil {
			v.Note("%s: %v", v.index.Name, err)
			v.Unmendable++
		}

		if entry.Key != nil {
			v.Rows++
			*v.sum(row.Key) += v.hash(entry.Key, entry.Value)
			if v.versions.recorded() {
				*v.sum(row.Key) += v.hash(row.Key, appendRecorded(nil, entry, row.Key))
			}
		}
		return nil
	})
}

func (v *verifier) sumIndex(ctx context.Context) error {
	return v.eachIn(ctx, schema.EntrySection, func(row store.Row) error {
		entry := schema.EntryOf(row)
		rowKey := v.index.RowKey(row.Key)
		v.Entries++
		if rowKey == nil {
			v.Note("%s has a malformed entry %q", v.index.Name, row.Key)
			return v.remove(ctx, row)
		}

		if entry.Pending() {
			v.Pending++
		}
		*v.sum(rowKey) -= v.hash(entry.Key, entry.Value)
		return nil
	})
}

func (v *verifier) hashRecorded(rowKey, recorded []byte) uint64 {
	if len(recorded) == 0 {
		return 0
	}
	return v.hash(rowKey, recorded)
}

func (v *verifier) sumPages(ctx context.Context) error {
	if !v.index.Paged {
		return nil
	}

	return v.eachIn(ctx, schema.PageSection, func(row store.Row) error {
		for _, slot := range decodePage(row.Key, row).slots {
			*v.sum(slot.rowKey) -= v.hashRecorded(slot.rowKey, slot.recorded)
		}
		return nil
	})
}

func (v *verifier) sumRecords(ctx context.Context) error {
	scan := store.Scan{Ranges: []store.Range{store.PrefixRange([]byte{schema.RecordSection})}, Bulk: true}
	return store.EachBatch(ctx, v.Store, v.index.Source, scan, func(rows []store.Row) error {
		keys := make([][]byte, len(rows))
		for i, row := range rows {
			keys[i] = row.Key[1:]
			*v.sum(keys[i]) -= v.hashRecorded(keys[i], recordedIn(schema.VersionOf(row)))
		}
		if !v.index.Paged {
			return nil
		}

		// These rows' slots are overridden, and should not have been counted.
		overridden, err := v.readPagedRecords(ctx, v.index, keys)
		for i, paged := range overridden {
			if paged.slot != nil {
				*v.sum(keys[i]) += v.hashRecorded(keys[i], paged.slot.recorded)
			}
		}
		return err
	})
}

// remove deletes a row of the index's table that no write could have made.
func (v *verifier) remove(ctx context.Context, row store.Row) error {
	if !v.repair {
		return nil
	}

	tombstone := store.Tombstone{Column: store.Column{Family: schema.Family, WholeFamily: true}}
	for _, cell := range row.Cells {
		tombstone.Timestamp = max(tombstone.Timestamp, cell.Timestamp)
	}

	if _, err := v.Store.Mutate(ctx, []store.Mutation{{Table: v.index.Source, Key: row.Key, Deletes: []store.Tombstone{tombstone}}}); err != nil {
		return err
	}
	return v.invalidateKeys(ctx, row.Key)
}

func (v *verifier) invalidateKeys(ctx context.Context, keys ...[]byte) error {
	return v.retry(ctx, v.table.ID, func(t *schema.Table) (bool, error) {
		return true, v.invalidate(ctx, t, map[uint64][][]byte{v.index.ID: keys})
	})
}

// findSuspects examines the entries and rows of the buckets whose sums differ.
func (v *verifier) findSuspects(ctx context.Context) error {
	if !slices.ContainsFunc(v.sums, func(sum uint64) bool { return sum != 0 }) {
		return nil
	}

	doubt := func(rowKey, entryKey []byte) error {
		if rowKey == nil || *v.sum(rowKey) == 0 {
			return nil
		}
		v.doubts = append(v.doubts, Suspect{RowKey: bytes.Clone(rowKey), EntryKey: bytes.Clone(entryKey)})
		if len(v.doubts) < verifyBatch {
			return nil
		}
		return v.examine(ctx)
	}

	// Entries go first and rows second, so each wrong entry is met once: by its own
	// key if it is there, and by its row if it is missing.
	err := v.eachIn(ctx, schema.EntrySection, func(row store.Row) error { return doubt(v.index.RowKey(row.Key), row.Key) })
	if err != nil {
		return err
	}
	if err := v.examine(ctx); err != nil {
		return err
	}

	if err := v.eachRow(ctx, func(row store.Row) error { return doubt(row.Key, nil) }); err != nil {
		return err
	}
	return v.examine(ctx)
}
