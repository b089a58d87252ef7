package setreader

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

func newEntries(ctx context.Context, reader *Reader, read query.IndexRead, stats *query.Stats) *entries {
	e := idleEntries.Get().(*entries)
	e.lister = lister{Reader: reader, read: read, stats: stats}
	e.ctx = ctx
	e.unread = read.Ranges
	return e
}

func (e *entries) Atomic() bool { return e.atomic }

func (e *entries) Close() {
	e.closeWindow()
	*e = entries{ids: e.ids, blocks: e.blocks, parts: e.parts}
	idleEntries.Put(e)
}

func (e *entries) closeWindow() {
	if e.scanner != nil {
		e.scanner.Close()
	}

	clear(e.ids)
	clear(e.blocks)
	clear(e.parts)
	e.ids = e.ids[:0]
	e.blocks = e.blocks[:0]
	e.parts = e.parts[:0]
	e.next = 0
	e.scanner = nil
	e.rows = nil
}

func (e *entries) Next(batch []schema.Entry) (count int, err error) {
	for count < len(batch) && err == nil {
		switch {
		case e.next < len(e.parts) && e.parts[e.next].block != nil:
			count += e.fromBlock(batch[count:])
		case len(e.rows) > 0:
			count += e.fromRows(batch[count:])
		case count > 0: // the query may stop before it needs more I/O
			return count, nil
		case e.next < len(e.parts):
			err = e.readAhead()
		case len(e.unread) > 0:
			err = e.openWindow()
		default:
			return 0, nil
		}
	}

	return count, err
}

func (e *entries) fromBlock(batch []schema.Entry) int {
	p := &e.parts[e.next]
	batch = batch[:min(len(batch), p.end-p.first)]
	if e.read.Reverse {
		p.end -= len(batch)
		p.block.Read(p.end, batch)
		slices.Reverse(batch)
	} else {
		p.block.Read(p.first, batch)
		p.first += len(batch)
	}

	if p.first == p.end {
		e.next++
	}
	return len(batch)
}

func (e *entries) fromRows(batch []schema.Entry) int {
	count := min(len(batch), len(e.rows))
	if keys := e.parts[e.next].keys; !keys.Contains(e.rows[count-1].Key) {
		count = slices.IndexFunc(e.rows, func(row store.Row) bool { return !keys.Contains(row.Key) })
		e.next++
	}

	for i, row := range e.rows[:count] {
		batch[i] = schema.EntryOf(row)
	}
	e.rows = e.rows[count:]
	return count
}

func (e *entries) readAhead() (err error) {
	if e.scanner != nil {
		e.rows, err = e.scanner.Next()
		e.stats.StoreRows += int64(len(e.rows))
	}

	if len(e.rows) == 0 {
		e.next++
		if e.scanner != nil {
			e.scanner.Close()
			e.scanner = nil
		}
	}
	return err
}

func (e *entries) openWindow() (err error) {
	e.closeWindow()
	ranges := e.unread
	whole := false
	if most := e.windowSize(); most > 0 && e.caches(e.read.Index) {
		e.ids, whole, err = e.list(e.ctx, e.ids, ranges, most)
	}

	e.unread = nil
	switch {
	case err != nil && !errors.Is(err, valuetable.ErrNoLayout):
		return err
	case !whole && (e.read.Expect == 0 || len(e.ids) == 0):
		// So wide a read would flush the cache; without a layout it has no sets.
		e.parts = append(e.parts, part{keys: store.Range{Start: ranges[0].Start, Stop: ranges[len(ranges)-1].Stop}})
		e.scan(ranges)
		return nil
	case !whole:
		e.unread = e.beyond(ranges, e.ids[len(e.ids)-1])
	}

	if e.read.Reverse {
		slices.Reverse(e.ids)
	}

	e.blocks = slices.Grow(e.blocks, len(e.ids))[:len(e.ids)]
	found := e.Cache.ReadRanges(e.ctx, e.ids, ranges, e.blocks)
	e.stats.Sets += len(e.ids)
	e.stats.CacheHits += found.Hits
	e.stats.LocalHits += found.Local
	e.stats.StoreRows += found.Rows

	// A cached set shows every write so far, or marks its entries as pending.
	e.atomic = e.listed == 0 && whole && !found.Waited && (found.Local == len(e.ids) || (len(e.ids) == 1 && found.Hits == 1))
	e.listed += len(e.ids)
	e.scan(e.cut(ranges))
	return nil
}

// windowSize is zero once the read has had its share of the cache.
func (e *entries) windowSize() int {
	if e.read.Expect == 0 {
		return mostSets
	}
	const growth = 2
	entriesPerSet := int64(16)
	if size := e.read.Index.Layout; size.Sets > 0 && !e.ofPages {
		entriesPerSet = max(size.Rows/size.Sets, 1)
	}
	return min(max(1+e.read.Expect/int(entriesPerSet), e.listed*growth), mostSets-e.listed)
}

// cut makes a part of each overlap of a set and a range, and returns those that the
// store must give. Sets and ranges are both in key order.
func (e *entries) cut(ranges []store.Range) (missing []store.Range) {
	for i := 0; i < len(e.ids) && len(ranges) > 0; {
		set := sets.Range(e.ids[i])
		wanted := ranges[0]
		block := e.blocks[i]
		past := bytes.Compare(wanted.Stop, set.Stop)
		if past >= 0 {
			i++
		}
		if past <= 0 {
			ranges = ranges[1:]
		}

		if block == nil {
			if keys := wanted.Intersect(set); !keys.Empty() {
				e.parts = append(e.parts, part{keys: keys})
				missing = appendRange(missing, keys)
				e.atomic = false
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
			e.parts = append(e.parts, p)
			e.atomic = e.atomic && block.Plain()
		}
	}

	if e.read.Reverse {
		slices.Reverse(e.parts)
	}
	return missing
}

func (e *entries) scan(ranges []store.Range) {
	if len(ranges) > 0 {
		e.scanner = e.Store.Scan(e.ctx, e.read.Index.Source, store.Scan{Ranges: ranges, Reverse: e.read.Reverse, FirstBatch: e.read.Expect})
	}
}
