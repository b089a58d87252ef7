package engine

import (
	"context"
	"fmt"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/query"
)

func (e *Engine) queryOptions() query.Options {
	return query.Options{NoIndex: e.NoIndex, SortMemory: e.SortMemory}
}

func (e *Engine) plan(ctx context.Context, s *sql.Select, params []value.Value) (*query.Plan, error) {
	t, err := e.freshTable(ctx, s.Table)
	if err != nil {
		return nil, err
	}
	plan, err := query.NewPlan(ctx, (*source)(e), t, s, params, e.queryOptions())
	return plan, fault.Invalid(err)
}

func (e *Engine) selectRows(ctx context.Context, s *sql.Select, params []value.Value) (Result, error) {
	plan, err := e.plan(ctx, s, params)
	if err != nil {
		return Result{}, err
	}
	return Result{Columns: plan.Columns(), Cursor: plan.Run(ctx)}, nil
}

func (e *Engine) explain(ctx context.Context, s *sql.Explain, params []value.Value) (Result, error) {
	plan, err := e.plan(ctx, s.Select, params)
	if err != nil {
		return Result{}, err
	}

	answer := &fixedRows{}
	var measured []string
	if s.Analyze {
		// Running comes first: describing the plan reads value tables, which warms them.
		if measured, answer.stats, err = analyze(ctx, plan); err != nil {
			return Result{}, err
		}
	}

	lines, err := plan.Explain(ctx)
	if err != nil {
		return Result{}, err
	}
	answer.addText(append(lines, measured...)...)
	return Result{Columns: []string{"plan"}, Cursor: answer}, nil
}

func analyze(ctx context.Context, plan *query.Plan) (lines []string, stats query.Stats, err error) {
	start := time.Now()
	rows := 0
	cursor := plan.Run(ctx)
	defer cursor.Close()

	for {
		batch, err := cursor.Next()
		if err != nil {
			return nil, stats, err
		}
		if len(batch) == 0 {
			break
		}
		rows += len(batch) / len(plan.Columns())
	}

	stats = cursor.Stats()
	return []string{
		fmt.Sprintf("rows returned: %d", rows),
		fmt.Sprintf("cache hits: %d of %d sets, %d local", stats.CacheHits, stats.Sets, stats.LocalHits),
		fmt.Sprintf("store rows read: %d", stats.StoreRows),
		fmt.Sprintf("time: %v", time.Since(start).Round(time.Microsecond)),
	}, stats, nil
}

// fixedRows is an answer that is already complete.
type fixedRows struct {
	values []value.Value
	stats  query.Stats
}

func (f *fixedRows) addText(texts ...string) {
	for _, text := range texts {
		f.values = append(f.values, value.NewText(text))
	}
}

func (f *fixedRows) Next() (batch []value.Value, err error) {
	batch = f.values
	f.values = nil
	return batch, nil
}

func (f *fixedRows) Stats() query.Stats { return f.stats }

func (f *fixedRows) Close() {}
