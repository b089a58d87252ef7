package hotcache

import "iter"

// A resident set has room for a note of 16 bits, which starts as 0. A caller whose
// knowledge of a small set fits there needs no table of its own.

// Lookup returns a resident set and its note, without counting a visit.
func (c *Cache) Lookup(key string) (set Set, note uint16, resident bool) {
	e := c.find(key)
	if e == nil {
		return Set{}, 0, false
	}
	return c.core.describe(e), e.note, true
}

// SetNote changes the note of a set, if it is resident.
func (c *Cache) SetNote(key string, note uint16) {
	if e := c.find(key); e != nil {
		e.note = note
	}
}

// ClearNotes clears these bits in every note.
func (c *Cache) ClearNotes(bits uint16) {
	for e := range c.core.entries.all {
		e.note &^= bits
	}
}

// OnEvictNoted has evicted sets reported with their notes, in place of
// [Config.OnEvict]. The function must not call the cache.
func (c *Cache) OnEvictNoted(evicted func(set Set, note uint16)) { c.core.onEvictNoted = evicted }

// Keys yields the key of every resident set. The cache must not change meanwhile.
func (c *Cache) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		c.core.entries.all(func(e *entry) bool { return yield(e.key) })
	}
}

func (c *core) describe(e *entry) Set { return Set{e.key, e.size, e.heat / c.weight, e.pinned} }
