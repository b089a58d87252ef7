package traffic

import (
	"math/bits"
	"time"
)

// Figures is what one side did in one round.
type Figures struct {
	// Rate is in statements a second, and P99 is the 99th percentile of their times.
	Rate float64
	P99  time.Duration
	// CacheReads counts HiBase's reads that a cache could answer, and Hot those of them
	// that touched no store.
	CacheReads, Hot int64
	// Gaining says that the warm-up ended at its limit, so that the rate may be too low.
	Gaining bool
}

// HotShare is Hot over CacheReads.
func (f Figures) HotShare() float64 { return float64(f.Hot) / float64(max(f.CacheReads, 1)) }

// tally counts a round's statements in a form that threads and processes can add up.
type tally struct {
	Statements, CacheReads, Hot int64
	Rate                        float64
	Times                       histogram
}

func (t *tally) add(other *tally) {
	t.Statements += other.Statements
	t.CacheReads += other.CacheReads
	t.Hot += other.Hot
	t.Rate += other.Rate
	for bucket, count := range other.Times {
		t.Times[bucket] += count
	}
}

func (t *tally) figures() Figures {
	return Figures{Rate: t.Rate, P99: t.Times.percentile(99), CacheReads: t.CacheReads, Hot: t.Hot}
}

// histogram counts times by their six leading bits, which is exact to 3%.
type histogram [64 * bucketsPerDoubling]int64

const (
	leadingBits        = 6
	bucketsPerDoubling = 1 << (leadingBits - 1)
)

func (h *histogram) add(took time.Duration) {
	dropped := max(bits.Len64(uint64(took))-leadingBits, 0)
	h[dropped*bucketsPerDoubling+int(took>>dropped)]++
}

// percentile rounds up, to the end of a bucket.
func (h *histogram) percentile(percent int64) time.Duration {
	var total, below int64
	for _, count := range h {
		total += count
	}

	for bucket, count := range h {
		below += count
		if count > 0 && 100*below >= percent*total {
			dropped := max(bucket/bucketsPerDoubling-1, 0)
			return time.Duration(bucket-dropped*bucketsPerDoubling+1)<<dropped - 1
		}
	}
	return 0
}
