package hotcache

import "math/bits"

// A table finds entries by hash, with linear probing. A cache adds and deletes
// at every miss, where a built-in map would hash again and gather tombstones.
type table struct {
	slots []slot // a power of two of them, at most three quarters used
	shift int
	len   int
}

type slot struct {
	hash  uint64
	entry *entry
}

const minSlots = 8

func newTable() table {
	var t table
	t.resize(minSlots)
	return t
}

// mix spreads hashes out again, since a ring selects on their high half and
// sampling on their low half.
func mix(hash uint64) uint64 { return hash * 0x9e3779b97f4a7c15 }

func (t *table) home(hash uint64) int { return int(mix(hash) >> t.shift) }
func (t *table) wrap(i int) int       { return i & (len(t.slots) - 1) }

// probe returns the slot that holds hash, or the empty one that would.
func (t *table) probe(hash uint64) int {
	i := t.home(hash)
	for t.slots[i].hash != hash && t.slots[i].entry != nil {
		i = t.wrap(i + 1)
	}
	return i
}

func (t *table) get(hash uint64) *entry { return t.slots[t.probe(hash)].entry }

func (t *table) put(e *entry) {
	s := &t.slots[t.probe(e.hash)]
	if s.entry == nil {
		t.len++
	}
	*s = slot{e.hash, e}
	if 4*t.len > 3*len(t.slots) {
		t.resize(2 * len(t.slots))
	}
}

// delete closes the hole it leaves, by moving back the entries that probed past it.
func (t *table) delete(hash uint64) {
	hole := t.probe(hash)
	if t.slots[hole].entry == nil {
		return
	}

	for i := t.wrap(hole + 1); t.slots[i].entry != nil; i = t.wrap(i + 1) {
		if t.wrap(i-t.home(t.slots[i].hash)) >= t.wrap(i-hole) {
			t.slots[hole] = t.slots[i]
			hole = i
		}
	}

	t.slots[hole] = slot{}
	t.len--
	if 8*t.len < len(t.slots) && len(t.slots) > minSlots {
		t.resize(len(t.slots) / 2)
	}
}

func (t *table) resize(slots int) {
	old := t.slots
	t.slots = make([]slot, slots)
	t.shift = 64 - bits.TrailingZeros(uint(slots))
	for _, s := range old {
		if s.entry != nil {
			t.slots[t.probe(s.hash)] = s
		}
	}
}

// all yields every entry. The table must not change meanwhile.
func (t *table) all(yield func(*entry) bool) {
	for _, s := range t.slots {
		if s.entry != nil && !yield(s.entry) {
			return
		}
	}
}
