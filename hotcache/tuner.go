package hotcache

import (
	"math"
	"slices"
)

const (
	// Shadows hold about shadowSets sets. Under a small cache they hold fewer,
	// down to minShadowSets, or they would cost more than the cache itself.
	shadowSets    = 256
	minShadowSets = 32
	minShadowStep = 8
	maxShadowStep = 64
	// missDecay is what a shadow's misses still count after a period.
	missDecay = 0.99
)

// halfLives are the candidates, in turns. The first wins a tie.
var halfLives = []float64{defaultHalfLife, 64, 4, 1}

// A sample is a scale model of a cache: it sees one key in step, chosen by hash,
// and has that part of the capacity.
type sample struct {
	*core
	step   float64
	limit  uint32 // the highest low half of a hash that is sampled
	misses float64
}

func newSample(c *core) sample { return sample{core: c, step: 1, limit: math.MaxUint32} }

func (s *sample) sees(hash uint64) bool { return uint32(hash) <= s.limit }

// scale makes s a model of a cache with the given configuration.
func (s *sample) scale(full Config, step float64) {
	s.step = step
	s.limit = uint32(math.MaxUint32 / step)
	for _, e := range slices.Collect(s.entries.all) {
		if !s.sees(e.hash) {
			s.detach(e)
			s.entries.delete(e.hash)
		}
	}

	if full.Period > 0 {
		s.config.Period = max(int(float64(full.Period)/step), 1)
	}
	s.setCapacity(int64(min(float64(full.Capacity)/step, math.MaxInt64/2)))
}

// A tuner runs a shadow cache for each half-life, and gives its owner the one
// that has lately missed least.
type tuner struct {
	owner   *core
	shadows []sample
}

func newTuner(owner *core) *tuner {
	t := &tuner{owner: owner}
	config := owner.config
	config.OnEvict = nil
	for _, halfLife := range halfLives {
		shadow := newCore(config)
		shadow.growth = growthFor(halfLife)
		t.shadows = append(t.shadows, newSample(shadow))
	}
	return t
}

func (t *tuner) visit(hash uint64, size int64, visits int) {
	if !t.shadows[0].sees(hash) {
		return
	}
	for i := range t.shadows {
		s := &t.shadows[i]
		s.misses += float64(s.visit(hash, size, visits))
	}
}

func (t *tuner) endPeriod() {
	leader := &t.shadows[0]
	for i := range t.shadows {
		s := &t.shadows[i]
		s.misses *= missDecay
		if s.misses < leader.misses {
			leader = s
		}
	}

	t.owner.growth = leader.growth
	if drift := t.step() / leader.step; drift > 1.25 || drift < 0.5 {
		t.resample()
	}
}

func (t *tuner) step() float64 {
	n := float64(t.owner.expectedLen())
	return max(min(n/shadowSets, maxShadowStep), min(n/minShadowSets, minShadowStep), 1)
}

func (t *tuner) resample() {
	for i := range t.shadows {
		t.shadows[i].scale(t.owner.config, t.step())
	}
}
