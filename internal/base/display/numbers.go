// Package display words numbers, aligns grids and escapes text for people to read.
package display

import (
	"fmt"
	"strconv"
	"time"
)

// Number groups digits: 1,234,567.
func Number[N int | int64](n N) string {
	digits := strconv.FormatInt(int64(n), 10)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// Count is a number and a noun whose plural ends in s: "1 row", "1,000 rows".
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Number(n) + " " + noun
}

// Magnitude shows a measure without needless decimals: 0.25, 14.5, 2,288.
func Magnitude(x float64) string {
	if x < 100 {
		return strconv.FormatFloat(x, 'g', 3, 64)
	}
	return Number(int64(x + 0.5))
}

// Percent shows a ratio from 0 to 1.
func Percent(ratio float64) string { return fmt.Sprintf("%.1f%%", 100*ratio) }

// Duration shows about three digits of d.
func Duration(d time.Duration) string {
	switch {
	case d < time.Millisecond:
		return fmt.Sprintf("%d µs", d.Round(time.Microsecond).Microseconds())
	case d < time.Second:
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	case d < time.Minute:
		return fmt.Sprintf("%.2f s", d.Seconds())
	}
	return d.Round(time.Second).String()
}
