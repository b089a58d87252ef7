// Package chores does what no statement waits for: it answers a cache node's questions
// about indexes, repartitions sets, expires entries and finishes what crashed processes
// left. Every chore is safe to repeat, and to run on two nodes at once.
package chores

import (
	"context"
	"fmt"
	"log/slog"
	"sync"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/engine/ddl"
	"github.com/hibase-db/hibase/valuetable"
)

// Config is what a Maintainer works with.
type Config struct {
	Catalog     *catalog.Catalog
	Layouts     *valuetable.Layouts
	Writer      *index.Writer
	Cache       *cacheclient.Client
	Definitions *ddl.Definitions
	Logger      *slog.Logger
	// Node, if set, names the node, which then does only the chores of the tables
	// and indexes that the ring gives it.
	Node string
}

// Maintainer is the database as a cache node sees it, and does that node's chores.
type Maintainer struct {
	Config

	mu sync.Mutex
	// filled holds sets that may have outgrown their boundaries, or shrunk.
	filled      map[string]sets.Packed
	filledBytes int
	wake        chan struct{}
}

// NewMaintainer returns a Maintainer, which does no chores until Run.
func NewMaintainer(config Config) *Maintainer {
	return &Maintainer{Config: config, filled: map[string]sets.Packed{}, wake: make(chan struct{}, 1)}
}

// Run does the chores until ctx ends.
func (m *Maintainer) Run(ctx context.Context) {
	var loops sync.WaitGroup
	for _, loop := range []func(context.Context){m.repartition, m.expire, m.tidy, m.removeDeadDaily} {
		loops.Go(func() { loop(ctx) })
	}
	loops.Wait()
}

func (m *Maintainer) index(ctx context.Context, id uint64) (*schema.Table, *schema.Index, error) {
	if t, ix := m.Catalog.Last().IndexByID(id); ix != nil {
		return t, ix, nil
	}

	snapshot, err := m.Catalog.Refresh(ctx)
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
func (m *Maintainer) Locate(ctx context.Context, id uint64) (table string, pinned bool, err error) {
	_, ix, err := m.index(ctx, id)
	if err != nil {
		return "", false, err
	}
	return ix.Source, ix.Cache == schema.CachePinned, nil
}

// InUse implements node.Indexes. It says yes when it cannot tell.
func (m *Maintainer) InUse(ctx context.Context, id string) bool {
	named, err := m.names(ctx, m.Catalog.Last(), id)
	return named || err != nil
}

// Maintained implements node.Indexes.
func (m *Maintainer) Maintained(ctx context.Context, id string) (bool, error) {
	latest, err := m.Catalog.Refresh(ctx)
	if err != nil {
		return false, err
	}
	return m.names(ctx, latest, id)
}

// names reports whether a set belongs to one of a snapshot's layouts, or to a later one.
func (m *Maintainer) names(ctx context.Context, snapshot *catalog.Snapshot, id string) (bool, error) {
	if sets.IsRow(id) {
		return keepsRow(snapshot, id), nil
	}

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
			if layout, _, err := m.Layouts.GetPromptly(ctx, m.Catalog, ix, ref); err != nil || layout.Position(id) >= 0 {
				return err == nil, err
			}
		}
	}
	return false, nil
}

// ResolvePending implements node.Indexes.
func (m *Maintainer) ResolvePending(ctx context.Context, id string) error {
	if sets.IsRow(id) {
		return m.fenceRow(ctx, id)
	}

	t, ix, err := m.index(ctx, sets.Index(id))
	if err != nil {
		return err
	}
	return m.Writer.Settle(ctx, t, ix, sets.Range(id))
}

func (m *Maintainer) warn(ctx context.Context, what string, err error) {
	if err != nil && ctx.Err() == nil {
		m.Logger.Warn(what, "cause", err)
	}
}
