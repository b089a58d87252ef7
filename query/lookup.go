package query

import (
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// A row's size is known only once it is read. So the first lookup is small, and the
	// others aim at lookupBytes by the rows seen so far.
	firstLookupRows = 32
	lookupBytes     = 4 << 20
	// mostLookups may be under way at once, each of mostLookupRows. That bounds the
	// harm if rows suddenly grow.
	mostLookups    = 3
	mostLookupRows = 160
	// mostCachedRows is how many of a statement's rows may go through the row cache.
	// The rest of a wide read would only push the hot rows out.
	mostCachedRows = 4096
)

// lookup is one batch of rows that are read by key: from the row cache where it has
// them, and else from the store. While it runs in the background, only its own
// goroutine may touch it.
type lookup struct {
	// size counts the keys or entries that the batch accounts for.
	size int
	// In an index read, each entry has a fate, and each that is fetched has a key.
	entries []schema.Entry
	fates   []fate
	keys    [][]byte
	// cached counts the leading keys that the row cache may be asked for.
	cached int

	// packed has each key's row as RowCache gives it. Where that is nil, the key is in
	// missing and its row in stored.
	packed, missing [][]byte
	stored          []store.Row
	stats           Stats
	err             error
	// done is set if the lookup was started in the background.
	done chan struct{}
}

func (l *lookup) run(ctx context.Context, p *Plan, columns []store.Column) {
	l.packed = slices.Grow(l.packed, len(l.keys))[:len(l.keys)]
	if l.cached > 0 {
		p.rowCache.CachedRows(ctx, p.table, l.keys[:l.cached], l.packed[:l.cached], &l.stats)
	}

	for i, packed := range l.packed {
		if packed == nil {
			l.missing = append(l.missing, l.keys[i])
		}
	}
	if len(l.missing) > 0 {
		l.stored, l.err = p.src.Get(ctx, p.table, l.missing, columns, &l.stats)
	}
}

// largestRow returns the size in bytes of the largest row that was read.
func (l *lookup) largestRow() int {
	largest := 0
	for i, packed := range l.packed {
		largest = max(largest, len(l.keys[i])+len(packed))
	}

	for _, row := range l.stored {
		size := 0
		for i := range row.Cells {
			size += len(row.Key) + len(row.Cells[i].Qualifier) + len(row.Cells[i].Value)
		}
		largest = max(largest, size)
	}
	return largest
}

// reset keeps the slices' room, and nothing that they point to.
func (l *lookup) reset() {
	l.entries = emptied(l.entries)
	l.fates = l.fates[:0]
	l.keys = emptied(l.keys)
	l.packed = emptied(l.packed)
	l.missing = emptied(l.missing)
	l.size = 0
	l.cached = 0
	l.stored = nil
	l.stats = Stats{}
	l.err = nil
	l.done = nil
}

func emptied[T any](items []T) []T {
	clear(items)
	return items[:0]
}

// lookupQueue holds a read's lookups, oldest first. The oldest runs on the query's own
// goroutine unless it was started earlier, so a query of one batch starts no other.
type lookupQueue struct {
	ring         [mostLookups]lookup
	first, count int
	// rowSize is the size in bytes to expect of a row, or zero before any was read.
	rowSize int
	// cachedRows counts the keys that the statement has asked the row cache for.
	cachedRows int
	// background is the context of the lookups that run ahead, and stop ends it.
	background context.Context
	stop       context.CancelFunc
}

func (q *lookupQueue) at(i int) *lookup { return &q.ring[(q.first+i)%mostLookups] }

// rowLimit is how many rows the next lookup may read.
func (q *lookupQueue) rowLimit() int {
	if q.rowSize == 0 {
		return firstLookupRows
	}
	return min(max(lookupBytes/q.rowSize, 1), mostLookupRows)
}

// ahead counts the keys or entries that the queued lookups account for.
func (q *lookupQueue) ahead() int {
	total := 0
	for i := range q.count {
		total += q.at(i).size
	}
	return total
}

// push queues the lookup that was filled in at(count), and starts it unless it is the oldest.
func (q *lookupQueue) push(ctx context.Context, p *Plan, columns []store.Column) {
	l := q.at(q.count)
	if p.rowCache != nil {
		l.cached = min(len(l.keys), mostCachedRows-q.cachedRows)
		q.cachedRows += l.cached
	}

	q.count++
	if q.count == 1 {
		return
	}

	if q.stop == nil {
		q.background, q.stop = context.WithCancel(ctx)
	}
	l.done = make(chan struct{})
	go func(ctx context.Context) {
		defer close(l.done)
		l.run(ctx, p, columns)
	}(q.background)
}

// oldest returns the oldest lookup, once it has ended.
func (q *lookupQueue) oldest(ctx context.Context, p *Plan, columns []store.Column) *lookup {
	l := q.at(0)
	if l.done == nil {
		l.run(ctx, p, columns)
	} else {
		<-l.done
	}

	// One large row is remembered for a few batches, as more may follow.
	q.rowSize = max(l.largestRow(), (q.rowSize+1)/2)
	return l
}

// pop drops the oldest lookup, which must not be running, and counts its work.
func (q *lookupQueue) pop(stats *Stats) {
	l := q.at(0)
	stats.add(&l.stats)
	l.reset()

	q.count--
	q.first = (q.first + 1) % mostLookups
	if q.count == 0 {
		q.first = 0 // small queries then keep to one lookup's memory
	}
}

// abandon empties the queue, and waits so that no goroutine outlives its query.
func (q *lookupQueue) abandon(stats *Stats) {
	if q.stop != nil {
		q.stop()
		q.background, q.stop = nil, nil
	}

	// An error may have come while the next lookup was being filled.
	if q.count < mostLookups && q.at(q.count).size > 0 {
		q.at(q.count).reset()
	}
	for q.count > 0 {
		if done := q.at(0).done; done != nil {
			<-done
		}
		q.pop(stats)
	}
}
