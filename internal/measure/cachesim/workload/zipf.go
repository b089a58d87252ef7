// Package workload generates requests for cache tests and plots. The same seed
// always gives the same requests.
package workload

import (
	"math"
	"math/rand/v2"
	"sort"
	"strconv"
)

// Zipf returns requests for the keys "0" to keys-1, in which the nth key's
// chance is proportional to 1/n^skew. Unlike rand.Zipf it allows a skew below 1.
func Zipf(seed uint64, keys, requests int, skew float64) []string {
	names := make([]string, keys)
	cumulative := make([]float64, keys)
	total := 0.0
	for i := range keys {
		total += math.Pow(float64(i+1), -skew)
		names[i] = strconv.Itoa(i)
		cumulative[i] = total
	}

	random := rand.New(rand.NewPCG(seed, 0))
	trace := make([]string, requests)
	for i := range trace {
		trace[i] = names[sort.SearchFloat64s(cumulative, random.Float64()*total)]
	}
	return trace
}
