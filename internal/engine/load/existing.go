package load

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine/rowbatch"
	"github.com/hibase-db/hibase/valuetable"
)

func isInvalid(err error) bool { return errors.Is(err, fault.ErrInvalid) }

// extend loads a table that is in use. A row that is already there as it is given
// counts as loaded, so an interrupted load can be run again.
func (r *run) extend(ctx context.Context) (err error) {
	if r.numbered {
		err = r.chooseBase(ctx)
	}

	// Unless bad rows are set aside, one must stop the load before its first write.
	if err == nil && r.Reject == nil {
		err = r.pass(ctx, func(input *inputBatch) error { return r.merge(ctx, input, false) })
	}
	if err != nil {
		return fmt.Errorf("%w; nothing was imported", err)
	}

	r.Result = Result{}
	if err := r.pass(ctx, func(input *inputBatch) error { return r.merge(ctx, input, true) }); err != nil {
		return rowbatch.Partly(err, r.Result.Rows)
	}

	// Nodes would repartition the sets as queries met them; doing it now spares them.
	redrawing := valuetable.Redrawing{Layouts: r.Layouts, Catalog: r.Catalog}
	for _, ix := range r.table.Indexes {
		if ix.State == schema.Ready && r.Result.Rows > max(ix.Layout.Rows/2, rowbatch.MostRows) {
			if err := redrawing.Redraw(ctx, ix.ID, nil); err != nil {
				r.Logger.Warn("sets not repartitioned", "index", ix.Name, "cause", err)
			}
		}
	}
	return nil
}

// merge writes a batch's new rows, or only finds its bad ones.
func (r *run) merge(ctx context.Context, input *inputBatch, write bool) error {
	t := r.table
	faults := make([]error, len(input.Values))
	there := make([]bool, len(input.Values))
	for i, row := range input.Values {
		faults[i] = index.CheckRow(t, input.Keys[i], row)
	}

	first := 0
	edit := func(i int, old []value.Value) ([]value.Value, bool, error) {
		i += first
		row := input.Values[i]
		there[i] = old != nil
		if there[i] && slices.ContainsFunc(r.columns, func(c int) bool { return old[c] != row[c] }) {
			faults[i] = rowbatch.DuplicateKey(t, row, "is already there with other values")
		}
		return row, faults[i] == nil && !there[i], nil
	}

	for _, batch := range input.Batches() {
		var written int64
		var err error
		if write {
			written, err = r.Writer.Write(ctx, t, batch.Keys, edit)
		} else {
			err = r.Writer.Check(ctx, t, batch.Keys, edit)
		}

		r.Result.Rows += written
		first += len(batch.Keys)
		if err != nil {
			return err
		}
	}

	for i, cause := range faults {
		if cause != nil {
			if err := r.refuse(input, input.places[i], cause); err != nil {
				return err
			}
		} else if there[i] {
			r.Unchanged++
		}
	}

	if write {
		r.report()
	}
	return nil
}
