package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine/rowbatch"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/query"
)

// rewrite is an UPDATE or a DELETE.
type rewrite struct {
	table  *schema.Table
	where  *sql.Expr
	params []value.Value
	// change returns what a matching row becomes, or nil to delete it.
	change func(old []value.Value) []value.Value
	// sets are the columns that change assigns; none means that it deletes.
	sets []int
	// mayNotFit says that some rows could be refused and others not.
	mayNotFit bool
}

func (e *Engine) update(ctx context.Context, s *sql.Update, params []value.Value) (int64, error) {
	t, err := e.freshTable(ctx, s.Table)
	if err != nil {
		return 0, err
	}

	names := make([]string, len(s.Set))
	for i, assignment := range s.Set {
		names[i] = assignment.Column
	}

	columns, err := t.Resolve(names)
	if err != nil {
		return 0, fault.Invalid(err)
	}

	values := t.NewRow()
	r := rewrite{table: t, where: s.Where, params: params, sets: columns, change: func(old []value.Value) []value.Value { return overlay(old, columns, values) }}
	for i, column := range columns {
		if t.InKey(column) {
			return 0, fault.Invalidf("column %q is in the primary key of %s, which UPDATE cannot change; DELETE the row and INSERT another", names[i], t.Name)
		}
		if values[column], err = rowbatch.Convert(t, column, s.Set[i].Value.Resolve(params)); err != nil {
			return 0, err
		}
		indexed := slices.ContainsFunc(t.Indexes, func(ix *schema.Index) bool { return ix.Covers(t, column) })
		r.mayNotFit = r.mayNotFit || t.Attached != nil || (values[column].Type().Bytewise() && (indexed || len(values[column].Text()) > rowbatch.MostBytes))
	}

	return e.rewrite(ctx, r)
}

func (e *Engine) deleteRows(ctx context.Context, s *sql.Delete, params []value.Value) (int64, error) {
	t, err := e.freshTable(ctx, s.Table)
	if err != nil {
		return 0, err
	}
	return e.rewrite(ctx, rewrite{table: t, where: s.Where, params: params, change: func([]value.Value) []value.Value { return nil }})
}

var errManyBatches = errors.New("more than one batch")

func (e *Engine) rewrite(ctx context.Context, r rewrite) (affected int64, err error) {
	matcher, err := query.BindMatcher(ctx, r.table, r.where, r.params)
	if err != nil {
		return 0, fault.InvalidUnlessEnded(ctx, err)
	}

	// The row may have changed since it was found.
	edit := func(_ int, old []value.Value) ([]value.Value, bool, error) {
		if old == nil {
			return nil, false, nil
		}
		if matches, err := matcher.Matches(ctx, old); !matches {
			return nil, false, err
		}
		return r.change(old), true, nil
	}

	footprint := index.Footprint{Reads: matcher.Columns(), Sets: r.sets, Deletes: r.sets == nil}
	size := max(rowbatch.MostBytes/max(rowbatch.Size(r.change(r.table.NewRow())), 1), 1)
	eachBatch := func(visit func(keys [][]byte) error) error {
		return query.Keys(ctx, (*source)(e), r.table, r.where, r.params, e.queryOptions(), &query.Stats{}, func(keys [][]byte) error {
			for batch := range slices.Chunk(keys, size) {
				if err := visit(batch); err != nil {
					return err
				}
			}
			return nil
		})
	}

	write := func(keys [][]byte) error {
		written, err := e.Writer.WriteWithin(ctx, r.table, keys, edit, footprint)
		affected += written
		return err
	}

	if r.mayNotFit {
		var only [][]byte
		err = eachBatch(func(keys [][]byte) error {
			if only != nil {
				return errManyBatches
			}
			only = slices.Clone(keys)
			return nil
		})

		if err == nil && only != nil {
			err = write(only)
		}
		if !errors.Is(err, errManyBatches) {
			return affected, rowbatch.Partly(err, affected)
		}
		if err := eachBatch(func(keys [][]byte) error { return e.Writer.CheckWithin(ctx, r.table, keys, edit, footprint) }); err != nil {
			return 0, err
		}
	}
	err = eachBatch(write)
	return affected, rowbatch.Partly(err, affected)
}
