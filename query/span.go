package query

import (
	"cmp"
	"context"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

type side uint8

const (
	before side = iota
	after
	top
)

// cut is a place between two values of a column, where NULL is the least value.
type cut struct {
	value value.Value
	side  side
}

var (
	bottomCut = cut{}
	afterNull = cut{side: after}
	topCut    = cut{side: top}
)

func (c *cut) compare(other *cut) int {
	if c.side != top && other.side != top {
		if order := value.Compare(c.value, other.value); order != 0 {
			return order
		}
	}
	return cmp.Compare(c.side, other.side)
}

// below reports whether the cut lies below v.
func (c *cut) below(v *value.Value) bool {
	if c.side == top {
		return false
	}
	order := value.Compare(c.value, *v)
	return order < 0 || (order == 0 && c.side == before)
}

// span is the values between two cuts.
type span struct{ low, high cut }

func point(v value.Value) span { return span{cut{v, before}, cut{v, after}} }

// prefixSpan holds the texts or blobs that begin with prefix.
func prefixSpan(t value.Type, prefix string) span {
	s := span{cut{value.Borrow(t, []byte(prefix)), before}, topCut}
	if end := store.PrefixEnd([]byte(prefix)); end != nil {
		s.high = cut{value.Borrow(t, end), before}
	}
	return s
}

func (s *span) isPoint() bool {
	return s.low.side == before && s.high.side == after && s.low.value == s.high.value
}

func (s *span) empty() bool { return s.low.compare(&s.high) >= 0 }

// spans are sorted, not empty, and neither overlap nor touch. Once made they
// are shared and never changed.
type spans []span

// unite sorts and merges list in place.
func unite(ctx context.Context, list []span) spans {
	sortFunc(ctx, list, func(a, b span) int { return a.low.compare(&b.low) })

	merged := list[:0]
	for _, s := range list {
		poll(ctx)
		switch last := len(merged) - 1; {
		case s.empty():
		case last < 0 || merged[last].high.compare(&s.low) < 0:
			merged = append(merged, s)
		case merged[last].high.compare(&s.high) < 0:
			merged[last].high = s.high
		}
	}

	return merged
}

func (s spans) intersect(other spans) spans {
	var both spans
	for len(s) > 0 && len(other) > 0 {
		if s[0].high.compare(&other[0].high) > 0 {
			s, other = other, s
		}

		shared := s[0]
		if shared.low.compare(&other[0].low) < 0 {
			shared.low = other[0].low
		}
		if !shared.empty() {
			both = append(both, shared)
		}
		s = s[1:]
	}

	return both
}

// others returns the values outside s, but for NULL. s must not hold NULL.
func (s spans) others() spans {
	rest := make(spans, 0, len(s)+1)
	from := afterNull
	for i := range s {
		if gap := (span{from, s[i].low}); !gap.empty() {
			rest = append(rest, gap)
		}
		from = s[i].high
	}

	if from != topCut {
		rest = append(rest, span{from, topCut})
	}
	return rest
}

func (s spans) contains(v *value.Value) bool {
	for len(s) > 1 {
		if half := len(s) / 2; s[half].low.below(v) {
			s = s[half:]
		} else {
			s = s[:half]
		}
	}
	return len(s) == 1 && s[0].low.below(v) && !s[0].high.below(v)
}

func (s spans) allPoints() bool {
	for i := range s {
		if !s[i].isPoint() {
			return false
		}
	}
	return true
}

func (s spans) holdsNull() bool { return len(s) > 0 && s[0].low == bottomCut }

// weight measures the work of turning the spans into keys.
func (s spans) weight() int {
	weight := len(s)
	for i := range s {
		weight += (len(s[i].low.value.Text()) + len(s[i].high.value.Text())) / 256
	}
	return weight
}
