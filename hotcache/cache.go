package hotcache

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// Overhead is the bookkeeping for a resident set in bytes, with its part of the
// remembered sets but without the bytes of its key. Callers add it to sizes.
const Overhead = 208

// Config describes a cache. Only Capacity is required.
type Config struct {
	// Policy is "heat" (the default), "periodic", "lru" or "slru".
	Policy string
	// Capacity bounds the sum of the resident sets' sizes.
	Capacity int64
	// Alpha is the weight of the latest period, up to 1. If it is 0, "heat"
	// adapts it to the traffic and "periodic" uses 0.5.
	Alpha float64
	// Period is the number of visits in a period. If it is 0, it follows the
	// number of resident sets.
	Period int
	// PlainScore ranks sets by heat rather than by heat per byte.
	PlainScore bool
	// PinShare is the part of the capacity that pinned sets may hold without
	// competing. If it is 0, they may hold half.
	PinShare float64
	// OnEvict, if set, is told of each evicted set. It must not call the cache.
	OnEvict func(key string)
}

func (c Config) validate() error {
	switch {
	case policies[c.Policy] == nil:
		return fmt.Errorf("unknown cache policy %q: use heat, periodic, lru or slru", c.Policy)
	case c.Capacity < 0:
		return fmt.Errorf("cache capacity %d is negative", c.Capacity)
	case !(c.Alpha >= 0 && c.Alpha <= 1):
		return fmt.Errorf("cache alpha %v is not between 0 and 1", c.Alpha)
	case c.Period < 0:
		return fmt.Errorf("cache period %d is negative", c.Period)
	case !(c.PinShare >= 0 && c.PinShare <= 1):
		return fmt.Errorf("pinned share %v is not between 0 and 1", c.PinShare)
	}

	return nil
}

// Set describes a resident set. Heat is in visits, discounted by age, so it can
// be carried to another cache.
type Set struct {
	Key    string
	Size   int64
	Heat   float64
	Pinned bool
}

// Cache tracks which sets are resident. Sizes below 1 count as 1.
type Cache struct {
	core *core
}

// New returns an empty cache.
func New(config Config) (*Cache, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	return &Cache{newTunedCore(config)}, nil
}

// find compares the key too, so that two keys with one hash are never confused.
func (c *Cache) find(key string) *entry {
	if e := c.core.entries.get(xxhash.Sum64String(key)); e != nil && e.key == key {
		return e
	}
	return nil
}

// Hit records visits to a resident set and reports whether it is resident. If it
// is not, nothing is recorded. Hit never evicts.
func (c *Cache) Hit(key string, visits int) bool {
	e := c.find(key)
	if e != nil && visits > 0 {
		c.core.hit(e, visits)
	}
	return e != nil
}

// Miss records one visit to a set, offers it, and reports whether it is now
// resident. OnEvict is called for the sets that made room, never for this one.
// A set larger than half the capacity is refused. If the set was resident after
// all, it takes the new size and pin.
func (c *Cache) Miss(key string, size int64, pinned bool) bool {
	return c.offer(Set{Key: key, Size: size, Pinned: pinned}, c.core.miss)
}

// Restore offers a set with the heat it had before a restart or on another node,
// without counting a visit. It reports and evicts as Miss does. Heat already
// known for the set is kept if it is higher.
func (c *Cache) Restore(set Set) bool {
	heat := 0.0
	if set.Heat > 0 && !math.IsInf(set.Heat, 1) {
		heat = min(set.Heat, maxRestoredHeat)
	}
	return c.offer(set, func(e *entry) bool { return c.core.restore(e, heat) })
}

func (c *Cache) offer(set Set, enter func(*entry) bool) bool {
	hash := xxhash.Sum64String(set.Key)
	e := c.core.entries.get(hash)
	switch {
	case e == nil:
		e = c.core.newEntry(hash, set.Size)
	case e.key != set.Key:
		return false
	default:
		c.core.detach(e)
		e.size = max(set.Size, 1)
	}
	e.key, e.pinned = set.Key, set.Pinned
	return enter(e)
}

// Contains reports whether a set is resident, without counting a visit.
func (c *Cache) Contains(key string) bool { return c.find(key) != nil }

// Resize changes a resident set's size. It may evict any set, even this one.
func (c *Cache) Resize(key string, size int64) {
	if e := c.find(key); e != nil {
		c.core.resize(e, max(size, 1))
	}
}

// Remove drops a set without calling OnEvict. Its heat is remembered.
func (c *Cache) Remove(key string) {
	if e := c.find(key); e != nil {
		c.core.detach(e)
		c.core.retire(e, removed)
	}
}

// SetCapacity changes the capacity, evicting what no longer fits.
func (c *Cache) SetCapacity(capacity int64) { c.core.setCapacity(max(capacity, 0)) }

// Len returns the number of resident sets.
func (c *Cache) Len() int { return c.core.entries.len }

// Used returns the sum of the resident sets' sizes.
func (c *Cache) Used() int64 { return c.core.used }

// Hottest returns the n hottest resident sets, hottest first; all if n <= 0.
func (c *Cache) Hottest(n int) []Set {
	if n <= 0 || n > c.Len() {
		n = c.Len()
	}

	// Trimming at 2n keeps a short list cheap in a large cache.
	sets := make([]Set, 0, min(2*n, c.Len()))
	floor := 0.0
	for e := range c.core.entries.all {
		if heat := e.heat / c.core.weight; heat >= floor {
			sets = append(sets, Set{e.key, e.size, heat, e.pinned})
		}
		if len(sets) == 2*n {
			slices.SortFunc(sets, hotterFirst)
			sets, floor = sets[:n], sets[n-1].Heat
		}
	}
	slices.SortFunc(sets, hotterFirst)
	return sets[:n]
}

func hotterFirst(a, b Set) int {
	if a.Heat != b.Heat {
		return cmp.Compare(b.Heat, a.Heat)
	}
	return cmp.Compare(a.Key, b.Key)
}
