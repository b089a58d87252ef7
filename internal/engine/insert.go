package engine

import (
	"context"
	"fmt"
	"slices"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// A batch of writes ends at either limit.
const (
	batchRows  = 2000
	batchBytes = 4 << 20
)

// keyedRows are rows with distinct keys.
type keyedRows struct {
	keys [][]byte
	rows [][]value.Value
}

func (k *keyedRows) add(key []byte, row []value.Value) {
	k.keys = append(k.keys, key)
	k.rows = append(k.rows, row)
}

func (k *keyedRows) batches() (batches []keyedRows) {
	start, size := 0, 0
	for i, row := range k.rows {
		size += rowSize(row)
		if i+1-start == batchRows || size >= batchBytes || i+1 == len(k.rows) {
			batches = append(batches, keyedRows{k.keys[start : i+1], k.rows[start : i+1]})
			start = i + 1
			size = 0
		}
	}

	return batches
}

func rowSize(row []value.Value) (size int) {
	const perCell = 32
	for i := range row {
		size += len(row[i].Text()) + perCell
	}
	return size
}

// convert returns v as a value of a column.
func convert(t *schema.Table, column int, v value.Value) (value.Value, error) {
	c := &t.Columns[column]
	v, err := value.Convert(v, c.Type)
	if err != nil {
		return v, fault.Invalidf("column %q of %s: %w", c.Name, t.Name, err)
	}
	return v, nil
}

func duplicateKey(t *schema.Table, row []value.Value, where string) error {
	return fault.Invalidf("duplicate key in %s: %s %s", t.Name, t.DescribeKey(row), where)
}

func (e *Engine) insert(ctx context.Context, s *sql.Insert, params []value.Value) (affected int64, err error) {
	t, err := e.table(ctx, s.Table)
	if err != nil {
		return 0, err
	}

	columns := t.All()
	if len(s.Columns) > 0 {
		if columns, err = t.Resolve(s.Columns); err != nil {
			return 0, fault.Invalid(err)
		}
	}

	all, err := bindRows(t, columns, s, params)
	if err != nil {
		return 0, err
	}

	editOf := func(batch keyedRows) index.Edit {
		return func(i int, old []value.Value) ([]value.Value, bool, error) {
			switch row := batch.rows[i]; {
			case old == nil:
				return row, true, nil
			case !s.Upsert:
				return nil, false, duplicateKey(t, row, "is already there")
			default:
				return overlay(old, columns, row), true, nil
			}
		}
	}

	batches := all.batches()
	// Write checks its own batch, so only the later ones need checking beforehand.
	for _, batch := range batches[1:] {
		if err := e.Writer.Check(ctx, t, batch.keys, editOf(batch)); err != nil {
			return 0, err
		}
	}

	for _, batch := range batches {
		written, err := e.Writer.Write(ctx, t, batch.keys, editOf(batch))
		affected += written
		if err != nil {
			return affected, partly(err, affected)
		}
	}
	return int64(len(s.Rows)), nil
}

// partly adds to a failure what was done before it.
func partly(err error, written int64) error {
	if err == nil || written == 0 {
		return err
	}
	return fmt.Errorf("%w (rows written before that: %d)", err, written)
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
func bindRows(t *schema.Table, columns []int, s *sql.Insert, params []value.Value) (all keyedRows, err error) {
	places := make(map[string]int, len(s.Rows))
	for _, operands := range s.Rows {
		if len(operands) != len(columns) {
			return all, fault.Invalidf("a row has %d values for the %d columns of %s that are being written", len(operands), len(columns), t.Name)
		}

		row := t.NewRow()
		for i, column := range columns {
			if row[column], err = convert(t, column, operands[i].Resolve(params)); err != nil {
				return all, err
			}
		}

		key, err := t.AppendKey(nil, row)
		if err != nil {
			return all, fault.Invalid(err)
		}

		switch place, met := places[string(key)]; {
		case !met:
			places[string(key)] = len(all.keys)
			all.add(key, row)
		case s.Upsert:
			all.rows[place] = row
		default:
			return all, duplicateKey(t, row, "comes twice in the statement")
		}
	}

	return all, nil
}
