package engine

import (
	"context"
	"slices"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine/rowbatch"
	"github.com/hibase-db/hibase/internal/sql"
)

func (e *Engine) insert(ctx context.Context, s *sql.Insert, params []value.Value) (affected int64, err error) {
	t, err := e.Catalog.FindTable(ctx, s.Table)
	if err != nil {
		return 0, err
	}

	columns := t.All()
	if len(s.Columns) > 0 {
		if columns, err = t.Resolve(s.Columns); err != nil {
			return 0, fault.Invalid(err)
		}
	}

	all, err := bindRows(ctx, t, columns, s, params)
	if err != nil {
		return 0, err
	}

	editOf := func(batch rowbatch.Rows) index.Edit {
		return func(i int, old []value.Value) ([]value.Value, bool, error) {
			switch row := batch.Values[i]; {
			case old == nil:
				return row, true, nil
			case !s.Upsert:
				return nil, false, rowbatch.DuplicateKey(t, row, "is already there")
			default:
				return overlay(old, columns, row), true, nil
			}
		}
	}

	footprint := index.Footprint{Sets: columns, Inserts: !s.Upsert}
	batches := all.Batches()
	// Write checks its own batch, so only the later ones need checking beforehand.
	for _, batch := range batches[1:] {
		if err := e.Writer.CheckWithin(ctx, t, batch.Keys, editOf(batch), footprint); err != nil {
			return 0, err
		}
	}

	for _, batch := range batches {
		written, err := e.Writer.WriteWithin(ctx, t, batch.Keys, editOf(batch), footprint)
		affected += written
		if err != nil {
			return affected, rowbatch.Partly(err, affected)
		}
	}
	return int64(len(s.Rows)), nil
}

// overlay returns old with the given columns taken from row.
func overlay(old []value.Value, columns []int, row []value.Value) []value.Value {
	merged := slices.Clone(old)
	for _, column := range columns {
		merged[column] = row[column]
	}
	return merged
}

// bindRows returns a statement's rows. Of an UPSERT's rows with one key, the last stands.
func bindRows(ctx context.Context, t *schema.Table, columns []int, s *sql.Insert, params []value.Value) (all rowbatch.Rows, err error) {
	places := make(map[string]int, len(s.Rows))
	for _, operands := range s.Rows {
		if err := ctx.Err(); err != nil {
			return all, err
		}
		if len(operands) != len(columns) {
			return all, fault.Invalidf("a row has %d values for the %d columns of %s that are being written", len(operands), len(columns), t.Name)
		}

		row := t.NewRow()
		for i, column := range columns {
			if row[column], err = rowbatch.Convert(t, column, operands[i].Resolve(params)); err != nil {
				return all, err
			}
		}

		key, err := t.AppendKey(nil, row)
		if err != nil {
			return all, fault.Invalid(err)
		}

		switch place, met := places[string(key)]; {
		case !met:
			places[string(key)] = len(all.Keys)
			all.Add(key, row)
		case s.Upsert:
			all.Values[place] = row
		default:
			return all, rowbatch.DuplicateKey(t, row, "comes twice in the statement")
		}
	}

	return all, nil
}
