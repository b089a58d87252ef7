package schema

import (
	"encoding/binary"
	"math"

	"github.com/hibase-db/hibase/internal/data/value"
)

// CellRange is the cells from First to Last, both included, compared as unsigned bytes
// as the store compares them.
type CellRange struct{ First, Last []byte }

// Binary reports whether the column's cells have a fixed size. Digits, unlike those,
// can spell one value in many ways.
func (c *Column) Binary() bool { return c.Encoding.size() > 0 }

// AppendCellRanges appends, in no order, ranges that hold every cell of a Binary column
// that reads as a value from least to greatest. They may hold other cells too. A NULL
// stands for no bound.
func (c *Column) AppendCellRanges(ranges []CellRange, least, greatest value.Value) []CellRange {
	if c.Type == value.Float {
		low := math.Inf(-1)
		if !least.IsNull() {
			low = least.Float()
		}
		high := math.Inf(1)
		if !greatest.IsNull() {
			high = greatest.Float()
		}
		return c.appendFloatRanges(ranges, low, high)
	}

	// Dividing rounds towards zero, which at worst takes in one cell more.
	high := int64(math.MaxInt64) >> (64 - 8*c.Encoding.size())
	low := -high - 1
	if !least.IsNull() {
		low = max(low, least.Int()/c.unit())
	}
	if !greatest.IsNull() {
		high = min(high, greatest.Int()/c.unit())
	}

	if c.Encoding == AsBool { // any byte but zero is true
		if low <= 0 && high >= 0 {
			ranges = append(ranges, c.cellRange(0, 0))
		}
		if low <= 1 && high >= 1 {
			ranges = append(ranges, c.cellRange(1, 0xff))
		}
		return ranges
	}

	// In two's complement the negative numbers come last.
	if high >= max(low, 0) {
		ranges = append(ranges, c.cellRange(uint64(max(low, 0)), uint64(high)))
	}
	if low <= min(high, -1) {
		ranges = append(ranges, c.cellRange(uint64(low), uint64(min(high, -1))))
	}
	return ranges
}

// appendFloatRanges goes by IEEE 754, whose bits are a sign and then a magnitude. Zero
// has either sign.
func (c *Column) appendFloatRanges(ranges []CellRange, low, high float64) []CellRange {
	if high >= 0 {
		first, last := c.magnitudes(max(low, 0), high)
		ranges = append(ranges, c.cellRange(first, last))
	}
	if low <= 0 {
		first, last := c.magnitudes(min(high, 0), low)
		sign := uint64(1) << (8*c.Encoding.size() - 1)
		ranges = append(ranges, c.cellRange(sign|first, sign|last))
	}
	return ranges
}

// magnitudes returns the bits, without a sign, of the cells nearest to zero and furthest
// from it that can read as a value between two floats of one sign.
func (c *Column) magnitudes(near, far float64) (first, last uint64) {
	if c.Encoding == AsFloat64 {
		return math.Float64bits(math.Abs(near)), math.Float64bits(math.Abs(far))
	}

	// A float32 reads as its shortest decimal, which may lie on either side of it.
	bits := func(f float64) uint64 { return uint64(math.Float32bits(float32(min(math.Abs(f), math.MaxFloat32)))) }
	return max(bits(near), 1) - 1, bits(far) + 1
}

func (c *Column) cellRange(first, last uint64) CellRange {
	unused := 8 - c.Encoding.size()
	return CellRange{binary.BigEndian.AppendUint64(nil, first)[unused:], binary.BigEndian.AppendUint64(nil, last)[unused:]}
}
