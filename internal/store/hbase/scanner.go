package hbase

import (
	"bytes"
	"context"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

const (
	// A scan with FirstBatch asks for batchGrowth times more rows at each step,
	// and is taken for a long one beyond longestSmallBatch.
	batchGrowth       = 4
	longestSmallBatch = 4096
	// closeTimeout is short because a server drops a forgotten scanner anyway.
	closeTimeout = 2 * time.Second
)

// batch holds rows whose cells lie in one slice.
type batch struct {
	rows  []store.Row
	cells []store.Cell
}

var batches = sync.Pool{New: func() any { return new(batch) }}

// scanner walks the regions. After any failure it opens a new server-side
// scanner on the ranges that are left, so it never repeats or skips a row.
type scanner struct {
	ctx    context.Context
	client *Client
	table  string
	// scan.Ranges is what has not been read; Limit and FirstBatch count down
	// and up along with it.
	scan    store.Scan
	current regionScan
	// filtered counts the rows left out that Next has yet to report.
	filtered int64

	lent *batch
	// ahead is set while a goroutine prefetches; that one then owns the above.
	ahead  chan fetched
	cancel context.CancelFunc
	err    error
}

type fetched struct {
	batch *batch
	err   error
}

// Scan implements store.Store.
func (c *Client) Scan(ctx context.Context, table string, scan store.Scan) store.Scanner {
	scan.Ranges = normalize(scan.Ranges)
	scan.Columns = slices.Clone(scan.Columns)
	scan.KeysOnly = scan.KeysOnly && len(scan.Filter) == 0
	scan.Filter = scan.UsableFilter()
	copyBytes(&scan)
	scan.Limit = max(scan.Limit, 0)
	scan.FirstBatch = max(scan.FirstBatch, 0)
	return &scanner{ctx: ctx, client: c, table: table, scan: scan}
}

// copyBytes moves the bounds and names to one buffer that the caller cannot change.
func copyBytes(scan *store.Scan) {
	size := 0
	for _, r := range scan.Ranges {
		size += len(r.Start) + len(r.Stop)
	}

	for _, c := range scan.Columns {
		size += len(c.Family) + len(c.Qualifier)
	}

	buffer := make([]byte, 0, size)
	keep := func(b []byte) []byte {
		buffer = append(buffer, b...)
		return slices.Clip(buffer[len(buffer)-len(b):])
	}

	for i, r := range scan.Ranges {
		scan.Ranges[i] = store.Range{Start: keep(r.Start), Stop: keep(r.Stop)}
	}

	for i, c := range scan.Columns {
		scan.Columns[i].Family = keep(c.Family)
		scan.Columns[i].Qualifier = keep(c.Qualifier)
	}
}

// normalize returns a copy in which no ranges touch and HBase accepts every bound.
func normalize(ranges []store.Range) []store.Range {
	if len(ranges) == 0 {
		return []store.Range{{}}
	}

	merged := make([]store.Range, 0, len(ranges))
	for _, r := range ranges {
		start, reachable := shorten(r.Start)
		r.Start = start
		r.Stop, _ = shorten(r.Stop)
		switch last := len(merged) - 1; {
		case !reachable || r.Empty():
		case last >= 0 && bytes.Equal(merged[last].Stop, r.Start):
			merged[last].Stop = r.Stop
		default:
			merged = append(merged, r)
		}
	}

	return merged
}

// shorten returns the least possible key that is not below bound, if any.
func shorten(bound []byte) ([]byte, bool) {
	if len(bound) <= store.MaxKeySize {
		return bound, true
	}
	key := store.PrefixEnd(bound[:store.MaxKeySize])
	return key, key != nil
}

func (s *scanner) Next() ([]store.Row, error) {
	if s.lent != nil {
		batches.Put(s.lent)
		s.lent = nil
	}
	if s.err != nil {
		return nil, s.err
	}

	var next fetched
	if s.ahead != nil {
		next = <-s.ahead
		s.ahead = nil
	} else {
		next = s.fetch()
	}

	if s.scan.Filtered != nil {
		*s.scan.Filtered += s.filtered
	}
	s.filtered = 0

	s.lent, s.err = next.batch, next.err
	if s.lent == nil {
		return nil, s.err
	}
	if len(s.scan.Ranges) > 0 && s.scan.FirstBatch == 0 {
		s.prefetch()
	}
	return s.lent.rows, nil
}

func (s *scanner) prefetch() {
	if s.cancel == nil {
		s.ctx, s.cancel = context.WithCancel(s.ctx)
	}
	ahead := make(chan fetched, 1)
	s.ahead = ahead
	go func() { ahead <- s.fetch() }()
}

// fetch returns some rows, or no batch at the end.
func (s *scanner) fetch() fetched {
	if len(s.scan.Ranges) == 0 {
		return fetched{}
	}

	b := batches.Get().(*batch)
	b.rows = b.rows[:0]
	for len(b.rows) == 0 {
		if len(s.scan.Ranges) == 0 {
			batches.Put(b)
			return fetched{}
		}
		if err := s.client.retry(s.ctx, func() error { return s.step(b) }); err != nil {
			return fetched{err: err}
		}
	}

	return fetched{batch: b}
}

// step makes one call.
func (s *scanner) step(b *batch) error {
	if !s.current.open {
		if err := s.aim(); err != nil {
			return err
		}
	}

	limit := s.scan.Limit
	if first := s.scan.FirstBatch; first > 0 && (limit == 0 || first < limit) {
		limit = first
	}

	finished, err := s.current.fetch(s.ctx, &s.scan, limit, b)
	if err != nil {
		b.rows = b.rows[:0]
		if s.ctx.Err() == nil {
			s.current.open = false
		}
		return err
	}

	s.filtered += s.current.filtered
	s.current.filtered = 0

	switch r := s.current.region; {
	case finished && s.scan.Reverse:
		s.keepBelow(r.Start)
	case finished:
		s.keepFrom(r.Stop)
	case len(b.rows) > 0 && s.scan.Reverse:
		s.keepBelow(b.rows[len(b.rows)-1].Key)
	case len(b.rows) > 0:
		next, _ := shorten(store.After(b.rows[len(b.rows)-1].Key))
		s.keepFrom(next)
	}
	s.count(b)
	return nil
}

// aim picks the next region and the ranges that lie in it.
func (s *scanner) aim() error {
	ranges := s.scan.Ranges
	key := ranges[0].Start
	if s.scan.Reverse {
		key = ranges[len(ranges)-1].Stop
	}

	router := s.client.router(s.table)
	r, err := router.find(s.ctx, key, s.scan.Reverse)
	if err != nil {
		return err
	}
	s.current = regionScan{region: r, ranges: ranges[endingBy(ranges, r.Start):startingBefore(ranges, r.Stop)]}
	return nil
}

// endingBy counts the ranges that lie wholly below key.
func endingBy(ranges []store.Range, key []byte) int {
	return sort.Search(len(ranges), func(i int) bool {
		return len(ranges[i].Stop) == 0 || bytes.Compare(ranges[i].Stop, key) > 0
	})
}

// startingBefore counts the ranges that reach below stop.
func startingBefore(ranges []store.Range, stop []byte) int {
	return sort.Search(len(ranges), func(i int) bool {
		return len(stop) > 0 && bytes.Compare(ranges[i].Start, stop) >= 0
	})
}

// keepFrom drops what lies below key; an empty key is the table's end.
func (s *scanner) keepFrom(key []byte) {
	ranges := s.scan.Ranges[endingBy(s.scan.Ranges, key):]
	if len(key) == 0 {
		ranges = nil
	}
	if len(ranges) > 0 {
		ranges[0] = ranges[0].Intersect(store.Range{Start: key})
	}
	s.scan.Ranges = ranges
}

// keepBelow drops key and what lies above; an empty key is the table's start.
func (s *scanner) keepBelow(key []byte) {
	ranges := s.scan.Ranges[:startingBefore(s.scan.Ranges, key)]
	if len(key) == 0 {
		ranges = nil
	}
	if last := len(ranges) - 1; last >= 0 {
		ranges[last] = ranges[last].Intersect(store.Range{Stop: key})
	}
	s.scan.Ranges = ranges
}

func (s *scanner) count(b *batch) {
	if s.scan.Limit > 0 {
		b.rows = b.rows[:min(len(b.rows), s.scan.Limit)]
		s.scan.Limit -= len(b.rows)
		if s.scan.Limit == 0 {
			s.scan.Ranges = nil
		}
	}

	if len(b.rows) > 0 {
		if s.scan.FirstBatch > longestSmallBatch/batchGrowth {
			s.scan.FirstBatch = 0
		}
		s.scan.FirstBatch *= batchGrowth
	}
}

func (s *scanner) Close() {
	if s.ahead != nil {
		// A call that opens a scanner is let finish, or its id would be lost.
		select {
		case <-s.ahead:
		case <-time.After(closeTimeout):
			s.cancel()
			<-s.ahead
		}
		s.ahead = nil
	}

	s.current.close(s.ctx)
	s.scan.Ranges = nil
	if s.cancel != nil {
		s.cancel()
	}
}
