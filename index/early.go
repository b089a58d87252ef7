package index

import (
	"context"
	"errors"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
)

// early reports whether some process may not know of an index yet. No entry in it
// may be verified until all do:
//
//	writer 1: knows the index, sets a = 1, and verifies that entry
//	writer 2: does not, and sets a = 2
//	build:    adds the entry for a = 2, and never hears of the other
//
// A build stores its plan once the index has spread, and scans only after that.
func (w *Writer) early(ctx context.Context, ix *schema.Index) (bool, error) {
	if w.knownToAll(ix) {
		return false, nil
	}

	rows, err := w.Store.Get(ctx, catalog.Table, [][]byte{catalog.Build.Prefix(ix.ID)}, nil)
	if err != nil || len(rows[0].Cells) == 0 {
		return true, err
	}

	w.planned.Store(ix.ID, true)
	return false, nil
}

// mayBeEarly is early for a caller that only leaves entries pending, which is never wrong.
// So it need not wait for a catalog that is out of reach. One that would leave its rows to
// the build must know.
func (w *Writer) mayBeEarly(ctx context.Context, ix *schema.Index) (early bool, err error) {
	if w.knownToAll(ix) {
		return false, nil
	}

	err = w.Catalog.Promptly(ctx, func(ctx context.Context) (err error) {
		early, err = w.early(ctx, ix)
		return err
	})
	if errors.Is(err, catalog.ErrUnreachable) {
		return true, nil
	}
	return early, err
}

func (w *Writer) knownToAll(ix *schema.Index) bool {
	if ix.State != schema.Building {
		return true
	}
	_, planned := w.planned.Load(ix.ID)
	return planned
}
