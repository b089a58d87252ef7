package hbase

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

const (
	// A scan with FirstBatch asks for batchGrowth times more rows at each step,
	// and is taken for a long one beyond longestSmallBatch.
	batchGrowth       = 4
	longestSmallBatch = 4096
	// Close waits finishTimeout for a call in flight and closeTimeout for its own.
	// Both are short, because a server drops a forgotten scanner anyway.
	finishTimeout = 250 * time.Millisecond
	closeTimeout  = 500 * time.Millisecond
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

	lent *batch
	// ahead is set while a goroutine prefetches; that one then owns the above.
	ahead  chan fetched
	cancel context.CancelFunc
	err    error
}

type fetched struct {
	batch *batch
	// filtered counts the rows that a filter left out on the way.
	filtered int64
	err      error
}

func (f fetched) report(filtered *int64) {
	if filtered != nil {
		*filtered += f.filtered
	}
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

	// A caller that may stop early would pay for all that is read ahead.
	s := &scanner{ctx: ctx, client: c, table: table, scan: scan}
	if scan.Unordered && scan.Limit == 0 && scan.FirstBatch == 0 {
		return &parallelScanner{whole: s}
	}
	return s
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

	room := make(arena, 0, size)
	for i, r := range scan.Ranges {
		scan.Ranges[i] = store.Range{Start: room.keep(r.Start), Stop: room.keep(r.Stop)}
	}

	for i, c := range scan.Columns {
		scan.Columns[i].Family = room.keep(c.Family)
		scan.Columns[i].Qualifier = room.keep(c.Qualifier)
	}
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

	next.report(s.scan.Filtered)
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
func (s *scanner) fetch() (next fetched) {
	b := batches.Get().(*batch)
	b.rows = b.rows[:0]
	for len(b.rows) == 0 && len(s.scan.Ranges) > 0 {
		if next.err = s.client.retry(s.ctx, func() error { return s.step(b) }); next.err != nil {
			return next
		}
		next.filtered += s.current.filtered
	}

	if len(b.rows) == 0 {
		batches.Put(b)
	} else {
		next.batch = b
	}
	return next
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

	switch r := s.current.region; {
	case finished && s.scan.Reverse:
		s.scan.Ranges = rangesBelow(s.scan.Ranges, r.Start)
	case finished:
		s.scan.Ranges = rangesFrom(s.scan.Ranges, r.Stop)
	case len(b.rows) > 0 && s.scan.Reverse:
		s.scan.Ranges = rangesBelow(s.scan.Ranges, b.rows[len(b.rows)-1].Key)
	case len(b.rows) > 0:
		next, _ := shorten(store.After(b.rows[len(b.rows)-1].Key))
		s.scan.Ranges = rangesFrom(s.scan.Ranges, next)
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
		case <-time.After(finishTimeout):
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
