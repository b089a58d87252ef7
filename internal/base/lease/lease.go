// Package lease holds the two rules by which every lease is timed: one for its
// holder and one for its grantor.
package lease

import "time"

// Holds reports whether now is before end by the monotonic and the wall clock
// both: the first stands still while a machine is suspended, and the second can
// be set back.
func Holds(now, end time.Time) bool {
	return now.Before(end) && now.UnixNano() < end.UnixNano()
}

// Outlast returns how long a grantor waits for a lease of length d to end,
// allowing for clocks that run at different rates.
func Outlast(d time.Duration) time.Duration { return d + d/50 }
