package index

import (
	"context"
	"slices"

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

		// An attempt that loses leaves pending entries, which the next must clear.
		for i, s := range writes {
			for _, m := range s.moves {
				reviews[i].claims = m.keys()
				reviews[i].rewrite = true
			}
		}
		floor = at.number

		// From here on, a crash leaves entries that readers check against the row.
		if err := w.markPending(ctx, t, at, writes, nil); err != nil {
			return false, err
		}

		// The conditions pick, for each row, one of those who mend or write it.
		outcomes, err := w.Store.Mutate(ctx, guards(writes))
		if err != nil && !slices.Contains(outcomes, store.Applied) {
			return false, err
		}

		// Rows that lost, or whose outcome is unknown, are read again.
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

// planReviews is step 1. It reads a version before its row, and always raises
// it: of two reviews, the one that read the older row then loses.
func (w *Writer) planReviews(ctx context.Context, t *schema.Table, ix *schema.Index, reviews []review, at *stamp) (writes []rowWrite, refused []error, err error) {
	keys := make([][]byte, len(reviews))
	for i, r := range reviews {
		keys[i] = r.key
	}

	d := newDeriver(t, ix)
	rows, versions, err := d.versions.read(ctx, w.Store, ix, keys, d.reader.Fetch)
	if err != nil {
		return nil, nil, err
	}
	for _, version := range versions {
		at.raiseAbove(version.Number)
	}

	writes = make([]rowWrite, len(reviews))
	for i, r := range reviews {
		entry, err := d.entry(rows[i])
		if err != nil {
			refused = append(refused, err)
		}

		old := versions[i]
		writes[i].guard = d.versions.raise(ix, r.key, old, entry, at)
		if r.rewrite || !isRecorded(old, entry, r.key) {
			m := newMove(ix, entry, append(slices.Clip(r.claims), recordedKey(old, r.key))...)
			m.relist = r.rewrite
			writes[i].moves = []move{m}
		}
	}

	return writes, refused, nil
}
