package hbase

import (
	"bytes"
	"context"
	"math"
	"slices"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

const maxBatchBytes = 2 << 20

// regionScan is one server-side scanner. After an error it can only be closed.
type regionScan struct {
	region *region
	// ranges overlap the region, and are read only by the first fetch.
	ranges []store.Range
	// open says that the server holds the scanner under id.
	open     bool
	id, call uint64
	// unfinished is a row whose other cells may follow.
	unfinished store.Row
	// filtered counts the rows that a filter left out in the latest fetch.
	filtered int64
}

// fetch fills b with whole rows, at most limit unless that is zero. The server
// closes the scanner when it reaches the limit or the end of the ranges, so a
// short scan takes one round trip. Only the latter counts as finished.
func (s *regionScan) fetch(ctx context.Context, scan *store.Scan, limit int, b *batch) (finished bool, err error) {
	e := newEncoder()
	if s.open {
		e.Uint(pb.ScanRequestScannerID, s.id)
	} else {
		e.region(s.region)
		e.Message(pb.ScanRequestScan, func() { s.encodeScan(e, scan) })
	}

	e.Uint(pb.ScanRequestNumberOfRows, math.MaxInt32)
	e.Uint(pb.ScanRequestNextCallSeq, s.call)
	e.Bool(pb.ScanRequestHandlesPartials, true) // Heartbeats, which keep a slow scan alive, need partial rows.
	e.Bool(pb.ScanRequestHandlesHeartbeats, true)
	if len(scan.Filter) > 0 {
		e.Bool(pb.ScanRequestTrackMetrics, true)
	}
	if limit > 0 {
		e.Uint(pb.ScanRequestLimitOfRows, uint64(min(limit, math.MaxInt32)))
	}

	s.call++
	body, err := e.sendTo(ctx, s.region, method("Scan"))
	if err != nil {
		return false, err
	}
	return s.decode(body, b)
}

func (s *regionScan) encodeScan(e *encoder, scan *store.Scan) {
	e.columns(pb.ScanColumn, scan.Columns)
	span := store.Range{Start: s.ranges[0].Start, Stop: s.ranges[len(s.ranges)-1].Stop}.Intersect(s.region.Range)
	from, to := span.Start, span.Stop
	if scan.Reverse {
		from, to = to, from
		e.Bool(pb.ScanReversed, true)
		e.Bool(pb.ScanLoadFamiliesOnDemand, false) // a server's default, which it refuses in reverse
	}

	e.Bytes(pb.ScanStartRow, from)
	e.Bytes(pb.ScanStopRow, to)
	e.Bool(pb.ScanIncludeStartRow, !scan.Reverse || len(from) == 0)
	e.Bool(pb.ScanIncludeStopRow, scan.Reverse && len(to) > 0)
	e.scanFilter(scan, s.ranges)

	e.Uint(pb.ScanMaxResultSize, maxBatchBytes)
	if scan.Bulk {
		e.Bool(pb.ScanCacheBlocks, false)
	} else {
		e.Uint(pb.ScanReadType, pb.PositionalRead)
	}
}

func (s *regionScan) decode(body wire.Body, b *batch) (finished bool, err error) {
	var (
		d                           wire.Decoder
		block                       = wire.Block(body.Cells)
		more                        = true
		moreInRegion, lastIsPartial bool
	)

	b.rows = b.rows[:0]
	b.cells = b.cells[:0]
	s.filtered = 0
	if s.unfinished.Key != nil {
		b.cells = append(b.cells, s.unfinished.Cells...)
		b.rows = append(b.rows, s.unfinished)
		s.unfinished = store.Row{}
		lastIsPartial = true
	}

	for f := range d.Fields(body.Message) {
		switch f.Num {
		case pb.ScanResponseCellsPerResult:
			if err := b.addPiece(&block, f.Uint); err != nil {
				return false, err
			}
		case pb.ScanResponseScannerID:
			s.id = f.Uint
		case pb.ScanResponseMoreResults:
			more = f.Uint != 0
		case pb.ScanResponseResults:
			return false, wire.ErrMalformed // Rows come inline only without a codec.
		case pb.ScanResponsePartialFlag:
			lastIsPartial = f.Uint != 0
		case pb.ScanResponseMoreResultsInRegion:
			moreInRegion = f.Uint != 0
		case pb.ScanResponseMetrics:
			s.filtered = rowsFiltered(&d, f.Bytes)
		}
	}

	b.link()
	s.open = more && moreInRegion
	if last := len(b.rows) - 1; s.open && lastIsPartial && last >= 0 {
		s.unfinished = store.Row{Key: b.rows[last].Key, Cells: slices.Clone(b.rows[last].Cells)}
		b.rows = b.rows[:last]
	}
	return !moreInRegion || (!more && len(b.rows) == 0), d.Err
}

func rowsFiltered(d *wire.Decoder, metrics []byte) int64 {
	for metric := range d.Each(metrics, pb.ScanMetricsMetric) {
		if string(d.Bytes(metric, pb.PairName)) == "ROWS_FILTERED" {
			return int64(d.Uint(metric, pb.PairValue))
		}
	}
	return 0
}

// addPiece takes cells of one row, which may continue the last row.
func (b *batch) addPiece(block *wire.Block, count uint64) error {
	start := len(b.cells)
	key, cells, err := takeCells(b.cells, block, count)
	b.cells = cells
	if err != nil || count == 0 {
		return err
	}
	if len(key) == 0 {
		return wire.ErrMalformed
	}
	if last := len(b.rows) - 1; last >= 0 && bytes.Equal(b.rows[last].Key, key) {
		start -= len(b.rows[last].Cells)
		b.rows = b.rows[:last]
	}
	b.rows = append(b.rows, store.Row{Key: key, Cells: cells[start:]})
	return nil
}

// link points the rows at the cells' final place, which moves as they grow.
func (b *batch) link() {
	rest := b.cells
	for i := range b.rows {
		n := len(b.rows[i].Cells)
		b.rows[i].Cells, rest = rest[:n:n], rest[n:]
	}
}

// takeCells appends count cells of one row.
func takeCells(cells []store.Cell, block *wire.Block, count uint64) (key []byte, _ []store.Cell, err error) {
	if count > uint64(len(*block)/wire.MinCellSize) {
		return nil, cells, wire.ErrMalformed
	}
	start := len(cells)
	cells = slices.Grow(cells, int(count))[:start+int(count)]
	for i := start; i < len(cells) && err == nil; i++ {
		key, _, err = block.Next(&cells[i])
	}
	return key, cells, err
}

// close frees the scanner, if the server still holds it.
func (s *regionScan) close(ctx context.Context) {
	if !s.open {
		return
	}

	s.open = false
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeTimeout)
	defer cancel()

	e := newEncoder()
	e.Uint(pb.ScanRequestScannerID, s.id)
	e.Bool(pb.ScanRequestCloseScanner, true)
	_, _ = e.sendTo(ctx, s.region, method("Scan")) // Its lease ends it otherwise.
}
