package pebblestore

import (
	"io"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/hibase-db/hibase/internal/store/pebblestore/packed"
)

// rowMerger folds the changes to one row, as reads and compactions meet them.
type rowMerger struct {
	first        []byte
	older, newer [][]byte // both lead away from first
}

func newRowMerger(_, value []byte) (pebble.ValueMerger, error) {
	return &rowMerger{first: slices.Clone(value)}, nil
}

func (m *rowMerger) MergeNewer(value []byte) error {
	m.newer = append(m.newer, slices.Clone(value))
	return nil
}

func (m *rowMerger) MergeOlder(value []byte) error {
	m.older = append(m.older, slices.Clone(value))
	return nil
}

func (m *rowMerger) Finish(bool) ([]byte, io.Closer, error) {
	if len(m.older)+len(m.newer) == 0 {
		return m.first, nil, nil
	}

	slices.Reverse(m.older)
	var b packed.Builder
	for _, row := range slices.Concat(m.older, [][]byte{m.first}, m.newer) {
		if err := b.AddRow(row); err != nil {
			return nil, nil, err
		}
	}
	return b.AppendTo(nil), nil, nil
}
