package query

import (
	"context"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/value"
)

// sorter is the stage for ORDER BY. It holds no more rows than LIMIT and OFFSET
// can reach, and leaves ties in the order in which they came, so that pages of
// one query do not overlap.
//
// It holds a row as a record that sorts by its bytes: the sort keys, the row's
// number, then the result's columns. That takes a fraction of the memory of values.
type sorter struct {
	ctx    context.Context
	plan   *Plan
	from   stage
	memory *budget
	// records is a heap with the last row on top once it is as long as LIMIT reaches.
	records []string
	sorted  bool
	out     []value.Value
}

const (
	// recordOverhead allows for a record's header, in a slice that is growing.
	recordOverhead = 40
	// No value's encoding begins with one of these.
	nullFirst, nullLast = 0x00, 0xff
)

// next yields the result's columns, without those that only the sort needed.
func (s *sorter) next(int) ([]value.Value, error) {
	if !s.sorted {
		if err := s.gather(); err != nil {
			return nil, err
		}
		s.memory.complete()
		sortFunc(s.ctx, s.records, strings.Compare)
		s.sorted = true
	}

	width := len(s.plan.names)
	count := min(batchRows, len(s.records), max(1, mostBatchValues/width))
	s.out = slices.Grow(s.out[:0], count*width)[:count*width]
	rests := make([][]byte, count)
	for i, record := range s.records[:count] {
		rests[i] = s.skipKeys([]byte(record))
	}

	for i := 0; i < width && count > 0; i++ {
		keycodec.DecodeEach(rests, s.plan.outputs[i].typeIn(s.plan.table), false, s.out[i:], width)
	}

	clear(s.records[:count])
	s.records = s.records[count:]
	return s.out, nil
}

func appendSortKeys(record []byte, row []value.Value, order []sortKey) []byte {
	for _, key := range order {
		switch {
		case !row[key.slot].IsNull():
			record = keycodec.Append(record, row[key.slot], key.descending)
		case key.nullsFirst:
			record = append(record, nullFirst)
		default:
			record = append(record, nullLast)
		}
	}

	return record
}

func (s *sorter) skipKeys(record []byte) []byte {
	for _, key := range s.plan.order {
		record = record[max(1, keycodec.Length(record, key.descending)):]
	}
	return record[keycodec.Length(record, false):]
}

// gather reads all the rows or, if they come sorted by the first keys, up to one
// that those keys alone put beyond LIMIT.
func (s *sorter) gather() error {
	var record []byte
	keep := s.plan.limit + s.plan.offset
	width := len(s.plan.outputs)
	given, rest := s.plan.order[:s.plan.presorted], s.plan.order[s.plan.presorted:]
	for arrival, want := 0, unlimited; ; {
		if len(given) > 0 {
			want = max(keep+1, arrival)
		}

		batch, err := s.from.next(want)
		if err != nil || len(batch) == 0 {
			return err
		}

		for ; len(batch) > 0; batch, arrival = batch[width:], arrival+1 {
			poll(s.ctx)
			full := len(s.records) == keep
			record = appendSortKeys(record[:0], batch, given)
			if full && string(record) > s.records[0] {
				return nil
			}

			record = keycodec.Append(appendSortKeys(record, batch, rest), value.NewInt(int64(arrival)), false)
			if full && string(record) > s.records[0] {
				continue
			}

			record = appendRowKey(record, batch[:len(s.plan.names)])
			if err := s.memory.spend(s.add(string(record), keep), "ORDER BY"); err != nil {
				return err
			}
		}
	}
}

// add returns by how many bytes the records have grown.
func (s *sorter) add(record string, keep int) int {
	if len(s.records) == keep {
		grown := len(record) - len(s.records[0])
		s.records[0] = record
		s.sink(0)
		return grown
	}

	s.records = append(s.records, record)
	if len(s.records) == keep { // from now on they are a heap
		for at := keep/2 - 1; at >= 0; at-- {
			s.sink(at)
		}
	}
	return len(record) + recordOverhead
}

func (s *sorter) sink(at int) {
	heap := s.records
	for child := 2*at + 1; child < len(heap); at, child = child, 2*child+1 {
		if child+1 < len(heap) && heap[child+1] > heap[child] {
			child++
		}
		if heap[child] < heap[at] {
			return
		}
		heap[at], heap[child] = heap[child], heap[at]
	}
}
