// Package warm offers the cache the sets of an index before any query asks for them.
package warm

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/engine/setreader"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/query"
)

// Warmer warms one database's indexes.
type Warmer struct {
	Catalog  *catalog.Catalog
	Registry membership.Registry
	Cache    *cacheclient.Client
	Reader   *setreader.Reader
}

// Warm offers the cache the sets of an index that a condition touches, or all of
// them, and returns how many the nodes read.
func (w *Warmer) Warm(ctx context.Context, name, condition string, progress func(done, total int)) (warmed int, err error) {
	t, ix, err := w.Catalog.LatestIndex(ctx, name)
	switch {
	case err != nil:
		return 0, err
	case ix.State != schema.Ready:
		return 0, fault.Invalidf("index %s is still building", ix.Name)
	case !setreader.Cacheable(ix):
		return 0, fault.Invalidf("index %s is kept out of the cache", ix.Name)
	case len(w.Registry.Last().Members) == 0:
		return 0, errors.New("no cache node is running")
	}

	read := query.IndexRead{Table: t, Index: ix}
	if read.Ranges, err = rangesOf(ctx, t, ix, condition); err != nil {
		return 0, fault.InvalidUnlessEnded(ctx, err)
	}

	// A first pass only counts, so that progress has a total.
	total := 0
	if err := w.Reader.EachWindow(ctx, read, func(ids []string) { total += len(ids) }); err != nil {
		return 0, err
	}

	done := 0
	err = w.Reader.EachWindow(ctx, read, func(ids []string) {
		blocks := make([]sets.Packed, len(ids))
		w.Cache.Read(ctx, ids, blocks)
		warmed += len(slices.DeleteFunc(blocks, func(block sets.Packed) bool { return block == nil }))
		done += len(ids)
		if progress != nil {
			progress(done, max(total, done))
		}
	})

	if err == nil && warmed == 0 && done > 0 {
		err = errors.New("no set was cached: the nodes do not answer, or every set is too large; see hibase-cli status")
	}
	return warmed, err
}

// Sets lists the sets of an index that a condition touches.
func (w *Warmer) Sets(ctx context.Context, name, condition string) (all []string, err error) {
	var read query.IndexRead
	if read.Table, read.Index, err = w.Catalog.Last().Index(name); err != nil {
		return nil, err
	}
	if read.Ranges, err = rangesOf(ctx, read.Table, read.Index, condition); err != nil {
		return nil, err
	}
	err = w.Reader.EachWindow(ctx, read, func(ids []string) { all = append(all, ids...) })
	return all, err
}

func rangesOf(ctx context.Context, t *schema.Table, ix *schema.Index, condition string) ([]store.Range, error) {
	if strings.TrimSpace(condition) == "" {
		return []store.Range{store.PrefixRange([]byte{schema.EntrySection})}, nil
	}
	where, err := sql.ParseConditionContext(ctx, condition)
	if err != nil {
		return nil, err
	}

	matcher, err := query.BindMatcher(ctx, t, where, nil)
	if err != nil {
		return nil, err
	}
	return matcher.Ranges(ctx, ix)
}
