package query

import (
	"math"
	"math/big"
	"math/bits"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// accumulator works out one slot of one group.
type accumulator struct {
	// value is a column's or constant's own, or the least or greatest so far.
	value value.Value
	count int64
	// low and high sum integers in 128 bits, so that whether SUM overflows does
	// not depend on the order of the rows.
	low  uint64
	high int64
	// sum and lost are Neumaier's compensated sum of floats.
	sum, lost float64
}

const accumulatorSize = valueSize + 40

// add takes in a value that is not NULL. It borrows a new least or greatest one.
func (a *accumulator) add(kind sql.Kind, v *value.Value) {
	a.count++
	switch {
	case kind == sql.Count:
	case kind == sql.Min || kind == sql.Max:
		if order := value.Compare(*v, a.value); a.count == 1 || (order != 0 && (order < 0) == (kind == sql.Min)) {
			a.value = *v
		}
	case v.Type() == value.Float:
		f := v.Float()
		total := a.sum + f
		if math.Abs(a.sum) > math.Abs(f) {
			a.lost += a.sum - total + f
		} else {
			a.lost += f - total + a.sum
		}
		a.sum = total
	default:
		var carry uint64
		a.low, carry = bits.Add64(a.low, uint64(v.Int()), 0)
		a.high += v.Int()>>63 + int64(carry)
	}
}

// result returns the slot's value, or false if a sum is too large for an INTEGER.
func (a *accumulator) result(kind sql.Kind, argument value.Type) (value.Value, bool) {
	switch {
	case kind == sql.Count:
		return value.NewInt(a.count), true
	case (kind != sql.Sum && kind != sql.Avg) || a.count == 0:
		return a.value, true
	case kind == sql.Avg:
		return value.NewFloat(a.total(argument) / float64(a.count)), true
	case argument == value.Float:
		return value.NewFloat(a.total(argument)), true
	}

	return value.NewInt(int64(a.low)), a.fits()
}

func (a *accumulator) fits() bool { return a.high == int64(a.low)>>63 }

func (a *accumulator) total(argument value.Type) float64 {
	switch {
	case argument == value.Float && (math.IsInf(a.lost, 0) || math.IsNaN(a.lost)):
		return a.sum
	case argument == value.Float:
		return a.sum + a.lost
	case a.fits():
		return float64(int64(a.low))
	}

	exact := big.NewInt(a.high)
	total, _ := exact.Lsh(exact, 64).Add(exact, new(big.Int).SetUint64(a.low)).Float64()
	return total
}
