package engine

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/query"
)

// warmBatch sets are asked for at once, which a node reads well within its time.
const warmBatch = 128

// Warm offers the cache the sets of an index that a condition touches, or all of
// them, and returns how many the nodes read.
func (e *Engine) Warm(ctx context.Context, name, condition string, progress func(done, total int)) (warmed int, err error) {
	t, ix, err := e.latestIndex(ctx, name)
	switch {
	case err != nil:
		return 0, err
	case ix.State != schema.Ready:
		return 0, fault.Invalidf("index %s is still building", ix.Name)
	case !cacheable(ix):
		return 0, fault.Invalidf("index %s is kept out of the cache", ix.Name)
	case len(e.Registry.Last().Members) == 0:
		return 0, errors.New("no cache node is running")
	}

	read := query.IndexRead{Table: t, Index: ix}
	if read.Ranges, err = warmRanges(t, ix, condition); err != nil {
		return 0, fault.Invalid(err)
	}

	total := 0
	if err := e.eachWindow(ctx, read, func(ids []string) { total += len(ids) }); err != nil {
		return 0, err
	}

	done := 0
	err = e.eachWindow(ctx, read, func(ids []string) {
		blocks := make([]sets.Packed, len(ids))
		e.Cache.Read(ctx, ids, blocks)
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
func (e *Engine) Sets(ctx context.Context, name, condition string) (all []string, err error) {
	var read query.IndexRead
	if read.Table, read.Index, err = e.Catalog.Last().Index(name); err != nil {
		return nil, err
	}
	if read.Ranges, err = warmRanges(read.Table, read.Index, condition); err != nil {
		return nil, err
	}
	err = e.eachWindow(ctx, read, func(ids []string) { all = append(all, ids...) })
	return all, err
}

func warmRanges(t *schema.Table, ix *schema.Index, condition string) ([]store.Range, error) {
	if strings.TrimSpace(condition) == "" {
		return []store.Range{store.PrefixRange([]byte{schema.EntrySection})}, nil
	}
	where, err := sql.ParseCondition(condition)
	if err != nil {
		return nil, err
	}
	return query.Ranges(t, ix, where, nil)
}

func (e *Engine) eachWindow(ctx context.Context, read query.IndexRead, visit func(ids []string)) error {
	read.Expect = warmBatch
	for ranges := read.Ranges; len(ranges) > 0 && ctx.Err() == nil; {
		l := lister{Engine: e, read: read, stats: &query.Stats{}}
		ids, whole, err := l.list(ctx, nil, ranges, warmBatch)
		if err != nil {
			return err
		}

		visit(ids)
		if whole {
			break
		}
		ranges = l.beyond(ranges, ids[len(ids)-1])
	}

	return ctx.Err()
}
