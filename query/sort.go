package query

import (
	"cmp"
	"slices"

	"github.com/hibase-db/hibase/internal/value"
)

// sorter is the stage for ORDER BY. It holds no more rows than LIMIT and OFFSET
// can reach, and leaves ties in the order in which they came, so that pages of
// one query do not overlap.
type sorter struct {
	from        stage
	width, keep int
	order       []sortKey
	memory      *budget
	// rows is a heap with the last row on top once it holds keep of them.
	rows   []sortedRow
	sorted bool
	out    []value.Value
}

type sortedRow struct {
	values  []value.Value
	arrival int
}

// sortedRowOverhead allows for the spare room of a growing slice.
const sortedRowOverhead = 64

func (s *sorter) next(int) ([]value.Value, error) {
	if !s.sorted {
		if err := s.gather(); err != nil {
			return nil, err
		}
		slices.SortFunc(s.rows, s.compare)
		s.sorted = true
	}
	count := min(batchRows, len(s.rows))
	s.out = s.out[:0]
	for _, row := range s.rows[:count] {
		s.out = append(s.out, row.values...)
	}
	clear(s.rows[:count])
	s.rows = s.rows[count:]
	return s.out, nil
}

func (s *sorter) gather() error {
	for arrival := 0; ; {
		batch, err := s.from.next(unlimited)
		if err != nil || len(batch) == 0 {
			return err
		}
		for ; len(batch) > 0; batch, arrival = batch[s.width:], arrival+1 {
			if err := s.add(sortedRow{batch[:s.width], arrival}); err != nil {
				return err
			}
		}
	}
}

func (s *sorter) add(row sortedRow) error {
	size := rowSize(row.values)
	switch {
	case len(s.rows) < s.keep:
		size += sortedRowOverhead
		s.rows = append(s.rows, sortedRow{cloneRow(make([]value.Value, 0, s.width), row.values), row.arrival})
		for at := s.keep/2 - 1; len(s.rows) == s.keep && at >= 0; at-- {
			s.sink(at)
		}
	case s.compare(row, s.rows[0]) < 0:
		size -= rowSize(s.rows[0].values)
		s.rows[0] = sortedRow{cloneRow(s.rows[0].values[:0], row.values), row.arrival}
		s.sink(0)
	default:
		return nil
	}
	return s.memory.spend(size, "ORDER BY")
}

func (s *sorter) sink(at int) {
	for child := 2*at + 1; child < len(s.rows); at, child = child, 2*child+1 {
		if child+1 < len(s.rows) && s.compare(s.rows[child+1], s.rows[child]) > 0 {
			child++
		}
		if s.compare(s.rows[child], s.rows[at]) < 0 {
			return
		}
		s.rows[at], s.rows[child] = s.rows[child], s.rows[at]
	}
}

func (s *sorter) compare(a, b sortedRow) int {
	for _, key := range s.order {
		x, y := &a.values[key.slot], &b.values[key.slot]
		order, flip := value.Compare(*x, *y), key.descending
		if order == 0 {
			continue
		}
		if x.IsNull() || y.IsNull() {
			flip = !key.nullsFirst
		}
		if flip {
			return -order
		}
		return order
	}
	return cmp.Compare(a.arrival, b.arrival)
}
