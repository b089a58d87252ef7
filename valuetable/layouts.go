package valuetable

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// ErrNoLayout reports a layout that has been replaced and erased, or is damaged.
var ErrNoLayout = errors.New("its value table is missing or damaged")

const chunkSize = 1 << 20

// Layouts stores layouts, and keeps those in use in memory.
//
// A stored layout is, for each set, varints of its birth, its size, the bytes
// that its first key shares with the one before and the bytes that follow, then
// those bytes; last comes a CRC-32. It is cut into rows of a MiB.
type Layouts struct {
	store store.Store
	mu    sync.RWMutex
	held  map[layoutKey]*Layout
}

type layoutKey struct{ index, generation, id uint64 }

// NewLayouts returns the layouts in a store.
func NewLayouts(s store.Store) *Layouts {
	return &Layouts{store: s, held: map[layoutKey]*Layout{}}
}

func rowPrefix(index, id uint64) []byte {
	return binary.BigEndian.AppendUint64(catalog.Layout.Prefix(index), id)
}

// Get returns a layout, and the rows that it had to read.
func (ls *Layouts) Get(ctx context.Context, ix *schema.Index, ref schema.LayoutRef) (*Layout, int64, error) {
	if l := ls.inMemory(ix, ref); l != nil {
		return l, 0, nil
	}
	return ls.Read(ctx, ix, ref)
}

// GetPromptly is Get for a reader, who can do without the layout. While the catalog's
// table is out of reach it does not wait, and its error holds ErrNoLayout.
func (ls *Layouts) GetPromptly(ctx context.Context, tables *catalog.Catalog, ix *schema.Index, ref schema.LayoutRef) (*Layout, int64, error) {
	if l := ls.inMemory(ix, ref); l != nil {
		return l, 0, nil
	}
	if ref.ID == 0 {
		return ls.Read(ctx, ix, ref) // it has no rows
	}

	var l *Layout
	var rows int64
	err := tables.Promptly(ctx, func(ctx context.Context) (err error) {
		l, rows, err = ls.Read(ctx, ix, ref)
		return err
	})
	if errors.Is(err, catalog.ErrUnreachable) {
		err = fmt.Errorf("index %s: %w: %w", ix.Name, ErrNoLayout, err)
	}
	return l, rows, err
}

func (ls *Layouts) inMemory(ix *schema.Index, ref schema.LayoutRef) *Layout {
	ls.mu.RLock()
	defer ls.mu.RUnlock()
	return ls.held[layoutKey{ix.ID, ref.Generation, ref.ID}]
}

// Read is Get without the copy in memory.
func (ls *Layouts) Read(ctx context.Context, ix *schema.Index, ref schema.LayoutRef) (l *Layout, rows int64, err error) {
	cuts := []cut{{start: Section(ix).Start, born: ref.Generation}}
	if ref.ID != 0 {
		var data []byte
		err := catalog.Each(ctx, ls.store, rowPrefix(ix.ID, ref.ID), func(row store.Row) error {
			data = append(data, row.Cells[0].Value...)
			rows++
			return nil
		})
		if err != nil {
			return nil, rows, err
		}
		if cuts = decodeCuts(data, Section(ix)); cuts == nil {
			return nil, rows, fmt.Errorf("index %s: %w; run hibase-cli verify --repair", ix.Name, ErrNoLayout)
		}
	}

	l = newLayout(ix, cuts)
	ls.hold(ix, ref, l)
	return l, rows, nil
}

func (ls *Layouts) hold(ix *schema.Index, ref schema.LayoutRef, l *Layout) {
	ls.mu.Lock()
	defer ls.mu.Unlock()

	// The generation before may still be the shadow.
	for key := range ls.held {
		if key.index == ix.ID && key.generation+1 < ref.Generation {
			delete(ls.held, key)
		}
	}
	ls.held[layoutKey{ix.ID, ref.Generation, ref.ID}] = l
}

// Save stores a layout and returns its reference, ID included.
func (ls *Layouts) Save(ctx context.Context, ix *schema.Index, l *Layout, ref schema.LayoutRef) (schema.LayoutRef, error) {
	ref.ID = rand.Uint64()>>12 + 1 // within what every JSON reader keeps exact

	var puts []store.Mutation
	for chunk := range slices.Chunk(l.encode(), chunkSize) {
		key := binary.BigEndian.AppendUint32(rowPrefix(ix.ID, ref.ID), uint32(len(puts)))
		puts = append(puts, schema.Put(catalog.Table, key, chunk, 1))
	}
	if _, err := ls.store.Mutate(ctx, puts); err != nil {
		return ref, err
	}

	ls.hold(ix, ref, l)
	return ref, nil
}

// Erase deletes a layout that the catalog no longer names.
func (ls *Layouts) Erase(ctx context.Context, ix *schema.Index, ref schema.LayoutRef) error {
	if ref.ID == 0 {
		return nil
	}
	return catalog.Erase(ctx, ls.store, rowPrefix(ix.ID, ref.ID))
}

// Forget frees the memory of the layouts of indexes that are gone.
func (ls *Layouts) Forget(gone func(index uint64) bool) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for key := range ls.held {
		if gone(key.index) {
			delete(ls.held, key)
		}
	}
}

func (l *Layout) encode() []byte {
	var data, previous []byte
	for i := range l.Len() {
		c := l.cut(i)
		shared := commonPrefix(previous, c.start)
		for _, n := range []uint64{c.born, uint64(c.size), uint64(shared), uint64(len(c.start) - shared)} {
			data = binary.AppendUvarint(data, n)
		}
		data = append(data, c.start[shared:]...)
		previous = c.start
	}

	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// decodeCuts returns nil unless data is rising cuts that start the section.
func decodeCuts(data []byte, section store.Range) []cut {
	body := len(data) - crc32.Size
	if body <= 0 || binary.BigEndian.Uint32(data[body:]) != crc32.ChecksumIEEE(data[:body]) {
		return nil
	}

	var cuts []cut
	var previous []byte
	for data = data[:body]; len(data) > 0; {
		var numbers [4]uint64
		for i := range numbers {
			n, size := binary.Uvarint(data)
			if size <= 0 {
				return nil
			}
			numbers[i] = n
			data = data[size:]
		}

		born, size, shared, own := numbers[0], numbers[1], numbers[2], numbers[3]
		if shared > uint64(len(previous)) || own > uint64(len(data)) || shared+own > maxBoundary {
			return nil
		}

		start := slices.Concat(previous[:shared], data[:own])
		if !section.Contains(start) || bytes.Compare(previous, start) >= 0 {
			return nil
		}

		cuts = append(cuts, cut{start: start, born: born, size: int64(size)})
		data = data[own:]
		previous = start
	}

	if !bytes.Equal(cuts[0].start, section.Start) {
		return nil
	}
	return cuts
}
