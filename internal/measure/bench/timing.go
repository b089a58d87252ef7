package bench

import (
	"errors"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/measure/warmup"
)

// way does a thing for the n-th time, and says whether it went as it was meant to.
// One that did not, such as a hot query whose lease had just lapsed, is timed too.
type way func(n int) (asMeant bool, err error)

// timing sums up a way's durations.
type timing struct {
	median, p99 time.Duration
	// gaining says that the warm-up ended at its limit.
	gaining bool
}

func summarize(samples []time.Duration) timing {
	slices.Sort(samples)
	return timing{median: samples[len(samples)/2], p99: samples[len(samples)*99/100]}
}

func (t timing) String() string {
	if t.median == 0 {
		return ""
	}
	return markGaining(display.Duration(t.median)+" / "+display.Duration(t.p99), t.gaining)
}

// over says how many times as long t takes as other.
func (t timing) over(other timing) float64 { return float64(t.median) / float64(other.median) }

// speed is what a warm-up watches.
func (t timing) speed() float64 { return 1 / float64(max(t.median, 1)) }

// racer is a way, and the samples taken of it.
type racer struct {
	way
	calls, strays int
	samples       []time.Duration
}

// repeat takes at least one sample.
func (c *racer) repeat(length time.Duration) error {
	for end := time.Now().Add(length); ; {
		start := time.Now()
		asMeant, err := c.way(c.calls)
		now := time.Now()
		if err != nil {
			return err
		}

		c.calls++
		c.samples = append(c.samples, now.Sub(start))
		if !asMeant {
			c.strays++
		}
		if now.After(end) {
			return nil
		}
	}
}

func (c *racer) forget() {
	c.samples = c.samples[:0]
	c.strays = 0
}

// race warms up each way until it stops gaining, and then times the ways in turns.
func (r *run) race(each time.Duration, ways ...way) ([]timing, error) {
	racers := make([]racer, len(ways))
	gaining := make([]bool, len(ways))
	for i, w := range ways {
		c := &racers[i]
		c.way = w
		steady, err := warmup.Rule{Patience: 2 * each, Limit: r.WarmUp}.Run(func() (float64, error) {
			c.forget()
			if err := c.repeat(each / 2); err != nil {
				return 0, err
			}
			return summarize(c.samples).speed(), nil
		})
		if err != nil {
			return nil, err
		}
		gaining[i] = !steady
	}

	// Turn 0 does not count: a way may have lost its leases while the others warmed up.
	const turns = 4
	for turn := range 1 + turns {
		for i := range racers {
			if turn == 1 {
				racers[i].forget()
			}
			if err := racers[i].repeat(each / turns); err != nil {
				return nil, err
			}
		}
	}

	timings := make([]timing, len(ways))
	for i, c := range racers {
		if 4*c.strays > len(c.samples) {
			return nil, errors.New("over a quarter of the answers came from another level than the one being timed; is the machine busy?")
		}
		timings[i] = summarize(c.samples)
		timings[i].gaining = gaining[i]
	}
	return timings, nil
}
