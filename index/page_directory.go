package index

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// extent is a range of row keys that one batch of a build has claimed, and where
// its pages begin. Extents never change or overlap, and those of a finished build
// cover all keys. They are the directory by which a row's page is found.
type extent struct {
	store.Range
	// starts holds the least row key that each page could have, each behind its size.
	starts []byte
}

// claim returns the write that stores an extent, unless one begins at the same key.
func (e extent) claim(ix *schema.Index) store.Mutation {
	m := schema.Put(ix.Source, inSection(schema.ExtentSection, e.Start), append(appendSized(nil, e.Stop), e.starts...), backfillVersion)
	m.If = schema.Version{}.Unchanged()
	return m
}

func decodeExtent(row store.Row) (e extent, whole bool) {
	fields := fieldReader{rest: bytes.Clone(row.Cells[0].Value)}
	e = extent{Range: store.Range{Start: bytes.Clone(row.Key[1:]), Stop: fields.sized()}}
	e.starts = fields.rest
	for len(fields.rest) > 0 {
		fields.sized()
	}
	return e, !fields.damaged && !e.Empty()
}

func (e extent) pageKeys() (keys [][]byte) {
	for fields := (fieldReader{rest: e.starts}); len(fields.rest) > 0; {
		keys = append(keys, inSection(schema.PageSection, fields.sized()))
	}
	return keys
}

// pageStart returns the start of the only page that can have a row of the extent.
func (e extent) pageStart(rowKey []byte) (start []byte, found bool) {
	for fields := (fieldReader{rest: e.starts}); len(fields.rest) > 0; found = true {
		next := fields.sized()
		if bytes.Compare(next, rowKey) > 0 {
			break
		}
		start = next
	}
	return start, found
}

// extentCache holds extents that have been read, sorted for each index's ID.
type extentCache struct {
	mu      sync.RWMutex
	byIndex map[uint64][]extent
	bytes   int
}

func compareStart(e extent, key []byte) int { return bytes.Compare(e.Start, key) }

func (c *extentCache) find(index uint64, rowKey []byte) (extent, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()

	extents := c.byIndex[index]
	i, exact := slices.BinarySearchFunc(extents, rowKey, compareStart)
	if !exact {
		i--
	}
	if i < 0 || !extents[i].Contains(rowKey) {
		return extent{}, false
	}
	return extents[i], true
}

func (c *extentCache) add(index uint64, e extent) {
	const mostBytes, overhead = 32 << 20, 96
	c.mu.Lock()
	defer c.mu.Unlock()

	if c.byIndex == nil || c.bytes > mostBytes {
		c.byIndex = map[uint64][]extent{}
		c.bytes = 0
	}
	if i, known := slices.BinarySearchFunc(c.byIndex[index], e.Start, compareStart); !known {
		c.byIndex[index] = slices.Insert(c.byIndex[index], i, e)
		c.bytes += len(e.Start) + len(e.Stop) + len(e.starts) + overhead
	}
}

// extentBefore returns the last extent that begins at or before a row key. It caches
// some more of those before it, since neighbours tend to be asked for together.
func (w *Writer) extentBefore(ctx context.Context, ix *schema.Index, rowKey []byte) (last extent, found bool, err error) {
	const readAhead = 16
	upTo := store.Range{Start: []byte{schema.ExtentSection}, Stop: store.After(inSection(schema.ExtentSection, rowKey))}
	scan := store.Scan{Ranges: []store.Range{upTo}, Reverse: true, Limit: readAhead}
	err = eachRow(ctx, w.Store, ix.Source, scan, func(row store.Row) error {
		e, whole := decodeExtent(row)
		if !whole {
			return nil // as with a damaged page, its rows have lost their records
		}

		w.extents.add(ix.ID, e)
		if !found {
			last = e
			found = true
		}
		return nil
	})
	return last, found, err
}

// pagePlace says where a row's record would be paged.
type pagePlace struct {
	// claimed says that a build has reached the row, and paged that it has a page
	// there, which begins at start.
	claimed, paged bool
	start          []byte
}

// locate finds the places of sorted row keys.
func (w *Writer) locate(ctx context.Context, ix *schema.Index, rowKeys [][]byte) ([]pagePlace, error) {
	// Keys that lie far apart in a large table may each need a call.
	const lanes, shortestLane = 8, 256
	places := make([]pagePlace, len(rowKeys))
	if len(rowKeys) <= shortestLane {
		return places, w.locateInOrder(ctx, ix, rowKeys, places)
	}

	var group errgroup.Group
	length := max(len(rowKeys)/lanes+1, shortestLane)
	for start := 0; start < len(rowKeys); start += length {
		stop := min(start+length, len(rowKeys))
		group.Go(func() error { return w.locateInOrder(ctx, ix, rowKeys[start:stop], places[start:stop]) })
	}
	return places, group.Wait()
}

func (w *Writer) locateInOrder(ctx context.Context, ix *schema.Index, rowKeys [][]byte, places []pagePlace) error {
	// Going downwards, a key's extent is the one of the key before it, if the key is
	// not beneath that. This spares a call for each key that no extent covers.
	var current extent
	known := false
	for i, key := range slices.Backward(rowKeys) {
		if !known || bytes.Compare(key, current.Start) < 0 {
			current, known = w.extents.find(ix.ID, key)
		}
		if !known {
			var err error
			if current, known, err = w.extentBefore(ctx, ix, key); err != nil || !known {
				return err
			}
		}

		if current.Contains(key) {
			places[i].claimed = true
			places[i].start, places[i].paged = current.pageStart(key)
		}
	}
	return nil
}
