package index

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

const (
	// A scan passes some ten rows in the time of one get. It is tried for at least
	// denseKeys, and goes on while it meets one of them in every denseSpan rows.
	denseKeys = 256
	denseSpan = 4
	probeRows = 64
	// denseFor bounds a scan through rows that are deleted, or lack the columns.
	denseFor = time.Second
)

// getDense is Store.Get, and faster for sorted keys that are neighbours in the
// table, as a backlog's often are. For others it costs one short scan more.
func getDense(ctx context.Context, s store.Store, table string, keys [][]byte, columns []store.Column) ([]store.Row, error) {
	if len(keys) < denseKeys || !slices.IsSortedFunc(keys, bytes.Compare) {
		return s.Get(ctx, table, keys, columns)
	}

	scanning, cancel := context.WithTimeout(ctx, denseFor)
	defer cancel()

	rows := make([]store.Row, 0, len(keys))
	for limit := probeRows; len(rows) < len(keys); limit = min(8*limit, denseSpan*len(keys)) {
		before := len(rows)
		scanned := 0
		span := store.Range{Start: keys[before], Stop: store.After(keys[len(keys)-1])}
		scan := store.Scan{Ranges: []store.Range{span}, Columns: columns, Limit: min(limit, denseSpan*(len(keys)-before))}
		err := store.EachBatch(scanning, s, table, scan, func(batch []store.Row) error {
			for _, row := range batch {
				for scanned++; len(rows) < len(keys) && bytes.Compare(keys[len(rows)], row.Key) <= 0; {
					found := store.Row{Key: keys[len(rows)]}
					if bytes.Equal(found.Key, row.Key) {
						found.Cells = slices.Clone(row.Cells)
					}
					rows = append(rows, found)
				}
			}

			return nil
		})

		// A scan that ended short of its limit has passed the remaining keys.
		for err == nil && scanned < scan.Limit && len(rows) < len(keys) {
			rows = append(rows, store.Row{Key: keys[len(rows)]})
		}

		// The keys are too far apart, or the scan too slow.
		if len(rows) < len(keys) && (err != nil || (len(rows)-before)*denseSpan < scanned) {
			rest, err := s.Get(ctx, table, keys[len(rows):], columns)
			return append(rows, rest...), err
		}
	}

	return rows, nil
}
