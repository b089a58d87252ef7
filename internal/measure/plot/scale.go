package plot

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
)

// A scale maps values to pixels. It runs from its first tick to its last.
type scale struct {
	log      bool
	ticks    []float64
	from, to float64
}

// newScale fits an axis to values. Bars need room below the shortest: down to
// zero, or to a lower tick of a logarithmic axis.
func newScale(axis Axis, values []float64, bars bool, from, to float64) (scale, error) {
	if len(values) == 0 {
		return scale{}, errors.New("there are no values")
	}

	for _, v := range values {
		if math.IsNaN(v) || math.IsInf(v, 0) || (axis.Log && v <= 0) {
			return scale{}, fmt.Errorf("axis %q cannot show %v", axis.Label, v)
		}
	}

	s := scale{log: axis.Log, from: from, to: to}
	low := slices.Min(values)
	high := slices.Max(values)
	switch {
	case axis.Log && (bars || low == high):
		s.ticks = logTicks(low/2, high)
	case axis.Log:
		s.ticks = logTicks(low, high)
	case bars || low == high:
		s.ticks = linearTicks(min(low, 0), max(high, 0))
	default:
		s.ticks = linearTicks(low, high)
	}

	return s, nil
}

func (s scale) at(v float64) float64 {
	low, high := s.ticks[0], s.ticks[len(s.ticks)-1]
	if s.log {
		v = math.Log(v)
		low = math.Log(low)
		high = math.Log(high)
	}
	return s.from + (s.to-s.from)*(v-low)/(high-low)
}

func linearTicks(low, high float64) (ticks []float64) {
	if low == high {
		high++
	}

	const maxSteps = 7
	least := (high - low) / maxSteps
	step := math.Pow10(int(math.Floor(math.Log10(least))))
	for _, multiple := range []float64{1, 2, 5, 10} {
		if step*multiple >= least {
			step *= multiple
			break
		}
	}

	first := math.Floor(low / step)
	for i := range int(math.Ceil(high/step)-first) + 1 {
		ticks = append(ticks, (first+float64(i))*step)
	}
	return ticks
}

func logTicks(low, high float64) (ticks []float64) {
	multiples := []float64{1, 2, 5}
	if high/low > 1000 {
		multiples = multiples[:1]
	}

	for power := int(math.Floor(math.Log10(low))) - 1; ; power++ {
		for _, multiple := range multiples {
			tick := multiple * math.Pow10(power)
			if tick <= low {
				ticks = ticks[:0]
			}
			ticks = append(ticks, tick)
			if tick >= high {
				return ticks
			}
		}
	}
}

// format rounds to significant digits and shortens thousands: 12345 is 12.3k.
func format(v float64, digits int) string {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64)
	suffix := ""
	for _, next := range []string{"k", "M", "G", "T"} {
		if math.Abs(v) >= 1000 {
			v = v / 1000
			suffix = next
		}
	}
	return strconv.FormatFloat(v, 'g', digits, 64) + suffix
}
