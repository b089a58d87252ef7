package hotcache

// recency is the part common to the policies that ignore heat. The core still
// keeps it for them, to list and hand over the hottest sets.
type recency struct{ *core }

func (recency) missed(fate, float64) {}
func (recency) endPeriod()           {}
func (recency) rescale(float64)      {}
func (p recency) period() int        { return max(p.expectedLen()/periodsPerTurn, minPeriod) }

// lruPolicy evicts the least recently used set.
type lruPolicy struct {
	recency
	order queue
}

func newLRU(c *core) policy { return &lruPolicy{recency: recency{c}} }

func (p *lruPolicy) enter(e *entry)  { p.insert(e) }
func (p *lruPolicy) remove(e *entry) { p.order.remove(e) }

func (p *lruPolicy) insert(e *entry) {
	e.place = inSingle
	p.order.push(e)
}

func (p *lruPolicy) touch(e *entry, visits int) float64 {
	p.order.touch(e)
	return float64(visits)
}

func (p *lruPolicy) shrink() {
	for p.overfull() {
		p.evict(p.order.oldest, replaced)
	}
}

// classShares are HBase's for single-use, multi-use and in-memory blocks.
var classShares = [...]float64{0.25, 0.5, 0.25}

// slruPolicy follows HBase's LruBlockCache: it evicts the least recently used
// set of the class furthest over its share. The in-memory class holds the
// pinned sets that are past the pinned share.
type slruPolicy struct {
	recency
	classes [len(classShares)]queue
}

func newSLRU(c *core) policy { return &slruPolicy{recency: recency{c}} }

func (p *slruPolicy) class(e *entry) *queue { return &p.classes[e.place-inSingle] }
func (p *slruPolicy) enter(e *entry)        { p.insert(e) }
func (p *slruPolicy) remove(e *entry)       { p.class(e).remove(e) }

func (p *slruPolicy) insert(e *entry) {
	if e.pinned {
		e.place = inMemory
	} else if e.place != inMulti {
		e.place = inSingle
	}
	p.class(e).push(e)
}

func (p *slruPolicy) touch(e *entry, visits int) float64 {
	p.remove(e)
	e.place = inMulti
	p.insert(e)
	return float64(visits)
}

func (p *slruPolicy) shrink() {
	room := float64(p.config.Capacity - p.pins.bytes)
	for p.overfull() {
		var victim *entry
		worst := 0.0
		for i, class := range p.classes {
			excess := float64(class.bytes) - classShares[i]*room
			if class.oldest != nil && (victim == nil || excess > worst) {
				victim = class.oldest
				worst = excess
			}
		}
		p.evict(victim, replaced)
	}
}
