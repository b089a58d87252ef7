package hotcache

const (
	// windowWorth discounts hits in the window, so that a burst does not look hot.
	windowWorth   = 0.25
	initialWindow = 0.1
	maxWindow     = 0.9
	// A miss is a near miss if its set was among the last nearMiss of a cacheful
	// to meet its fate, and moves the window by windowStep mean sets. Counting
	// bytes rather than sets keeps large sets from inflating the window.
	nearMiss   = 0.05
	windowStep = 2
)

// heatPolicy passes every missed set through an LRU window, and keeps the TOP-K
// by heat of those that leave it.
type heatPolicy struct {
	*core
	window      queue
	windowShare float64
	// A hit does not update the heap, so its ranks are lower bounds.
	heap heap
	// doorway holds, only within a call, the sets that have left the window.
	doorway queue
}

func newHeat(c *core) policy { return &heatPolicy{core: c, windowShare: initialWindow} }

// missed grows the part of the cache that would have hit had it been a little larger.
func (p *heatPolicy) missed(why fate, since float64) {
	if since > nearMiss {
		return
	}

	n := float64(max(p.entries.len, 1))
	switch why {
	case refused:
		p.windowShare = min(p.windowShare+windowStep/n, maxWindow)
	case replaced:
		p.windowShare = max(p.windowShare-windowStep/n, 0)
	}
}

func (p *heatPolicy) enter(e *entry) {
	// A set larger than the window would only flush it on its way through.
	if e.size > p.windowLimit() {
		p.leave(e)
		return
	}
	e.place = inWindow
	p.window.push(e)
}

func (p *heatPolicy) insert(e *entry) {
	if e.place == inWindow {
		p.enter(e)
		return
	}
	e.place = inHeap
	p.heap.push(e, p.rank(e.heat, e.size))
}

// leave moves a set on from the window, to compete by heat.
func (p *heatPolicy) leave(e *entry) {
	e.place = inDoorway
	p.doorway.push(e)
}

func (p *heatPolicy) remove(e *entry) {
	switch e.place {
	case inWindow:
		p.window.remove(e)
	case inDoorway:
		p.doorway.remove(e)
	default:
		p.heap.remove(e)
	}
}

func (p *heatPolicy) touch(e *entry, visits int) float64 {
	if e.place != inWindow {
		return float64(visits)
	}
	p.window.touch(e)
	return windowWorth * float64(visits)
}

func (p *heatPolicy) windowLimit() int64 {
	return int64(p.windowShare * float64(p.config.Capacity-p.pins.bytes))
}

func (p *heatPolicy) shrink() {
	for limit := p.windowLimit(); p.window.bytes > limit; {
		e := p.window.oldest
		p.window.remove(e)
		p.leave(e)
	}

	for p.doorway.oldest != nil {
		p.admit(p.doorway.oldest)
	}

	for p.overfull() {
		p.evict(p.coldest().entry, replaced)
	}
}

// admit lets a set into the heap if there is room or colder sets can make some.
// Most are refused, and never disturb the heap.
func (p *heatPolicy) admit(e *entry) {
	rank := p.rank(e.heat, e.size)
	// The sets behind it in the doorway must find their own room.
	for p.used-(p.doorway.bytes-e.size) > p.config.Capacity {
		if len(p.heap) == 0 || rank < p.heap[0].rank || rank < p.coldest().rank {
			p.evict(e, refused)
			return
		}
		p.evict(p.heap[0].entry, replaced)
	}
	p.doorway.remove(e)
	p.insert(e)
}

// coldest brings ranks up to date until the lowest is a true one.
func (p *heatPolicy) coldest() ranked {
	for {
		e := p.heap[0].entry
		rank := p.rank(e.heat, e.size)
		if rank <= p.heap[0].rank {
			return p.heap[0]
		}
		p.heap.sift(0, ranked{rank, e})
	}
}

func (p *heatPolicy) period() int { return max(p.expectedLen()/periodsPerTurn, minPeriod) }

func (p *heatPolicy) endPeriod() {}

func (p *heatPolicy) rescale(factor float64) {
	for i := range p.heap {
		p.heap[i].rank *= factor
	}
}
