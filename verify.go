package hibase

import (
	"context"

	"github.com/hibase-db/hibase/internal/base/display"
)

// VerifyReport is what [DB.Verify] found.
type VerifyReport struct {
	// Rows, Entries and Sets count the table's rows, its index entries and the cached
	// sets that were compared.
	Rows, Entries, Sets int64
	// Pending counts entries that a write is busy with or died on. They cost queries
	// a read of their row, and are no difference.
	Pending int64
	// Unreadable counts the cells that read as NULL because their encoding cannot
	// read them, and UnreadableKeys shows a few of their row keys.
	Unreadable     int64
	UnreadableKeys []string
	// Differences counts what was wrong, and Examples describes the first few.
	Differences int64
	Examples    []string
	// Repaired says that every difference has been mended.
	Repaired bool
	// CachedRows counts the rows in the cache that were compared.
	CachedRows int64
}

// Verify compares a table with its indexes, their value tables and the cache. With
// repair it mends them, taking the table as right. It streams, and is safe beside
// live writes.
func (db *DB) Verify(ctx context.Context, table string, repair bool) (VerifyReport, error) {
	if err := db.usable(); err != nil {
		return VerifyReport{}, err
	}
	v, err := db.engine.Verify(ctx, table, repair)
	return VerifyReport{
		Rows: v.Rows, Entries: v.Entries, Sets: v.Sets, Pending: v.Pending, CachedRows: v.CachedRows,
		Unreadable: v.Unreadable, UnreadableKeys: display.RowKeys(v.UnreadableKeys),
		Differences: v.Differences, Examples: v.Examples, Repaired: repair && err == nil && v.Differences > 0 && v.Unmendable == 0,
	}, err
}
