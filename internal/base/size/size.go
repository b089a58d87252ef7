// Package size reads and writes amounts of memory, such as 256MiB.
package size

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
)

// Bytes is an amount of memory. It can be a flag's value.
type Bytes int64

// The binary units.
const (
	KiB Bytes = 1 << (10 * (iota + 1))
	MiB
	GiB
	TiB
)

var units = map[string]Bytes{
	"": 1, "b": 1,
	"k": KiB, "kib": KiB, "m": MiB, "mib": MiB, "g": GiB, "gib": GiB, "t": TiB, "tib": TiB,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
}

// Set reads a number with an optional unit.
func (b *Bytes) Set(text string) error {
	text = strings.TrimSpace(text)
	digits := strings.TrimRightFunc(text, unicode.IsLetter)
	number, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	unit, known := units[strings.ToLower(text[len(digits):])]
	if err != nil || !known || number < 0 || number*float64(unit) >= 1<<60 {
		return fmt.Errorf("%q is not a size such as 512KiB, 64MiB or 2GiB", text)
	}
	*b = Bytes(math.Ceil(number * float64(unit)))
	return nil
}

// String rounds to a tenth of the largest unit that fits.
func (b Bytes) String() string {
	if b == 0 {
		return "0"
	}

	amount := float64(b)
	unit := "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if amount >= 1024 {
			amount = amount / 1024
			unit = larger
		}
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", amount), ".0") + unit
}

// Type names the value in a command's help.
func (Bytes) Type() string { return "SIZE" }
