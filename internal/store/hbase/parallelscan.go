package hbase

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

const (
	// scanLanes is how many parts of a scan are read at once.
	scanLanes = 4
	// A table with fewer regions than lanes has them cut into this many parts in
	// all. The cuts are guesses, and spare parts even out the lanes' work.
	guessedParts = 2 * scanLanes
	// A region with fewer rows than largeRegionRows is not worth cutting.
	largeRegionRows = 500
	probeTimeout    = 200 * time.Millisecond
)

// parallelScanner reads the parts of an unordered scan side by side. Each part
// has an ordinary scanner, which follows its keys through splits and moves.
type parallelScanner struct {
	// whole is the scan. It reads by itself if it turns out to have one part.
	whole   *scanner
	started bool

	// fetched is closed when every lane has ended.
	fetched chan fetched
	stop    chan struct{}
	cancel  context.CancelFunc
	lent    *batch
	err     error
}

func (p *parallelScanner) Next() ([]store.Row, error) {
	if !p.started {
		p.started = true
		p.start()
	}
	if p.fetched == nil {
		return p.whole.Next()
	}

	if p.lent != nil {
		batches.Put(p.lent)
		p.lent = nil
	}

	for p.err == nil {
		next, open := <-p.fetched
		next.report(p.whole.scan.Filtered)
		p.lent, p.err = next.batch, next.err
		if p.lent != nil {
			return p.lent.rows, nil
		}
		if !open {
			break
		}
	}
	return nil, p.err
}

func (p *parallelScanner) start() {
	parts := p.whole.parts()
	if len(parts) < 2 {
		return
	}

	waiting := make(chan []store.Range, len(parts))
	for _, part := range parts {
		waiting <- part
	}
	close(waiting)

	var ctx context.Context
	ctx, p.cancel = context.WithCancel(p.whole.ctx)
	p.fetched = make(chan fetched)
	p.stop = make(chan struct{})

	var lanes sync.WaitGroup
	for range min(scanLanes, len(parts)) {
		lanes.Go(func() {
			for part := range waiting {
				if !p.read(ctx, part) {
					return
				}
			}
		})
	}

	go func() {
		lanes.Wait()
		close(p.fetched)
	}()
}

// read passes on the batches of one part, and reports whether to go on.
func (p *parallelScanner) read(ctx context.Context, part []store.Range) bool {
	s := &scanner{ctx: ctx, client: p.whole.client, table: p.whole.table, scan: p.whole.scan}
	s.scan.Ranges = part
	defer s.Close()

	for {
		next := s.fetch()
		select {
		case p.fetched <- next:
		case <-p.stop:
			return false
		}
		if next.batch == nil {
			return next.err == nil
		}
	}
}

func (p *parallelScanner) Close() {
	p.started = true
	if p.fetched != nil {
		close(p.stop)
		impatience := time.AfterFunc(finishTimeout, p.cancel)
		for range p.fetched {
		}

		impatience.Stop()
		p.cancel()
		p.fetched = nil
	}
	p.whole.Close()
}

// parts cuts the scan's ranges where regions begin, and within large regions if
// there are few. The cuts need not be right, so a failure here only makes fewer.
func (s *scanner) parts() [][]store.Range {
	var regions []*region
	router := s.client.router(s.table)
	for rest := s.scan.Ranges; len(rest) > 0; {
		r, err := router.find(s.ctx, rest[0].Start, false)
		if err != nil {
			return nil
		}
		regions = append(regions, r)
		rest = rangesFrom(slices.Clone(rest), r.Stop)
	}

	var cuts [][]byte
	for i, r := range regions {
		if i > 0 {
			cuts = append(cuts, r.Start)
		}
		if len(regions) < scanLanes && covers(s.scan.Ranges, r.Range) {
			cuts = append(cuts, s.guessCuts(r.Range, guessedParts/len(regions))...)
		}
	}

	var parts [][]store.Range
	rest := s.scan.Ranges
	for _, cut := range cuts {
		parts = append(parts, rangesBelow(slices.Clone(rest), cut))
		rest = rangesFrom(slices.Clone(rest), cut)
	}
	return slices.DeleteFunc(append(parts, rest), func(part []store.Range) bool { return len(part) == 0 })
}

func covers(ranges []store.Range, whole store.Range) bool {
	return slices.ContainsFunc(ranges, func(r store.Range) bool {
		common := r.Intersect(whole)
		return bytes.Equal(common.Start, whole.Start) && bytes.Equal(common.Stop, whole.Stop)
	})
}

// guessCuts returns keys that divide a large region into count equal parts, if
// its keys are spread evenly between the first and the last.
func (s *scanner) guessCuts(r store.Range, count int) [][]byte {
	ctx, cancel := context.WithTimeout(s.ctx, probeTimeout)
	defer cancel()

	// keyAt returns the key of the row that is so far from one end, or nil.
	keyAt := func(distance int, reverse bool) (key []byte) {
		probe := store.Scan{Ranges: []store.Range{r}, Columns: s.scan.Columns, KeysOnly: true, Limit: distance, Reverse: reverse}
		err := store.EachBatch(ctx, s.client, s.table, probe, func(rows []store.Row) error {
			distance -= len(rows)
			key = rows[len(rows)-1].Key
			return nil
		})
		if err != nil || distance > 0 {
			return nil
		}
		return key
	}

	low := keyAt(largeRegionRows, false)
	if low == nil {
		return nil
	}
	return keysBetween(low, keyAt(1, true), count)
}

// keysBetween returns ascending keys at even steps from low to high, for count parts.
func keysBetween(low, high []byte, count int) (keys [][]byte) {
	common := 0
	for common < min(len(low), len(high)) && low[common] == high[common] {
		common++
	}

	// The eight bytes after the common prefix are read as a number.
	number := func(key []byte) uint64 {
		var padded [8]byte
		copy(padded[:], key[common:])
		return binary.BigEndian.Uint64(padded[:])
	}
	if number(high) < number(low) || common+8 > store.MaxKeySize {
		return nil
	}

	stride := (number(high) - number(low)) / uint64(count)
	for i := 1; i < count && stride > 0; i++ {
		keys = append(keys, binary.BigEndian.AppendUint64(bytes.Clone(low[:common]), number(low)+uint64(i)*stride))
	}
	return keys
}
