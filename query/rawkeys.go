package query

import (
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// An attached table's row keys are in another program's encoding, which need
// not keep order, nor give a value one spelling: 7 may be "7", "07" or "+7". A
// condition narrows a read only where no matching row can lie outside the
// ranges, and the whole condition is applied to the rows all the same.

// rawKeyEnds reports whether a key ends with its last part. After a terminator
// it may go on with bytes that no column reads.
func rawKeyEnds(table *schema.Table) bool {
	return len(table.Columns[table.Key[len(table.Key)-1]].Terminator) == 0
}

// rawPartSorts reports whether a key part is simply the rest of the key.
func rawPartSorts(table *schema.Table, at int) bool {
	c := &table.Columns[table.Key[at]]
	return at == len(table.Key)-1 && c.Type.Bytewise() && c.Width == 0 && len(c.Terminator) == 0
}

// rawPartBounds reports whether a set of one key part's values can be read as ranges.
func rawPartBounds(table *schema.Table, at int, set spans) bool {
	c := &table.Columns[table.Key[at]]
	switch {
	case set.holdsNull(): // any key that cannot be read has NULL there
		return false
	case rawPartSorts(table, at):
		return true
	case c.Type.Bytewise() && set.allPoints():
		return (c.Width > 0) != (len(c.Terminator) > 0)
	case c.Type.Bytewise():
		return !slices.ContainsFunc(set, func(s span) bool { return s != prefixSpan(c.Type, s.low.value.Text()) })
	}
	whole := c.Type == value.Integer || c.Type == value.Timestamp
	return whole && c.Encoding != schema.AsText && c.Width == 0 && len(c.Terminator) == 0 && set.allPoints()
}

// appendRawRanges appends the ranges of a box under prefix, which encodes the
// parts before at.
func appendRawRanges(ctx context.Context, ranges []store.Range, table *schema.Table, b box, at int, prefix []byte) []store.Range {
	switch {
	case at == len(table.Key) && rawKeyEnds(table):
		return append(ranges, store.Range{Start: prefix, Stop: store.After(prefix)})
	case at == b.depth:
		return append(ranges, store.PrefixRange(prefix))
	}

	prefix = slices.Clip(prefix)
	listed := b.sets[at].allPoints()
	for _, s := range b.sets[at] {
		poll(ctx)
		if !listed {
			r := store.Range{Start: rawEdge(prefix, s.low), Stop: rawEdge(prefix, s.high)}
			if !r.Empty() && (len(r.Stop) > 0 || s.high.side == top) {
				ranges = append(ranges, r)
			}
		} else if key, err := table.AppendKeyPart(prefix, table.Key[at], s.low.value); err == nil {
			// A value that does not fit the encoding is in no key.
			ranges = appendRawRanges(ctx, ranges, table, b, at+1, key)
		}
	}

	return ranges
}

func rawEdge(prefix []byte, c cut) []byte {
	key := append(prefix, c.value.Text()...)
	switch {
	case c.side == top:
		return store.PrefixEnd(prefix)
	case c.side == after && !c.value.IsNull():
		return store.After(key)
	}
	return key
}
