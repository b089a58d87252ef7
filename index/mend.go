package index

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Suspect is a row whose entries in an index may be wrong.
type Suspect struct {
	RowKey []byte
	// EntryKey, if set, is an entry that claims the row, and Timestamp its cell's.
	EntryKey  []byte
	Timestamp int64
}

// review is a row to bring up to date in one index.
type review struct {
	key []byte
	// claims are entries to delete unless they turn out to be the row's.
	claims [][]byte
	// rewrite writes the row's entry even if its record says that it is there.
	rewrite bool
}

// Mend rewrites the suspects' entries from their rows, beside live writes.
func (w *Writer) Mend(ctx context.Context, t *schema.Table, ix *schema.Index, suspects []Suspect) error {
	var reviews []review
	places := map[string]int{}
	floor := int64(0)
	for _, s := range suspects {
		place, known := places[string(s.RowKey)]
		if !known {
			place = len(reviews)
			places[string(s.RowKey)] = len(reviews)
			reviews = append(reviews, review{key: s.RowKey, rewrite: true})
		}
		reviews[place].claims = append(reviews[place].claims, s.EntryKey)
		floor = max(floor, s.Timestamp)
	}
	_, err := w.review(ctx, t.ID, ix.ID, reviews, floor)
	return err
}

// Sync makes every index of an attached table follow these distinct rows as they
// are now. It may run twice, or twice at once. Rows whose entries HBase would
// refuse are left out of the index, and reported.
func (w *Writer) Sync(ctx context.Context, tableID uint64, keys [][]byte) (refused []error, err error) {
	snapshot, err := w.Catalog.Current(ctx)
	if err != nil || snapshot.TableByID(tableID) == nil {
		return nil, err
	}

	for _, ix := range snapshot.TableByID(tableID).Indexes {
		reviews := make([]review, len(keys))
		for i, key := range keys {
			reviews[i].key = key
		}
		left, err := w.review(ctx, tableID, ix.ID, reviews, 0)
		refused = append(refused, left...)
		if err != nil {
			return refused, err
		}
	}

	return refused, nil
}

func (w *Writer) review(ctx context.Context, tableID, indexID uint64, reviews []review, floor int64) (refused []error, err error) {
	// A key this long has no room for an entry or a record.
	reviews = slices.DeleteFunc(reviews, func(r review) bool { return len(r.key) >= store.MaxKeySize })
	err = w.retry(ctx, tableID, func(t *schema.Table) (bool, error) {
		ix := t.Index(indexID)
		if ix == nil || len(reviews) == 0 {
			return true, nil
		}
		if early, err := w.early(ctx, ix); early || err != nil {
			return true, err // the build has yet to read these rows
		}

		at := w.newStamp()
		at.raiseAbove(floor)
		writes, tooLarge, err := w.planReviews(ctx, t, ix, reviews, at)
		refused = append(refused, tooLarge...)
		if err != nil {
			return false, err
		}

		for i, s := range writes {
			for _, m := range s.moves {
				reviews[i].claims = m.keys()
				reviews[i].rewrite = true
			}
		}

		floor = at.number
		if err := w.markPending(ctx, t, at, writes, nil); err != nil {
			return false, err
		}

		outcomes, err := w.Store.Mutate(ctx, guards(writes))
		if err != nil && !slices.Contains(outcomes, store.Applied) {
			return false, err
		}

		remaining := reviews[:0]
		for i, outcome := range outcomes {
			if outcome != store.Applied {
				remaining = append(remaining, reviews[i])
			}
		}
		reviews = remaining
		return len(reviews) == 0, w.markVerified(ctx, at, writes, outcomes)
	})

	return refused, err
}

// planReviews is step 1. It reads a record before its row, and always raises the
// record's version: of two reviews, the one that read the older row then loses.
func (w *Writer) planReviews(ctx context.Context, t *schema.Table, ix *schema.Index, reviews []review, at *stamp) (writes []rowWrite, refused []error, err error) {
	keys := make([][]byte, len(reviews))
	recordKeys := make([][]byte, len(reviews))
	for i, r := range reviews {
		keys[i] = r.key
		recordKeys[i] = recordKey(r.key)
	}

	var records []store.Row
	if t.Attached != nil {
		if records, err = getDense(ctx, w.Store, ix.Source, recordKeys, nil); err != nil {
			return nil, nil, err
		}
	}

	d := newDeriver(t, ix)
	rows, err := getDense(ctx, w.Store, t.Source, keys, d.reader.Fetch)
	if err != nil {
		return nil, nil, err
	}
	if t.Attached == nil {
		records = rows
	}

	for _, record := range records {
		at.raiseAbove(schema.VersionOf(record).Number)
	}

	writes = make([]rowWrite, len(reviews))
	for i, r := range reviews {
		entry, err := d.entry(rows[i])
		if err != nil {
			refused = append(refused, err)
		}

		old := schema.VersionOf(records[i])
		claims := r.claims
		if t.Attached == nil {
			writes[i].guard = raised(t, r.key, old, at.number)
		} else {
			writes[i].guard = recordMutation(ix, r.key, old, entry, at.number, at.writer)
			claims = append(slices.Clip(claims), recordedKey(old, r.key))
		}

		if r.rewrite || !isRecorded(old, entry, r.key) {
			m := newMove(ix, entry, claims...)
			m.relist = r.rewrite
			writes[i].moves = []move{m}
		}
	}

	return writes, refused, nil
}

// A record's value is a version, then for a row with an entry, 8 bytes of hash of
// the entry's value and the entry's key without the row key.
const recordHeader = schema.VersionSize + 8

func recordKey(rowKey []byte) []byte { return append([]byte{schema.RecordSection}, rowKey...) }

func appendRecorded(dst []byte, entry schema.Entry, rowKey []byte) []byte {
	if entry.Key == nil {
		return dst
	}
	dst = binary.BigEndian.AppendUint64(dst, xxhash.Sum64(entry.Value))
	return append(dst, entry.Key[:len(entry.Key)-len(rowKey)]...)
}

func recordMutation(ix *schema.Index, rowKey []byte, old schema.Version, entry schema.Entry, number int64, writer uint32) store.Mutation {
	record := appendRecorded(schema.NewVersion(number, entry.Key != nil, writer).Stored, entry, rowKey)
	m := schema.Put(ix.Source, recordKey(rowKey), record, number)
	m.If = old.Unchanged()
	return m
}

// recordedKey returns the key of the entry that a record names, or nil.
func recordedKey(record schema.Version, rowKey []byte) []byte {
	if len(record.Stored) <= recordHeader {
		return nil
	}
	return slices.Concat(record.Stored[recordHeader:], rowKey)
}

// isRecorded reports whether a record names this very entry, or none for none.
func isRecorded(record schema.Version, entry schema.Entry, rowKey []byte) bool {
	return bytes.Equal(record.Stored[min(schema.VersionSize, len(record.Stored)):], appendRecorded(nil, entry, rowKey))
}
