package engine

import (
	"context"
	"fmt"
	"sync"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// Maintainer is the engine as a cache node sees it, and does a node's chores.
type Maintainer struct {
	engine *Engine
	// Node, if set before Run, names the node, which then does only the chores of
	// the tables and indexes that the ring gives it.
	Node string

	mu sync.Mutex
	// filled holds sets that may have outgrown their boundaries, or shrunk.
	filled      map[string]sets.Packed
	filledBytes int
	wake        chan struct{}
}

func newMaintainer(e *Engine) *Maintainer {
	return &Maintainer{engine: e, filled: map[string]sets.Packed{}, wake: make(chan struct{}, 1)}
}

// Maintainer returns the engine's one keeper.
func (e *Engine) Maintainer() *Maintainer { return e.maintainer }

// Run does the chores until ctx ends.
func (k *Maintainer) Run(ctx context.Context) {
	var loops sync.WaitGroup
	for _, loop := range []func(context.Context){k.repartition, k.expire, k.tidy} {
		loops.Go(func() { loop(ctx) })
	}
	loops.Wait()
}

func (k *Maintainer) index(ctx context.Context, id uint64) (*schema.Table, *schema.Index, error) {
	if t, ix := k.engine.Catalog.Last().IndexByID(id); ix != nil {
		return t, ix, nil
	}

	snapshot, err := k.engine.Catalog.Refresh(ctx)
	if err != nil {
		return nil, nil, err
	}

	t, ix := snapshot.IndexByID(id)
	if ix == nil {
		err = fmt.Errorf("index %d has been dropped", id)
	}
	return t, ix, err
}

// Locate implements node.Indexes.
func (k *Maintainer) Locate(ctx context.Context, id uint64) (table string, pinned bool, err error) {
	_, ix, err := k.index(ctx, id)
	if err != nil {
		return "", false, err
	}
	return ix.Source, ix.Cache == schema.CachePinned, nil
}

// InUse implements node.Indexes. It says yes when it cannot tell.
func (k *Maintainer) InUse(ctx context.Context, id string) bool {
	named, err := k.names(ctx, k.engine.Catalog.Last(), id)
	return named || err != nil
}

// Maintained implements node.Indexes.
func (k *Maintainer) Maintained(ctx context.Context, id string) (bool, error) {
	latest, err := k.engine.Catalog.Refresh(ctx)
	if err != nil {
		return false, err
	}
	return k.names(ctx, latest, id)
}

// names reports whether a set belongs to one of a snapshot's layouts, or to a later one.
func (k *Maintainer) names(ctx context.Context, snapshot *catalog.Snapshot, id string) (bool, error) {
	index, born, _ := sets.Parse(id)
	_, ix := snapshot.IndexByID(index)
	if ix == nil || ix.Cache == schema.CacheOff {
		return false, nil
	}
	if born == 0 || born > max(ix.Layout.Generation, ix.Shadow.Generation) {
		return true, nil
	}

	for _, ref := range []schema.LayoutRef{ix.Layout, ix.Shadow} {
		if ref.Generation != 0 {
			if layout, _, err := k.engine.layouts.Get(ctx, ix, ref); err != nil || layout.Position(id) >= 0 {
				return err == nil, err
			}
		}
	}
	return false, nil
}

// ResolvePending implements node.Indexes.
func (k *Maintainer) ResolvePending(ctx context.Context, id string) error {
	t, ix, err := k.index(ctx, sets.Index(id))
	if err != nil {
		return err
	}
	return k.engine.Writer.Settle(ctx, t, ix, sets.Range(id))
}

func (k *Maintainer) warn(ctx context.Context, what string, err error) {
	if err != nil && ctx.Err() == nil {
		k.engine.Logger.Warn(what, "cause", err)
	}
}
