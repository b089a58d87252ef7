package traffic

import (
	"math"
	"math/rand/v2"
	"sort"
)

// popularity picks addresses by Zipf's law.
type popularity struct {
	// cumulative has, for each rank, the weight of it and of those above it.
	cumulative []float64
	addresses  int
	// stride is the distance between the addresses of neighbouring ranks. It keeps the
	// popular ones apart, so that they share no set and no block.
	stride int
}

func newPopularity(mix Mix, rows int) popularity {
	p := popularity{addresses: rows / rowsPerAddress}

	// A stride with a factor in common would never reach some addresses.
	p.stride = int(float64(p.addresses) / math.Phi)
	for greatestCommonDivisor(p.stride, p.addresses) != 1 {
		p.stride++
	}

	ranks := p.addresses
	if mix.Addresses > 0 {
		ranks = min(ranks, mix.Addresses)
	}

	total := 0.0
	for rank := range ranks {
		total += math.Pow(float64(rank+1), -mix.Skew)
		p.cumulative = append(p.cumulative, total)
	}
	return p
}

func greatestCommonDivisor(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

func (p popularity) ranks() int { return len(p.cumulative) }

// firstRow returns the first row of the address that has a rank.
func (p popularity) firstRow(rank int) int {
	return int(int64(rank)*int64(p.stride)%int64(p.addresses)) * rowsPerAddress
}

// pickRow returns any row of a popular address.
func (p popularity) pickRow() int {
	rank := sort.SearchFloat64s(p.cumulative, rand.Float64()*p.cumulative[p.ranks()-1])
	return p.firstRow(rank) + rand.N(rowsPerAddress)
}
