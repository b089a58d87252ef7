// Package warmup runs a thing until it stops getting faster.
//
// A Java client and a region server can take a minute to reach their speed, while
// their compilers work. A rival that is timed sooner flatters HiBase several times
// over, so no fixed warm-up is safe.
package warmup

import "time"

// gain is how much faster a round must be for the thing to count as still gaining.
const gain = 1.05

// Rule says when a warm-up ends.
type Rule struct {
	// Patience is how long the rounds must go on without a gain.
	Patience time.Duration
	// Limit ends the warm-up even if they still gain.
	Limit time.Duration
}

// Run repeats a round, which returns its speed in any unit, at least once. It
// reports whether the rounds stopped gaining before the limit.
func (r Rule) Run(round func() (speed float64, err error)) (steady bool, err error) {
	start := time.Now()
	lastGain := start

	// The mark moves only at a gain, so that small steps add up to one.
	mark := 0.0
	for {
		speed, err := round()
		if err != nil {
			return false, err
		}

		if speed > gain*mark {
			mark = speed
			lastGain = time.Now()
		}

		switch {
		case time.Since(lastGain) >= r.Patience:
			return true, nil
		case time.Since(start) >= r.Limit:
			return false, nil
		}
	}
}
