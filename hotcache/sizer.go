package hotcache

import (
	"math"

	"github.com/cespare/xxhash/v2"
)

const (
	// maxSampleSets bounds each of a Sizer's three models to about 2 MB.
	maxSampleSets = 8192
	// Traffic counts half after this many visits, or after sizerTurns for each
	// set in the model's cache if that is more.
	minSizerHalfLife = 250_000
	sizerTurns       = 2
	sizerDecaySteps  = 16
)

var sizerFactors = [3]float64{0.5, 2, 4}

// Sizer estimates the hit ratio that a cache would have with other capacities,
// by running its policy on a hashed sample of the keys. Its memory is bounded.
type Sizer struct {
	models [len(sizerFactors)]model
}

// A model counts all visits but only sampled misses. Misses are spread over many
// keys, so it matters little whether the few hottest fall into the sample.
type model struct {
	sample
	full      Config
	visits    float64
	remaining int // visits until the counts decay
}

// NewSizer returns a Sizer for a cache with this configuration. In place of a
// configuration that New would refuse, it models the default one.
func NewSizer(config Config) *Sizer {
	if config.validate() != nil {
		config = Config{Capacity: max(config.Capacity, 0)}
	}

	config.OnEvict = nil
	s := new(Sizer)
	for i, factor := range sizerFactors {
		full := config
		full.Capacity = int64(min(factor*float64(config.Capacity), math.MaxInt64/2))
		s.models[i] = model{sample: newSample(newTunedCore(full)), full: full}
	}
	return s
}

// Visit records visits to a set, whether they hit or missed in the real cache.
func (s *Sizer) Visit(key string, size int64, visits int) {
	if visits <= 0 {
		return
	}
	hash := xxhash.Sum64String(key)
	for i := range s.models {
		s.models[i].record(hash, size, visits)
	}
}

func (m *model) record(hash uint64, size int64, visits int) {
	m.visits += float64(visits)
	if m.sees(hash) {
		m.misses += m.step * float64(m.visit(hash, size, visits))
		if m.entries.len > maxSampleSets {
			m.scale(m.full, 2*m.step)
		}
	}

	m.remaining -= visits
	if m.remaining <= 0 {
		m.decay()
	}
}

func (m *model) decay() {
	factor := math.Exp2(-1.0 / sizerDecaySteps)
	m.visits *= factor
	m.misses *= factor
	halfLife := max(sizerTurns*m.step*float64(m.entries.len), minSizerHalfLife)
	m.remaining = int(halfLife / sizerDecaySteps)
	if m.step > 1 && m.expectedLen() < maxSampleSets/8 { // sets have grown
		m.scale(m.full, m.step/2)
	}
}

// Estimates returns the hit ratios, from 0 to 1, at half, twice and four times
// the capacity, weighted towards recent traffic. They are 0 before any visit.
func (s *Sizer) Estimates() (ratios [3]float64) {
	for i := range s.models {
		if m := &s.models[i]; m.visits > 0 {
			ratios[i] = max(1-m.misses/m.visits, 0)
		}
	}
	return ratios
}
