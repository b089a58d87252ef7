package sets

import (
	"bytes"
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Limits bounds what Load reads.
type Limits struct {
	// Set is the size past which a set is given up as oversized.
	Set int
	// Total is the size past which the remaining sets are left unread.
	Total int
}

// Load reads sets of one index, sorted by Compare, in as few scans as it can.
// It returns a block for each, nil for those left unread, and the rows read.
func Load(ctx context.Context, s store.Store, table string, ids []string, limits Limits) ([]Packed, int64, error) {
	l := loader{ids: ids, limits: limits, blocks: make([]Packed, 0, len(ids))}
	for len(l.blocks) < len(ids) && l.total <= limits.Total {
		if err := l.scan(ctx, s, table); err != nil {
			return nil, l.rows, err
		}
	}
	return l.blocks[:len(ids)], l.rows, nil
}

type loader struct {
	ids    []string
	limits Limits
	packer Packer
	blocks []Packed
	total  int
	rows   int64
}

// scan reads the next sets, up to one that is oversized or that overlaps the
// one before, as sets of two layouts can.
func (l *loader) scan(ctx context.Context, s store.Store, table string) error {
	var ranges []store.Range
	for _, id := range l.ids[len(l.blocks):] {
		r := Range(id)
		if len(ranges) > 0 && bytes.Compare(r.Start, ranges[len(ranges)-1].Stop) < 0 {
			break
		}
		ranges = append(ranges, r)
	}

	scanner := s.Scan(ctx, table, store.Scan{Ranges: ranges})
	defer scanner.Close()

	for {
		rows, err := scanner.Next()
		if err != nil {
			return err
		}

		if len(rows) == 0 {
			for range ranges {
				l.finish()
			}
			return nil
		}

		l.rows += int64(len(rows))
		for _, row := range rows {
			for ; bytes.Compare(row.Key, ranges[0].Stop) >= 0; ranges = ranges[1:] {
				l.finish()
				if l.total > l.limits.Total {
					return nil
				}
			}

			l.packer.Add(schema.EntryOf(row))
			if l.packer.Size() > l.limits.Set {
				l.total += l.packer.Size()
				l.blocks = append(l.blocks, l.packer.GiveUp(l.ids[len(l.blocks)]))
				return nil
			}
		}
	}
}

func (l *loader) finish() {
	l.total += l.packer.Size()
	l.blocks = append(l.blocks, l.packer.Finish(l.ids[len(l.blocks)]))
}
