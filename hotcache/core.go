package hotcache

import (
	"cmp"
	"math"
)

const (
	// Weights are rescaled long before a remembered float32 heat could overflow.
	maxWeight       = 1 << 60
	maxRestoredHeat = 1 << 50
	// maxGrowth stands in for the infinite growth that α = 1 would mean.
	maxGrowth = 1 << 20
	// periodsPerTurn is the number of periods in as many visits as there are
	// resident sets. Half-lives are measured in such turns.
	periodsPerTurn  = 4
	minPeriod       = 8
	defaultHalfLife = 16
)

// A policy orders the resident sets that are not protected by a pin.
type policy interface {
	// missed tells why a missed set left, and how many cachefuls have left so since.
	missed(why fate, since float64)
	// enter adds a set that was just visited. insert adds one that was not, or
	// puts one back where it was before a change of size.
	enter(e *entry)
	insert(e *entry)
	remove(e *entry)
	// touch records hits, and returns how many visits they are worth.
	touch(e *entry, visits int) float64
	// shrink evicts until the core is within its capacity.
	shrink()
	// period returns the length of a period, unless one is configured.
	period() int
	endPeriod()
	// rescale follows a multiplication of all heats by factor.
	rescale(factor float64)
}

var policies = map[string]func(*core) policy{
	"":         newHeat,
	"heat":     newHeat,
	"periodic": newPeriodic,
	"lru":      newLRU,
	"slru":     newSLRU,
}

// core is a cache of hashes: it keeps sizes, heat and pins, and leaves the
// order of eviction to its policy.
type core struct {
	config  Config
	policy  policy
	entries table
	used    int64
	pins    queue
	ghosts  ghosts
	tuner   *tuner // nil if the half-life is fixed

	// Heat decays lazily: rather than every heat shrinking at the end of a
	// period, the weight of a visit grows.
	weight, growth float64
	remaining      int // visits left in this period

	onEvictNoted func(Set, uint16)

	offered *entry // the set whose caller learns its fate without OnEvict
	spare   *entry // the last entry to leave, for reuse
}

func newCore(config Config) *core {
	config.PinShare = cmp.Or(config.PinShare, 0.5)
	c := &core{config: config, entries: newTable(), weight: 1, growth: growthFor(defaultHalfLife)}
	c.policy = policies[config.Policy](c)
	if c.config.Alpha > 0 {
		c.growth = min(1/(1-c.config.Alpha), maxGrowth)
	}
	c.remaining = c.period()
	return c
}

// newTunedCore returns a core that adapts its half-life, if config allows that.
func newTunedCore(config Config) *core {
	c := newCore(config)
	if _, ok := c.policy.(*heatPolicy); ok && config.Alpha == 0 {
		c.tuner = newTuner(c)
	}
	return c
}

func growthFor(halfLife float64) float64 { return math.Exp2(1 / (periodsPerTurn * halfLife)) }

func (c *core) period() int {
	if c.config.Period > 0 {
		return c.config.Period
	}
	return c.policy.period()
}

// expectedLen estimates how many sets are resident when the cache is full, so
// that heat does not decay faster while it fills.
func (c *core) expectedLen() int {
	if c.used == 0 {
		return 0
	}
	n := float64(c.entries.len)
	return int(min(n*float64(c.config.Capacity)/float64(c.used), 16*n))
}

// tick counts visits towards the end of the period. A batch of visits ends at
// most one period, so that a burst on one set cannot cool all the others.
func (c *core) tick(visits int) {
	c.remaining -= visits
	if c.remaining > 0 {
		return
	}

	c.policy.endPeriod()
	if c.tuner != nil {
		c.tuner.endPeriod()
	}

	c.remaining = c.period()
	c.weight *= c.growth
	if c.weight > maxWeight {
		factor := 1 / c.weight
		for e := range c.entries.all {
			e.heat *= factor
		}
		c.ghosts.rescale(factor)
		c.policy.rescale(factor)
		c.weight = 1
	}
}

// rank is what sets compete by.
func (c *core) rank(heat float64, size int64) float64 {
	if c.config.PlainScore {
		return heat
	}
	return heat / float64(size)
}

func (c *core) newEntry(hash uint64, size int64) *entry {
	e := c.spare
	c.spare = nil
	if e == nil {
		e = new(entry)
	}
	*e = entry{hash: hash, size: max(size, 1)}
	return e
}

// visit plays visits to a set as a caller would, and returns how many missed.
func (c *core) visit(hash uint64, size int64, visits int) (misses int) {
	e := c.entries.get(hash)
	if e == nil {
		e = c.newEntry(hash, size)
		if !c.miss(e) {
			return visits
		}
		misses = 1
	}

	if visits > misses {
		c.hit(e, visits-misses)
	}
	if size = max(size, 1); size != e.size {
		c.resize(e, size)
	}
	return misses
}

func (c *core) hit(e *entry, visits int) {
	if c.tuner != nil {
		c.tuner.visit(e.hash, e.size, visits)
	}

	worth := float64(visits)
	switch {
	case e.place == inPinned:
	case e.pinned && c.pinFits(e.size):
		c.policy.remove(e)
		c.pin(e)
	default:
		worth = c.policy.touch(e, visits)
	}
	e.heat += worth * c.weight
	c.tick(visits)
}

func (c *core) miss(e *entry) bool {
	if c.tuner != nil {
		c.tuner.visit(e.hash, e.size, 1)
	}
	past := c.ghosts.take(e.hash)
	c.policy.missed(c.ghosts.since(past))
	e.heat += float64(past.heat) + c.weight
	resident := c.offer(e, c.policy.enter)
	c.tick(1)
	return resident
}

func (c *core) restore(e *entry, heat float64) bool {
	e.heat = max(e.heat, float64(c.ghosts.take(e.hash).heat), heat*c.weight)
	return c.offer(e, c.policy.insert)
}

func (c *core) offer(e *entry, add func(*entry)) bool {
	if c.tooLarge(e.size) {
		c.retire(e, removed)
		return false
	}

	c.offered = e
	c.attach(e, add)
	c.policy.shrink()
	resident := c.offered != nil
	c.offered = nil
	return resident
}

func (c *core) tooLarge(size int64) bool { return size > c.config.Capacity-c.config.Capacity/2 }

func (c *core) overfull() bool { return c.used > c.config.Capacity }

func (c *core) pinFits(size int64) bool {
	return float64(c.pins.bytes+size) <= c.config.PinShare*float64(c.config.Capacity)
}

func (c *core) pin(e *entry) {
	e.place = inPinned
	c.pins.push(e)
}

func (c *core) attach(e *entry, add func(*entry)) {
	c.entries.put(e)
	c.used += e.size
	if e.pinned && c.pinFits(e.size) {
		c.pin(e)
	} else {
		add(e)
	}
}

// detach takes a set out of its order and the budget. It must then be attached
// again or retired.
func (c *core) detach(e *entry) {
	if e.place == inPinned {
		c.pins.remove(e)
	} else {
		c.policy.remove(e)
	}
	c.used -= e.size
}

func (c *core) retire(e *entry, why fate) {
	c.ghosts.add(e, why, c.entries.len, c.config.Capacity)
	c.entries.delete(e.hash)
	c.spare = e
}

func (c *core) evict(e *entry, why fate) {
	c.detach(e)
	c.retire(e, why)
	switch {
	case e == c.offered:
		c.offered = nil
	case c.onEvictNoted != nil:
		c.onEvictNoted(c.describe(e), e.note)
	case c.config.OnEvict != nil:
		c.config.OnEvict(e.key)
	}
}

func (c *core) resize(e *entry, size int64) {
	switch {
	case size == e.size:
	case c.tooLarge(size):
		c.evict(e, removed)
	default:
		c.detach(e)
		e.size = size
		c.attach(e, c.policy.insert)
		c.policy.shrink()
	}
}

func (c *core) setCapacity(capacity int64) {
	c.config.Capacity = capacity
	for !c.pinFits(0) {
		e := c.pins.newest
		c.pins.remove(e)
		c.policy.insert(e)
	}

	c.policy.shrink()
	if c.tuner != nil {
		c.tuner.resample()
	}
}
