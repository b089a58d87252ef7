package hotcache

import (
	"cmp"
	"slices"
)

const (
	periodicAlpha     = 0.5
	periodicTurns     = 4
	minPeriodicPeriod = 1000
)

// periodicPolicy elects the TOP-K at the end of each period, and between
// elections takes other sets only into free room. The policy cannot fetch a
// value, so a newly elected set enters at its next miss, and a deposed one
// stays until its room is needed.
type periodicPolicy struct {
	*core
	elected, deposed queue
	candidates       map[uint64]int64 // sizes of the sets turned away in this period
	invited          map[uint64]bool  // elected, but not yet resident
	newcomer         *entry           // offered without an invitation
	ballot           []nominee        // reused, so that a hit does not allocate
}

type nominee struct {
	hash uint64
	size int64
	rank float64
}

func newPeriodic(c *core) policy {
	c.config.Alpha = cmp.Or(c.config.Alpha, periodicAlpha)
	return &periodicPolicy{core: c, candidates: map[uint64]int64{}, invited: map[uint64]bool{}}
}

func (p *periodicPolicy) missed(fate, float64) {}
func (p *periodicPolicy) rescale(float64)      {}

func (p *periodicPolicy) period() int { return max(periodicTurns*p.entries.len, minPeriodicPeriod) }

func (p *periodicPolicy) touch(_ *entry, visits int) float64 { return float64(visits) }

func (p *periodicPolicy) enter(e *entry) {
	p.insert(e)
	if p.overfull() && !p.invited[e.hash] {
		p.newcomer = e
	}
	delete(p.invited, e.hash)
}

func (p *periodicPolicy) insert(e *entry) {
	e.place = inElected
	p.elected.push(e)
}

func (p *periodicPolicy) remove(e *entry) {
	if e.place == inElected {
		p.elected.remove(e)
	} else {
		p.deposed.remove(e)
	}
}

func (p *periodicPolicy) shrink() {
	if e := p.newcomer; e != nil {
		if len(p.candidates) < max(ghostsPerSet*p.entries.len, minPeriodicPeriod) {
			p.candidates[e.hash] = e.size
		}
		p.newcomer = nil
		p.evict(e, refused)
	}

	for p.overfull() {
		p.evict(cmp.Or(p.deposed.newest, p.elected.newest), replaced)
	}
}

// endPeriod holds the election. It leaves both queues in order of falling rank.
func (p *periodicPolicy) endPeriod() {
	p.nominate()
	clear(p.candidates)
	clear(p.invited)
	room := p.config.Capacity - p.pins.bytes
	for _, n := range p.ballot {
		wins := n.size <= room
		if wins {
			room -= n.size
		}

		switch e := p.entries.get(n.hash); {
		case e != nil && wins:
			p.remove(e)
			p.insert(e)
		case e != nil:
			p.remove(e)
			e.place = inDeposed
			p.deposed.push(e)
		case wins:
			p.invited[n.hash] = true
		}
	}
}

func (p *periodicPolicy) nominate() {
	p.ballot = p.ballot[:0]
	for e := range p.entries.all {
		if e.place != inPinned {
			p.ballot = append(p.ballot, nominee{e.hash, e.size, p.rank(e.heat, e.size)})
		}
	}

	for hash, size := range p.candidates {
		if g := p.ghosts.find(hash); g != nil && p.entries.get(hash) == nil {
			p.ballot = append(p.ballot, nominee{hash, size, p.rank(float64(g.heat), size)})
		}
	}

	slices.SortFunc(p.ballot, func(a, b nominee) int {
		return cmp.Or(cmp.Compare(b.rank, a.rank), cmp.Compare(a.hash, b.hash))
	})
}
