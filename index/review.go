package index

import (
	"bytes"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// review is a row to bring up to date in one index.
type review struct {
	key []byte
	// claims are entries to delete unless they turn out to be the row's.
	claims [][]byte
	// rewrite writes the row's entry even if its record says that it is there.
	rewrite bool
	// tried says that an earlier attempt has lost.
	tried bool

	observed
}

// observed is what one attempt has learned about a review's row.
type observed struct {
	// version is that of the row's own record, and recorded the entry that this
	// record, or else a page, names.
	version  schema.Version
	recorded []byte
	inPage   pagedRecord

	row   store.Row
	entry schema.Entry
	done  bool
}

// indexReviews are one index's reviews, sorted by key.
type indexReviews struct {
	index   *schema.Index
	reviews []review
	// unedited says that no column of the index was edited.
	unedited bool
}

// mending takes rows through the five steps without changing them, for any number
// of indexes at once.
type mending struct {
	*Writer
	indexes []indexReviews
	// floor is a timestamp that the next attempt must write above.
	floor   int64
	refused []error
}

func (m *mending) add(ix *schema.Index, reviews []review, unedited bool) {
	// A key this long has no room for an entry or a record.
	reviews = slices.DeleteFunc(reviews, func(r review) bool { return len(r.key) >= store.MaxKeySize })
	if len(reviews) > 0 {
		m.indexes = append(m.indexes, indexReviews{ix, reviews, unedited})
	}
}

func (m *mending) run(ctx context.Context, tableID uint64) error {
	if len(m.indexes) == 0 {
		return nil
	}

	return m.retry(ctx, tableID, func(t *schema.Table) (bool, error) {
		err := m.attempt(ctx, t)
		m.keepUnfinished()
		return len(m.indexes) == 0, err
	})
}

func (m *mending) keepUnfinished() {
	for i := range m.indexes {
		in := &m.indexes[i]
		in.reviews = slices.DeleteFunc(in.reviews, func(r review) bool { return r.done })
		in.unedited = false
		for n := range in.reviews {
			in.reviews[n].observed = observed{}
			in.reviews[n].tried = true
		}
	}
	m.indexes = slices.DeleteFunc(m.indexes, func(in indexReviews) bool { return len(in.reviews) == 0 })
}

func (m *mending) attempt(ctx context.Context, t *schema.Table) error {
	if err := m.keepCurrent(ctx, t); err != nil || len(m.indexes) == 0 {
		return err
	}

	at := m.newStamp()
	at.raiseAbove(m.floor)
	if err := m.read(ctx, t, at); err != nil {
		return err
	}
	m.floor = at.number

	// Neighbours that share a page go together, and the other rows one by one.
	var pages []pageWrite
	var singles []rowReview
	for _, in := range m.indexes {
		if in.unedited {
			continue // whatever remains has had no record read, and waits for the next attempt
		}

		shared, alone := sharePages(in.index, in.reviews)
		pages = append(pages, shared...)
		for _, r := range alone {
			singles = append(singles, rowReview{in.index, r})
		}
	}

	if err := m.writePages(ctx, t, at, pages); err != nil {
		return err
	}
	return m.writeRows(ctx, t, at, singles)
}

// keepCurrent takes the indexes as t has them. It leaves out those that are gone,
// and those whose build has yet to read any row.
func (m *mending) keepCurrent(ctx context.Context, t *schema.Table) error {
	var current []indexReviews
	for _, in := range m.indexes {
		if in.index = t.Index(in.index.ID); in.index == nil {
			continue
		}

		early, err := m.early(ctx, in.index)
		if err != nil {
			return err
		}
		if !early {
			current = append(current, in)
		}
	}

	m.indexes = current
	return nil
}

// read is step 1. It reads a version before its row, and the attempt always raises
// it: of two reviews, the one that read the older row then loses.
func (m *mending) read(ctx context.Context, t *schema.Table, at *stamp) error {
	versions := versioningOf(t)
	for _, in := range m.indexes {
		if in.unedited {
			continue
		}
		if err := versions.readRecords(ctx, m.Writer, in.index, in.reviews); err != nil {
			return err
		}
	}

	if err := m.readRows(ctx, t); err != nil {
		return err
	}

	for _, in := range m.indexes {
		d := newDeriver(t, in.index)
		for i := range in.reviews {
			r := &in.reviews[i]

			// While a row has one of an entry's cells, no other column can change the
			// entry. Without any, the edit may have made or removed the row.
			if in.unedited {
				r.done = d.holdsNeededCell(r.row)
				continue
			}

			var refusal error
			if r.entry, refusal = d.entry(r.row); refusal != nil {
				m.refused = append(m.refused, refusal)
			}
			at.raiseAbove(versions.newest(r))
		}
	}
	return nil
}

// readRows reads each row once, for all the indexes.
func (m *mending) readRows(ctx context.Context, t *schema.Table) error {
	var keys [][]byte
	needs := make([]bool, len(t.Columns))
	for _, in := range m.indexes {
		keys = slices.Grow(keys, len(in.reviews))
		for i := range in.reviews {
			keys = append(keys, in.reviews[i].key)
		}
		for column, needed := range in.index.Needs(t) {
			needs[column] = needs[column] || needed
		}
	}
	slices.SortFunc(keys, bytes.Compare)
	keys = slices.CompactFunc(keys, bytes.Equal)

	rows, err := getDense(ctx, m.Store, t.Source, keys, t.NewReader(needs).Fetch)
	if err != nil {
		return err
	}

	for _, in := range m.indexes {
		next := 0
		for i := range in.reviews {
			for !bytes.Equal(keys[next], in.reviews[i].key) {
				next++
			}
			in.reviews[i].row = rows[next]
		}
	}
	return nil
}

// rowReview is a review that a conditional write of its own decides.
type rowReview struct {
	index *schema.Index
	*review
}

// writeRows runs steps 2 to 5.
func (m *mending) writeRows(ctx context.Context, t *schema.Table, at *stamp, reviews []rowReview) error {
	if len(reviews) == 0 {
		return nil
	}

	versions := versioningOf(t)
	writes := make([]rowWrite, len(reviews))
	for i, r := range reviews {
		writes[i].guard = versions.raise(r.index, r.review, at)
		if !r.rewrite && isRecorded(r.recorded, r.entry, r.key) {
			continue
		}

		change := newMove(r.index, r.entry, append(slices.Clip(r.claims), recordedKey(r.recorded, r.key))...)
		change.relist = r.rewrite
		writes[i].moves = []move{change}

		// An attempt that loses leaves pending entries, which the next must clear.
		r.claims = change.keys()
		r.rewrite = true
	}

	// From here on, a crash leaves entries that readers check against the row.
	if err := m.markPending(ctx, t, at, writes, nil); err != nil {
		return err
	}

	// The conditions pick, for each row, one of those who mend or write it.
	outcomes, err := m.Store.Mutate(ctx, guards(writes))
	if err != nil && !slices.Contains(outcomes, store.Applied) {
		at.endHold(outcomes)
		return err
	}
	if err := m.doubtOvertaken(ctx, reviews, outcomes); err != nil {
		at.endHold(make([]store.Outcome, len(outcomes))) // all unknown
		return err
	}

	// Rows that lost, or whose outcome is unknown, are read again.
	for i, r := range reviews {
		r.done = outcomes[i] == store.Applied
	}
	return m.markVerified(ctx, at, writes, outcomes)
}
