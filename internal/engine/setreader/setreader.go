// Package setreader reads ranges of an index. It finds the sets that they touch,
// takes those from the cache, and reads what the cache lacks from the store, so the
// entries and their order never depend on what is cached.
package setreader

import (
	"context"
	"sync/atomic"

	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/query"
	"github.com/hibase-db/hibase/valuetable"
)

// FillBatch is how many sets to ask for at once when filling the cache: a node reads
// that many well within its time.
const FillBatch = 128

// Reader reads one database's indexes. It is safe for concurrent use.
type Reader struct {
	Store   store.Store
	Catalog *catalog.Catalog
	Layouts *valuetable.Layouts
	Cache   *cacheclient.Client
	// NoCache reads everything from the store.
	NoCache bool

	// planningRows counts rows that planning has read, for the next read's stats.
	planningRows atomic.Int64
}

// Entries begins a read, which counts its work in stats.
func (r *Reader) Entries(ctx context.Context, read query.IndexRead, stats *query.Stats) query.Entries {
	if r.planningRows.Load() != 0 {
		stats.StoreRows += r.planningRows.Swap(0)
	}
	return newEntries(ctx, r, read, stats)
}

// EachWindow lists all the sets that a read touches, FillBatch at a time.
func (r *Reader) EachWindow(ctx context.Context, read query.IndexRead, visit func(ids []string)) error {
	read.Expect = FillBatch
	for ranges := read.Ranges; len(ranges) > 0 && ctx.Err() == nil; {
		l := lister{Reader: r, read: read, stats: &query.Stats{}}
		ids, whole, err := l.list(ctx, nil, ranges, FillBatch)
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

func (r *Reader) caches(ix *schema.Index) bool { return !r.NoCache && Cacheable(ix) }

// Cacheable reports whether an index's sets may be cached.
func Cacheable(ix *schema.Index) bool { return ix.Cache != schema.CacheOff && !ix.Uncached }
