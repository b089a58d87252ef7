package assemble

import (
	"context"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/internal/engine/load"
	"github.com/hibase-db/hibase/internal/engine/verify"
)

// Load adds rows to a table, which it creates if it is missing.
func (d *Database) Load(ctx context.Context, job load.Job) (load.Result, error) {
	return d.loader.Load(ctx, job)
}

// Build builds, resumes or finishes an index.
func (d *Database) Build(ctx context.Context, index string, options builder.Options) (builder.Progress, error) {
	return d.Definitions.Build(ctx, index, options)
}

// Verify compares a table with its ready indexes, their value tables and the cache.
func (d *Database) Verify(ctx context.Context, table string, repair bool) (verify.Report, error) {
	return d.verifier.Verify(ctx, table, repair)
}

// Warm offers the cache the sets of an index that a condition touches.
func (d *Database) Warm(ctx context.Context, index, condition string, progress func(done, total int)) (int, error) {
	return d.warmer.Warm(ctx, index, condition, progress)
}

// ListSets lists the sets of an index that a condition touches.
func (d *Database) ListSets(ctx context.Context, index, condition string) ([]string, error) {
	return d.warmer.Sets(ctx, index, condition)
}
