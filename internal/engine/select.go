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
	return query.Options{NoIndex: e.NoIndex, SortMemory: e.SortMemory, NoRowCache: e.NoCache}
}

func (e *Engine) plan(ctx context.Context, s *sql.Select, params []value.Value) (*query.Plan, error) {
	t, err := e.freshTable(ctx, s.Table)
	if err != nil {
		return nil, err
	}
	plan, err := query.NewPlan(ctx, (*source)(e), t, s, params, e.queryOptions())
	return plan, fault.InvalidUnlessEnded(ctx, err)
}

func (e *Engine) selectRows(ctx context.Context, s *sql.Select, params []value.Value) (Result, error) {
	plan, err := e.plan(ctx, s, params)
	if err != nil {
		return Result{}, err
	}
	return Result{Columns: plan.Columns(), Cursor: plan.Run(ctx)}, nil
}

// preparedSelect is a SELECT that keeps its plan between runs where it can.
type preparedSelect struct {
	*sql.Select
	plans *query.Prepared
}

// Prepare returns a form of a statement that this engine runs faster, if there is one.
func (e *Engine) Prepare(statement sql.Statement) sql.Statement {
	if s, ok := statement.(*sql.Select); ok {
		return &preparedSelect{s, query.Prepare((*source)(e), s, e.queryOptions())}
	}
	return statement
}

func (e *Engine) selectPrepared(ctx context.Context, s *preparedSelect, params []value.Value) (Result, error) {
	t, err := e.freshTable(ctx, s.Table)
	if err != nil {
		return Result{}, err
	}

	columns, cursor, err := s.plans.Run(ctx, t, params)
	if err != nil {
		return Result{}, fault.InvalidUnlessEnded(ctx, err)
	}
	return Result{Columns: columns, Cursor: cursor}, nil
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
