package display

import (
	"testing"
	"time"
)

func TestDurationRoundsToTheNearest(t *testing.T) {
	for d, want := range map[time.Duration]string{
		4870 * time.Nanosecond:    "5 µs",
		2060 * time.Microsecond:   "2.1 ms",
		3486 * time.Millisecond:   "3.49 s",
		160600 * time.Millisecond: "2m41s",
	} {
		if got := Duration(d); got != want {
			t.Errorf("%v is shown as %q, not %q", d, got, want)
		}
	}
}

func TestMagnitude(t *testing.T) {
	for x, want := range map[float64]string{0: "0", 0.25: "0.25", 14.54: "14.5", 99.99: "100", 2040.6: "2,041"} {
		if got := Magnitude(x); got != want {
			t.Errorf("%v is shown as %s, want %s", x, got, want)
		}
	}
}
