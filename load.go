package hibase

import (
	"context"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	bulk "github.com/hibase-db/hibase/internal/engine/load"
)

// Load describes rows to import.
type Load struct {
	Table   string
	Columns []Column
	// Key names the primary key of a new table. Without one, the key is a column
	// row_id that counts the rows from 1; loading other rows later counts on.
	Key []string
	// Rows hands yield every row in batches, and returns yield's error if it has one.
	// It may be called up to three times, and must give the same rows each time.
	// Lines, which may be nil, holds each row's line in its file, for messages.
	Rows func(yield func(rows [][]Value, lines []int64) error) error
	// Reject, if set, is told of each bad row by its place in the batch being
	// yielded, and the load goes on. Otherwise a bad row means that none is loaded.
	Reject func(row int, cause error) error
	// Progress, if set, hears how many rows have been dealt with.
	Progress func(rows int64)
}

// LoadResult counts a load's rows.
type LoadResult struct {
	// Rows were written, and Unchanged ones were already there just as given.
	Rows, Unchanged, Rejected int64
	// Created says that the load made the table.
	Created bool
}

// Load imports rows in bounded memory. A missing table is created, and appears only
// once it is complete. A row whose key is taken by other values is a bad row. A
// load that was interrupted can be run again.
func (db *DB) Load(ctx context.Context, load Load) (LoadResult, error) {
	if err := db.usable(); err != nil {
		return LoadResult{}, err
	}
	if load.Rows == nil {
		return LoadResult{}, fault.Invalidf("a load needs Rows")
	}

	job := bulk.Job{Table: load.Table, Key: load.Key, Rows: load.Rows, Reject: load.Reject, Progress: load.Progress}
	for _, c := range load.Columns {
		job.Columns = append(job.Columns, schema.Column{Name: c.Name, Type: c.Type})
	}
	loaded, err := db.engine.Load(ctx, job)
	return LoadResult(loaded), err
}
