package index

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// versioning is where a table's rows keep their versions, which is all that mending,
// building and verifying need to know of who made the table.
type versioning interface {
	// readRecords gives reviews, sorted by key, what is kept outside their rows.
	readRecords(ctx context.Context, w *Writer, ix *schema.Index, reviews []review) error
	// newest returns the highest version that was read for a review.
	newest(r *review) int64
	// raise returns the write that takes a review's row from the version that was read
	// to the stamp's, and so decides that it has the review's entry.
	raise(ix *schema.Index, r *review, at *stamp) store.Mutation
	// backfillAt returns the timestamp at which a build writes a scanned row's entry.
	backfillAt(row store.Row) int64
	// recorded reports whether versions are records. These are written after their
	// rows, so an entry may be wrong for a moment without being pending.
	recorded() bool
}

func versioningOf(t *schema.Table) versioning {
	if t.Attached != nil {
		return inRecords{}
	}
	return inRows{t}
}

// inRows keeps a version in a cell of its row, for all indexes.
type inRows struct{ table *schema.Table }

func (inRows) readRecords(context.Context, *Writer, *schema.Index, []review) error { return nil }

func (inRows) newest(r *review) int64 { return schema.VersionOf(r.row).Number }

func (v inRows) raise(_ *schema.Index, r *review, at *stamp) store.Mutation {
	return raised(v.table, r.key, schema.VersionOf(r.row), at.number)
}

func (inRows) backfillAt(row store.Row) int64 { return schema.VersionOf(row).Number }
func (inRows) recorded() bool                 { return false }

// inRecords keeps a row's version in a record in each index, since HiBase adds no
// cell to an attached table.
type inRecords struct{}

func (inRecords) readRecords(ctx context.Context, w *Writer, ix *schema.Index, reviews []review) error {
	keys := make([][]byte, len(reviews))
	for i := range reviews {
		keys[i] = reviews[i].key
	}
	versions, err := w.readOwnRecords(ctx, ix, keys)
	if err != nil {
		return err
	}

	for i, version := range versions {
		reviews[i].version = version
		reviews[i].recorded = recordedIn(version)
	}
	return w.consultPages(ctx, ix, reviews)
}

func (inRecords) newest(r *review) int64 { return max(r.version.Number, r.inPage.versionNumber()) }

func (inRecords) raise(ix *schema.Index, r *review, at *stamp) store.Mutation {
	version := schema.NewVersion(at.number, r.entry.Key != nil, at.writer)
	if r.leavesPage() {
		version = provisionalVersion(at.number, r.entry.Key != nil, r.inPage.versionNumber())
	}
	return recordMutation(ix, r.key, r.version, version, r.entry)
}

func (inRecords) backfillAt(store.Row) int64 { return backfillVersion }
func (inRecords) recorded() bool             { return true }
