package hotcache

const (
	ghostsPerSet     = 4
	ghostWays        = 8
	fateBits         = 2
	ticksPerCacheful = 1 << 16
)

// A fate is the reason why a set left.
type fate uint32

const (
	unknown  fate = iota // not remembered
	removed              // by the caller, or for its size
	refused              // as it left the window
	replaced             // after it had been accepted
)

// A ghost is what is remembered of a set that left. Two sets with one tag share
// their past, which can cost a hit and nothing more.
type ghost struct {
	tag   uint32
	heat  float32
	stamp uint32 // how much had met its fate before it, then the fate
}

func (g ghost) fate() fate { return fate(g.stamp % (1 << fateBits)) }

// ghosts is a set-associative table of about ghostsPerSet ghosts for each
// resident set. A full bucket forgets its coldest.
type ghosts struct {
	buckets  [][ghostWays]ghost
	departed [1 << fateBits]float64 // cachefuls that have met each fate
}

func tagOf(hash uint64) uint32 { return uint32(mix(hash) >> 32) }

func (t *ghosts) bucket(tag uint32) *[ghostWays]ghost {
	return &t.buckets[uint64(tag)*uint64(len(t.buckets))>>32]
}

func (t *ghosts) add(e *entry, why fate, resident int, capacity int64) {
	// The table shrinks reluctantly: a cache that was emptied by invalidations
	// will want its heat back.
	if want := resident*ghostsPerSet/ghostWays + 1; want > len(t.buckets) || (why != removed && want < len(t.buckets)/2) {
		t.resize(want + want/8)
	}
	t.put(ghost{tagOf(e.hash), float32(e.heat), t.stamp(why)})
	t.departed[why] += min(float64(e.size)/float64(capacity), 1)
}

func (t *ghosts) put(g ghost) {
	bucket := t.bucket(g.tag)
	coldest := &bucket[0]
	for i := range bucket {
		if bucket[i].fate() == unknown {
			coldest = &bucket[i]
			break
		}
		if bucket[i].heat < coldest.heat {
			coldest = &bucket[i]
		}
	}
	*coldest = g
}

func (t *ghosts) find(hash uint64) *ghost {
	if len(t.buckets) == 0 {
		return nil
	}

	tag := tagOf(hash)
	bucket := t.bucket(tag)
	for i := range bucket {
		if bucket[i].tag == tag {
			return &bucket[i]
		}
	}
	return nil
}

// take forgets a set and returns its ghost, or the zero ghost.
func (t *ghosts) take(hash uint64) (past ghost) {
	if g := t.find(hash); g != nil {
		past = *g
		*g = ghost{}
	}
	return past
}

// stamp wraps around after thousands of cachefuls.
func (t *ghosts) stamp(why fate) uint32 {
	return uint32(uint64(t.departed[why]*ticksPerCacheful))<<fateBits | uint32(why)
}

// since returns a ghost's fate, and the cachefuls that have met it from its own on.
func (t *ghosts) since(g ghost) (fate, float64) {
	return g.fate(), float64((t.stamp(g.fate())-g.stamp)>>fateBits) / ticksPerCacheful
}

func (t *ghosts) resize(buckets int) {
	old := t.buckets
	t.buckets = make([][ghostWays]ghost, buckets)
	for i := range old {
		for _, g := range old[i] {
			if g.fate() != unknown {
				t.put(g)
			}
		}
	}
}

func (t *ghosts) rescale(factor float64) {
	for i := range t.buckets {
		for j := range t.buckets[i] {
			g := &t.buckets[i][j]
			g.heat = float32(float64(g.heat) * factor)
		}
	}
}
