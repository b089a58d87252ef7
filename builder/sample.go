package builder

import (
	"bytes"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// sampleProbes places in the table are read, sampleRows rows at each.
	sampleProbes = 64
	sampleRows   = 16
	// mostRegions bounds the regions that an index starts with; HBase splits them
	// further as they grow.
	mostRegions = 256
)

// Presplit returns region boundaries for a new index's table: about as many as the
// indexed table has, each holding an even share of a sample of its rows.
func Presplit(ctx context.Context, s store.Store, t *schema.Table, ix *schema.Index) ([][]byte, error) {
	spec, err := s.Describe(ctx, t.Source)
	if err != nil || len(spec.Splits) == 0 {
		return nil, err
	}

	bounds := slices.Concat([][]byte{nil}, spec.Splits, [][]byte{nil})
	regions := min(len(bounds)-1, mostRegions)
	var sample, splits [][]byte
	for n := range regions {
		i := n * (len(bounds) - 1) / regions
		keys, err := sampleRegion(ctx, s, t, ix, store.Range{Start: bounds[i], Stop: bounds[i+1]}, max(sampleProbes/regions, 1))
		if err != nil {
			return nil, err
		}
		sample = append(sample, keys...)
		if t.Attached != nil && i > 0 && n%2 == 0 {
			splits = append(splits, append([]byte{schema.RecordSection}, bounds[i]...))
		}
	}

	slices.SortFunc(sample, bytes.Compare)
	for n := 1; n < regions && len(sample) > 0; n++ {
		splits = append(splits, sample[n*len(sample)/regions])
	}

	const longestBound = 64
	for i, split := range splits {
		splits[i] = split[:min(len(split), longestBound)]
	}
	slices.SortFunc(splits, bytes.Compare)
	return slices.CompactFunc(splits, bytes.Equal), nil
}

// sampleRegion returns the entry keys of a few rows from each of some places.
func sampleRegion(ctx context.Context, s store.Store, t *schema.Table, ix *schema.Index, r store.Range, probes int) (keys [][]byte, err error) {
	reader := t.NewReader(ix.Needs(t))
	row := t.NewRow()
	space, err := measureKeyspace(ctx, s, t.Source, r, reader.Fetch)
	for probe := 0; space != nil && err == nil && probe < probes; probe++ {
		from := r.Intersect(store.Range{Start: space.key(float64(probe) / float64(probes))})
		if from.Empty() {
			continue
		}

		scan := store.Scan{Ranges: []store.Range{from}, Columns: reader.Fetch, Limit: sampleRows}
		err = store.EachBatch(ctx, s, t.Source, scan, func(rows []store.Row) error {
			for _, stored := range rows {
				if reader.Decode(stored, row) {
					keys = append(keys, ix.AppendEntryKey(nil, row, stored.Key))
				}
			}
			return nil
		})
	}

	return keys, err
}
