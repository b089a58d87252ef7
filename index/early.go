package index

import (
	"context"
	"errors"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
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
	if ix.State != schema.Building {
		return false, nil
	}
	if _, known := w.planned.Load(ix.ID); known {
		return false, nil
	}

	var rows []store.Row
	err := w.Catalog.Promptly(ctx, func(ctx context.Context) (err error) {
		rows, err = w.Store.Get(ctx, catalog.Table, [][]byte{catalog.Build.Prefix(ix.ID)}, nil)
		return err
	})
	switch {
	case errors.Is(err, catalog.ErrUnreachable):
		return true, nil // a pending entry is never wrong
	case err != nil || len(rows[0].Cells) == 0:
		return true, err
	}

	w.planned.Store(ix.ID, true)
	return false, nil
}
