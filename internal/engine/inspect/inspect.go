// Package inspect samples an HBase table and drafts the ATTACH statement for it.
// HBase stores no types, so each one is a guess, and a comment says from what.
package inspect

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/suggest"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// sampleRows are read from the two ends of up to sampleRegions regions.
	sampleRows    = 1000
	sampleRegions = 20
	// mostColumns bounds the sample of a table whose qualifiers are data.
	mostColumns = 200
	// longestValue is how much of a value is looked at.
	longestValue = 256
)

// Describe is the store's, with an error that names the tables that do exist.
func Describe(ctx context.Context, s store.Store, table string) (store.TableSpec, error) {
	spec, err := s.Describe(ctx, table)
	if !errors.Is(err, store.ErrNoTable) {
		return spec, err
	}

	known, err := s.Tables(ctx)
	if err != nil {
		return spec, err
	}
	known = slices.DeleteFunc(known, func(name string) bool { return strings.HasPrefix(name, schema.Namespace+":") })
	return spec, fault.Invalid(suggest.Unknown("HBase table", table, "", known))
}

// Statement returns an ATTACH statement for a table, with its guesses marked.
func Statement(ctx context.Context, s store.Store, table string) (string, error) {
	spec, err := Describe(ctx, s, table)
	if err != nil {
		return "", err
	}
	sample, err := takeSample(ctx, s, spec)
	if err != nil {
		return "", fmt.Errorf("sampling %s: %w", table, err)
	}
	return draft(spec, sample), nil
}

// place is where a column is kept.
type place struct{ family, qualifier string }

type sample struct {
	keys   [][]byte
	values map[place][][]byte
	// overflowed says that there were more than mostColumns.
	overflowed bool
}

func takeSample(ctx context.Context, s store.Store, spec store.TableSpec) (*sample, error) {
	taken := &sample{values: map[place][][]byte{}}
	seen := map[string]bool{}
	bounds := slices.Concat([][]byte{nil}, spec.Splits, [][]byte{nil})
	regions := min(len(bounds)-1, sampleRegions)
	for n := range 2 * regions {
		i := n / 2 * (len(bounds) - 1) / regions
		scan := store.Scan{
			Ranges:  []store.Range{{Start: bounds[i], Stop: bounds[i+1]}},
			Reverse: n%2 == 1, Limit: sampleRows / (2 * regions), Bulk: true,
		}

		err := store.EachBatch(ctx, s, spec.Name, scan, func(rows []store.Row) error {
			for _, row := range rows {
				if !seen[string(row.Key)] {
					seen[string(row.Key)] = true
					taken.add(row)
				}
			}
			return nil
		})

		if err != nil {
			return nil, err
		}
	}

	return taken, nil
}

func (s *sample) add(row store.Row) {
	s.keys = append(s.keys, bytes.Clone(row.Key))
	for _, cell := range row.Cells {
		at := place{string(cell.Family), string(cell.Qualifier)}
		if s.values[at] == nil && len(s.values) == mostColumns {
			s.overflowed = true
			continue
		}
		s.values[at] = append(s.values[at], bytes.Clone(head(cell.Value, longestValue)))
	}
}

func (s *sample) places() []place {
	return slices.SortedFunc(maps.Keys(s.values), func(a, b place) int {
		return cmp.Or(cmp.Compare(a.family, b.family), cmp.Compare(a.qualifier, b.qualifier))
	})
}
