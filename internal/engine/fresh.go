package engine

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
)

type freshKey struct{}

// WithFresh makes a statement on an attached table first wait for the feed.
func WithFresh(ctx context.Context) context.Context { return context.WithValue(ctx, freshKey{}, true) }

// freshTable finds a table whose rows are about to be searched.
func (e *Engine) freshTable(ctx context.Context, name string) (*schema.Table, error) {
	t, err := e.Catalog.FindTable(ctx, name)
	if err != nil {
		return nil, err
	}

	// Only indexes and cached rows lag behind other programs' writes.
	mayLag := (len(t.Indexes) > 0 && !e.NoIndex) || (t.RowCache.Readable() && !e.NoCache)
	if !mayLag || (!e.Fresh && ctx.Value(freshKey{}) == nil) {
		return t, nil
	}
	if err := e.Definitions.Lifecycle(t).CatchUp(ctx, t); err != nil {
		return nil, err
	}

	// The wait may have outlasted the layouts that t names.
	return e.Catalog.FindTable(ctx, name)
}
