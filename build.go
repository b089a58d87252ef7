package hibase

import (
	"context"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/internal/base/display"
)

// BuildOptions says how to run a build. The zero value builds all that remains.
type BuildOptions struct {
	// Workers is how many splits are built at once.
	Workers int
	// RowsPerSecond, if set, limits how fast the table is read.
	RowsPerSecond int
	// Splits, if set, are the lines of [DB.PlanBuild] to build.
	Splits []string
	// Progress, if set, is called after each batch and while the build is held up,
	// never twice at once.
	Progress func(BuildProgress)
}

// BuildProgress is how far an index's build is.
type BuildProgress struct {
	Index      string `json:"index"`
	Splits     int    `json:"splits"`
	SplitsDone int    `json:"splits_done"`
	Rows       int64  `json:"rows"`
	// Fraction is an estimate, from 0 to 1.
	Fraction float64 `json:"fraction"`
	// Unreadable counts the cells that were indexed as NULL because their encoding
	// could not read them, and UnreadableKeys shows a few of their row keys.
	Unreadable     int64    `json:"unreadable"`
	UnreadableKeys []string `json:"unreadable_keys"`
	// Ready says that queries use the index.
	Ready bool `json:"ready"`
	// Waiting says what holds the build up, such as a server that throttles it.
	Waiting string `json:"waiting,omitempty"`
}

func buildProgress(index string, p builder.Progress) BuildProgress {
	return BuildProgress{
		Index: index, Splits: p.Splits, SplitsDone: p.SplitsDone, Rows: p.Rows, Fraction: p.Fraction,
		Unreadable: p.Unreadable, UnreadableKeys: display.RowKeys(p.UnreadableKeys), Ready: p.Ready, Waiting: p.Waiting,
	}
}

// PlanBuild returns a line for each split of an index's build, at least one for
// each region of its table.
func (db *DB) PlanBuild(ctx context.Context, index string) ([]string, error) {
	if err := db.usable(); err != nil {
		return nil, err
	}
	return db.engine.Definitions.PlanBuild(ctx, index)
}

// Build builds an index made with CREATE INDEX ... ASYNC, or resumes a build that
// stopped. Any number of processes may build any splits, again or at once; the one
// that finishes the last makes the index ready.
func (db *DB) Build(ctx context.Context, index string, options BuildOptions) (BuildProgress, error) {
	if err := db.usable(); err != nil {
		return BuildProgress{}, err
	}
	run := builder.Options{Workers: options.Workers, RowsPerSecond: options.RowsPerSecond, Splits: options.Splits}
	if options.Progress != nil {
		run.Progress = func(p builder.Progress) { options.Progress(buildProgress(index, p)) }
	}
	progress, err := db.engine.Build(ctx, index, run)
	return buildProgress(index, progress), err
}

// Warm loads an index's sets into the cache, as far as its policy has room for
// them, and returns how many it offered. A SQL condition, if not empty, limits it to
// the sets that the condition touches. Progress may be nil.
func (db *DB) Warm(ctx context.Context, index, condition string, progress func(done, total int)) (sets int, err error) {
	if err := db.usable(); err != nil {
		return 0, err
	}
	return db.engine.Warm(ctx, index, condition, progress)
}
