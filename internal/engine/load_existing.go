package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/valuetable"
)

func isInvalid(err error) bool { return errors.Is(err, fault.ErrInvalid) }

// extend loads a table that is in use. A row that is already there as it is given
// counts as loaded, so an interrupted load can be run again.
func (l *loader) extend(ctx context.Context) (err error) {
	if l.numbered {
		err = l.chooseBase(ctx)
	}
	if err == nil && l.Reject == nil {
		err = l.pass(ctx, func(a *arrival) error { return l.merge(ctx, a, false) })
	}
	if err != nil {
		return fmt.Errorf("%w; nothing was imported", err)
	}

	l.Loaded = Loaded{}
	if err := l.pass(ctx, func(a *arrival) error { return l.merge(ctx, a, true) }); err != nil {
		return partly(err, l.Loaded.Rows)
	}

	// Nodes would redraw the sets as queries met them; doing it now spares those queries.
	redrawing := valuetable.Redrawing{Layouts: l.layouts, Catalog: l.Catalog}
	for _, ix := range l.table.Indexes {
		if ix.State == schema.Ready && l.Loaded.Rows > max(ix.Layout.Rows/2, batchRows) {
			if err := redrawing.Redraw(ctx, ix.ID, nil); err != nil {
				l.Logger.Warn("sets not redrawn", "index", ix.Name, "cause", err)
			}
		}
	}
	return nil
}

// merge writes a batch's new rows, or only finds its bad ones.
func (l *loader) merge(ctx context.Context, a *arrival, write bool) error {
	t := l.table
	faults := make([]error, len(a.rows))
	there := make([]bool, len(a.rows))
	for i, row := range a.rows {
		faults[i] = index.CheckRow(t, a.keys[i], row)
	}

	first := 0
	edit := func(i int, old []value.Value) ([]value.Value, bool, error) {
		i += first
		row := a.rows[i]
		there[i] = old != nil
		if there[i] && slices.ContainsFunc(l.columns, func(c int) bool { return old[c] != row[c] }) {
			faults[i] = duplicateKey(t, row, "is already there with other values")
		}
		return row, faults[i] == nil && !there[i], nil
	}

	for _, batch := range a.batches() {
		var written int64
		var err error
		if write {
			written, err = l.Writer.Write(ctx, t, batch.keys, edit)
		} else {
			err = l.Writer.Check(ctx, t, batch.keys, edit)
		}

		l.Loaded.Rows += written
		first += len(batch.keys)
		if err != nil {
			return err
		}
	}

	for i, cause := range faults {
		if cause != nil {
			if err := l.refuse(a, a.places[i], cause); err != nil {
				return err
			}
		} else if there[i] {
			l.Unchanged++
		}
	}

	if write {
		l.report()
	}
	return nil
}
