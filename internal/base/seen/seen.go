// Package seen answers "have I met this key before?" in bounded memory.
//
// A key is represented by a 128-bit hash under a random seed, so the chance
// that two of a billion keys are taken for one is below 1 in 10^20. A Set
// holds about 48 MiB at most; the rest goes to temporary files.
package seen

import (
	"hash/maphash"
	"math/bits"
	"sync"
)

const (
	firstSlots  = 1 << 8
	pooledSlots = 1 << 14 // a larger table costs more to clear than to grow
	maxSlots    = 1 << 20 // 16 MiB
)

var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// hash stands for a key. The zero hash marks an empty slot.
type hash struct{ high, low uint64 }

func hashOf(key []byte) hash {
	return hash{maphash.Bytes(seeds[0], key), maphash.Bytes(seeds[1], key) | 1}
}

// Set is a set of byte strings. The zero Set is empty and ready. It is not
// safe for concurrent use, and must not be copied once used.
type Set struct {
	table *table
	disk  *disk
	// slotLimit replaces maxSlots in tests.
	slotLimit int
}

// Add adds key and reports whether it was new. After an error, which comes
// from the temporary files, the set is only fit for Reset.
func (s *Set) Add(key []byte) (fresh bool, err error) {
	if s.table == nil {
		s.table = tables.Get().(*table)
	}

	h := hashOf(key)
	slot := s.table.find(h)
	if *slot == h {
		return false, nil
	}

	if s.disk != nil {
		if found, err := s.disk.contains(h); found || err != nil {
			return false, err
		}
	}

	*slot = h
	s.table.count++
	if s.table.count*2 > len(s.table.slots) {
		return true, s.makeRoom()
	}
	return true, nil
}

func (s *Set) makeRoom() error {
	if size := len(s.table.slots); size < maxSlots && size != s.slotLimit {
		s.table.grow()
		return nil
	}

	if s.disk == nil {
		s.disk = newDisk()
	}
	defer s.table.clear()
	return s.disk.add(s.table.sorted())
}

// Reset empties the set and removes its temporary files.
func (s *Set) Reset() {
	if s.table != nil && len(s.table.slots) <= pooledSlots && s.slotLimit == 0 {
		s.table.recycle()
	}
	if s.disk != nil {
		s.disk.close()
	}
	s.table, s.disk = nil, nil
}

// table is open-addressed by a hash's top bits, which keeps it nearly sorted.
type table struct {
	slots []hash
	shift int
	count int
}

var tables = sync.Pool{New: func() any {
	t := new(table)
	t.resize(firstSlots)
	return t
}}

func (t *table) resize(size int) {
	if size > cap(t.slots) {
		t.slots = make([]hash, size)
	}
	t.slots = t.slots[:size]
	t.shift = bits.LeadingZeros64(uint64(size - 1))
}

// find returns the slot that holds h, or the empty one where it belongs.
func (t *table) find(h hash) *hash {
	for i := h.high >> (t.shift & 63); ; i = (i + 1) & uint64(len(t.slots)-1) {
		if slot := &t.slots[i]; slot.low == 0 || *slot == h {
			return slot
		}
	}
}

func (t *table) grow() {
	old := t.slots
	t.slots = nil
	t.resize(min(len(old)*4, maxSlots))
	for _, h := range old {
		if h.low != 0 {
			*t.find(h) = h
		}
	}
}

func (t *table) clear() {
	clear(t.slots)
	t.count = 0
}

// recycle pools the table. One that was mostly empty shrinks, so that small
// sets do not go on paying to clear what a large one needed.
func (t *table) recycle() {
	size := len(t.slots)
	if size > firstSlots && t.count*64 < size {
		size /= 4
	}
	t.clear()
	t.resize(size)
	tables.Put(t)
}

// sorted packs the hashes in order of their high halves. The table must be
// cleared afterwards.
func (t *table) sorted() []hash {
	n := 0
	for _, h := range t.slots {
		if h.low == 0 {
			continue
		}

		// An insertion sort is quick here, as the table is nearly sorted.
		i := n
		for ; i > 0 && t.slots[i-1].high > h.high; i-- {
			t.slots[i] = t.slots[i-1]
		}
		t.slots[i] = h
		n++
	}

	return t.slots[:n]
}
