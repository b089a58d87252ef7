package index

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// versioning is where a table's rows keep their versions, which is all that mending,
// building and verifying need to know of who made the table.
type versioning interface {
	// read returns rows and their versions for an index. No version is read after
	// its row.
	read(ctx context.Context, s store.Store, ix *schema.Index, keys [][]byte, columns []store.Column) ([]store.Row, []schema.Version, error)
	// raise returns the write that takes a row from an old version to the stamp's, and
	// so decides that it has this entry.
	raise(ix *schema.Index, key []byte, old schema.Version, entry schema.Entry, at *stamp) store.Mutation
	// backfillAt returns the timestamp at which a build writes a scanned row's entry.
	backfillAt(row store.Row) int64
	// recorded reports whether versions are records. These are written after their
	// rows, so an entry may be wrong for a moment without being pending.
	recorded() bool
}

func versioningOf(t *schema.Table) versioning {
	if t.Attached != nil {
		return inRecords{t}
	}
	return inRows{t}
}

// inRows keeps a version in a cell of its row, for all indexes.
type inRows struct{ table *schema.Table }

func (v inRows) read(ctx context.Context, s store.Store, _ *schema.Index, keys [][]byte, columns []store.Column) ([]store.Row, []schema.Version, error) {
	rows, err := getDense(ctx, s, v.table.Source, keys, columns)
	return rows, versionsOf(rows), err
}

func (v inRows) raise(_ *schema.Index, key []byte, old schema.Version, _ schema.Entry, at *stamp) store.Mutation {
	return raised(v.table, key, old, at.number)
}

func (inRows) backfillAt(row store.Row) int64 { return schema.VersionOf(row).Number }
func (inRows) recorded() bool                 { return false }

// inRecords keeps a row's version in a record in each index, since HiBase adds no
// cell to an attached table.
type inRecords struct{ table *schema.Table }

func (v inRecords) read(ctx context.Context, s store.Store, ix *schema.Index, keys [][]byte, columns []store.Column) ([]store.Row, []schema.Version, error) {
	recordKeys := make([][]byte, len(keys))
	for i, key := range keys {
		recordKeys[i] = recordKey(key)
	}
	records, err := getDense(ctx, s, ix.Source, recordKeys, nil)
	if err != nil {
		return nil, nil, err
	}

	rows, err := getDense(ctx, s, v.table.Source, keys, columns)
	return rows, versionsOf(records), err
}

func (inRecords) raise(ix *schema.Index, key []byte, old schema.Version, entry schema.Entry, at *stamp) store.Mutation {
	return recordMutation(ix, key, old, entry, at.number, at.writer)
}

func (inRecords) backfillAt(store.Row) int64 { return backfillVersion }
func (inRecords) recorded() bool             { return true }

func versionsOf(rows []store.Row) []schema.Version {
	versions := make([]schema.Version, len(rows))
	for i, row := range rows {
		versions[i] = schema.VersionOf(row)
	}
	return versions
}
