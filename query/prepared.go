package query

import (
	"context"
	"sync/atomic"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// Prepared is a SELECT that is run many times. Where its parameters decide no more
// than which key is read, it is planned once for each version of its table. It is safe
// for concurrent use.
type Prepared struct {
	src      Source
	sel      *sql.Select
	opts     Options
	template atomic.Pointer[template]
}

// Prepare does no work yet. It never changes sel.
func Prepare(src Source, sel *sql.Select, opts Options) *Prepared {
	return &Prepared{src: src, sel: sel, opts: opts}
}

// Run is NewPlan, Plan.Columns and Plan.Run in one.
func (p *Prepared) Run(ctx context.Context, table *schema.Table, params []value.Value) (columns []string, _ *Cursor, err error) {
	t := p.template.Load()
	current := t != nil && t.table == table
	if current {
		if cursor := t.run(ctx, params); cursor != nil {
			return t.plan.Columns(), cursor, nil
		}
	}

	plan, err := NewPlan(ctx, p.src, table, p.sel, params, p.opts)
	if err != nil {
		return nil, nil, err
	}

	if !current {
		if t, err = newTemplate(ctx, plan, p.sel, params); err != nil {
			return nil, nil, err
		}
		p.template.Store(t)
	}
	return plan.Columns(), plan.Run(ctx), nil
}
