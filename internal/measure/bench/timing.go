package bench

import (
	"errors"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/display"
)

// way does a thing for the n-th time, and says whether it went as it was meant to.
// One that did not, such as a hot query whose lease had just lapsed, is timed too.
type way func(n int) (asMeant bool, err error)

// timing sums up a way's durations.
type timing struct{ median, p99 time.Duration }

func summarize(samples []time.Duration) timing {
	slices.Sort(samples)
	return timing{samples[len(samples)/2], samples[len(samples)*99/100]}
}

func (t timing) String() string {
	if t.median == 0 {
		return ""
	}
	return display.Duration(t.median) + " / " + display.Duration(t.p99)
}

// over says how many times as long t takes as other.
func (t timing) over(other timing) float64 { return float64(t.median) / float64(other.median) }

// race times ways in turns. The first turns warm up the server's compiler and
// caches, and do not count.
func race(each time.Duration, ways ...way) ([]timing, error) {
	const warmUps, turns = 2, 4
	samples := make([][]time.Duration, len(ways))
	calls := make([]int, len(ways))
	strays := make([]int, len(ways))
	for turn := range warmUps + turns {
		for i, w := range ways {
			for start, end := time.Now(), time.Now().Add(each/turns); start.Before(end); calls[i]++ {
				asMeant, err := w(calls[i])
				now := time.Now()
				if err != nil {
					return nil, err
				}

				if turn >= warmUps {
					samples[i] = append(samples[i], now.Sub(start))
					if !asMeant {
						strays[i]++
					}
				}
				start = time.Now()
			}
		}
	}

	timings := make([]timing, len(ways))
	for i := range ways {
		if 4*strays[i] > len(samples[i]) {
			return nil, errors.New("over a quarter of the answers came from another level than the one being timed; is the machine busy?")
		}
		timings[i] = summarize(samples[i])
	}
	return timings, nil
}
