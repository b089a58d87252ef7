package engine

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/query"
	"github.com/hibase-db/hibase/valuetable"
)

// entries reads part of an index, a window of sets at a time. Without a LIMIT the
// first window is the whole read; with one, windows start small and grow. What the
// cache does not give of a window comes from the store in one scan.
type entries struct {
	lister
	ctx context.Context
	// unread is what lies beyond the window, and listed counts the sets before it.
	unread []store.Range
	listed int
	atomic bool

	ids    []string
	blocks []sets.Packed
	// parts are the window in the order of the read; next is the first unfinished.
	parts []part
	next  int
	// scanner reads the parts without a block, and rows is what it has read ahead.
	scanner store.Scanner
	rows    []store.Row
}

// part is a block's entries from first up to end, or else keys in the store.
type part struct {
	block      sets.Packed
	first, end int
	keys       store.Range
}

var idleEntries = sync.Pool{New: func() any { return new(entries) }}

func newEntries(ctx context.Context, e *Engine, read query.IndexRead, stats *query.Stats) *entries {
	r := idleEntries.Get().(*entries)
	r.lister = lister{Engine: e, read: read, stats: stats}
	r.ctx = ctx
	r.unread = read.Ranges
	return r
}

func (r *entries) Atomic() bool { return r.atomic }

func (r *entries) Close() {
	r.closeWindow()
	*r = entries{ids: r.ids, blocks: r.blocks, parts: r.parts}
	idleEntries.Put(r)
}

func (r *entries) closeWindow() {
	if r.scanner != nil {
		r.scanner.Close()
	}

	clear(r.ids)
	clear(r.blocks)
	clear(r.parts)
	r.ids = r.ids[:0]
	r.blocks = r.blocks[:0]
	r.parts = r.parts[:0]
	r.next = 0
	r.scanner = nil
	r.rows = nil
}

func (r *entries) Next(batch []schema.Entry) (count int, err error) {
	for count < len(batch) && err == nil {
		switch {
		case r.next < len(r.parts) && r.parts[r.next].block != nil:
			count += r.fromBlock(batch[count:])
		case len(r.rows) > 0:
			count += r.fromRows(batch[count:])
		case count > 0: // the query may stop before it needs more I/O
			return count, nil
		case r.next < len(r.parts):
			err = r.readAhead()
		case len(r.unread) > 0:
			err = r.openWindow()
		default:
			return 0, nil
		}
	}

	return count, err
}

func (r *entries) fromBlock(batch []schema.Entry) int {
	p := &r.parts[r.next]
	batch = batch[:min(len(batch), p.end-p.first)]
	if r.read.Reverse {
		p.end -= len(batch)
		p.block.Read(p.end, batch)
		slices.Reverse(batch)
	} else {
		p.block.Read(p.first, batch)
		p.first += len(batch)
	}

	if p.first == p.end {
		r.next++
	}
	return len(batch)
}

func (r *entries) fromRows(batch []schema.Entry) int {
	count := min(len(batch), len(r.rows))
	if keys := r.parts[r.next].keys; !keys.Contains(r.rows[count-1].Key) {
		count = slices.IndexFunc(r.rows, func(row store.Row) bool { return !keys.Contains(row.Key) })
		r.next++
	}

	for i, row := range r.rows[:count] {
		batch[i] = schema.EntryOf(row)
	}
	r.rows = r.rows[count:]
	return count
}

func (r *entries) readAhead() (err error) {
	if r.scanner != nil {
		r.rows, err = r.scanner.Next()
		r.stats.StoreRows += int64(len(r.rows))
	}

	if len(r.rows) == 0 {
		r.next++
		if r.scanner != nil {
			r.scanner.Close()
			r.scanner = nil
		}
	}
	return err
}

func (r *entries) openWindow() (err error) {
	r.closeWindow()
	ranges := r.unread
	whole := false
	if most := r.windowSize(); most > 0 && r.caches(r.read.Index) {
		r.ids, whole, err = r.list(r.ctx, r.ids, ranges, most)
	}

	r.unread = nil
	switch {
	case err != nil && !errors.Is(err, valuetable.ErrNoLayout):
		return err
	case !whole && (r.read.Expect == 0 || len(r.ids) == 0):
		r.parts = append(r.parts, part{keys: store.Range{Start: ranges[0].Start, Stop: ranges[len(ranges)-1].Stop}})
		r.scan(ranges)
		return nil
	case !whole:
		r.unread = r.beyond(ranges, r.ids[len(r.ids)-1])
	}

	if r.read.Reverse {
		slices.Reverse(r.ids)
	}

	r.blocks = slices.Grow(r.blocks, len(r.ids))[:len(r.ids)]
	found := r.Cache.Read(r.ctx, r.ids, r.blocks)
	r.stats.Sets += len(r.ids)
	r.stats.CacheHits += found.Hits
	r.stats.LocalHits += found.Local
	r.stats.StoreRows += found.Rows

	// A set is kept only if no write touched it while it was being read.
	r.atomic = r.listed == 0 && whole && (found.Local == len(r.ids) || (len(r.ids) == 1 && found.Hits == 1))
	r.listed += len(r.ids)
	r.scan(r.cut(ranges))
	return nil
}

// windowSize is zero once the read has had its share of the cache.
func (r *entries) windowSize() int {
	if r.read.Expect == 0 {
		return mostSets
	}
	const growth = 2
	entriesPerSet := int64(16)
	if size := r.read.Index.Layout; size.Sets > 0 && !r.ofPages {
		entriesPerSet = max(size.Rows/size.Sets, 1)
	}
	return min(max(1+r.read.Expect/int(entriesPerSet), r.listed*growth), mostSets-r.listed)
}

// cut makes a part of each overlap of a set and a range, and returns those that the
// store must give. Sets and ranges are both in key order.
func (r *entries) cut(ranges []store.Range) (missing []store.Range) {
	for i := 0; i < len(r.ids) && len(ranges) > 0; {
		set := sets.Range(r.ids[i])
		wanted := ranges[0]
		block := r.blocks[i]
		past := bytes.Compare(wanted.Stop, set.Stop)
		if past >= 0 {
			i++
		}
		if past <= 0 {
			ranges = ranges[1:]
		}

		if block == nil {
			if keys := wanted.Intersect(set); !keys.Empty() {
				r.parts = append(r.parts, part{keys: keys})
				missing = appendRange(missing, keys)
				r.atomic = false
			}
			continue
		}

		p := part{block: block, end: block.Len()}
		if bytes.Compare(wanted.Start, set.Start) > 0 {
			p.first = block.Search(wanted.Start)
		}
		if past < 0 {
			p.end = block.Search(wanted.Stop)
		}
		if p.first < p.end {
			r.parts = append(r.parts, p)
			r.atomic = r.atomic && block.Plain()
		}
	}

	if r.read.Reverse {
		slices.Reverse(r.parts)
	}
	return missing
}

func (r *entries) scan(ranges []store.Range) {
	if len(ranges) > 0 {
		r.scanner = r.Store.Scan(r.ctx, r.read.Index.Source, store.Scan{Ranges: ranges, Reverse: r.read.Reverse, FirstBatch: r.read.Expect})
	}
}
