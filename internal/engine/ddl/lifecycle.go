package ddl

import (
	"context"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Lifecycle is all that differs, from its definition to its removal, between a table
// that HiBase created and one that it attached.
type Lifecycle interface {
	// Kind is "created" or "attached".
	Kind() string
	// Statement returns the SQL that would define the table again.
	Statement(t *schema.Table) string
	// CatchUp returns once the table's indexes and cached rows have the writes that
	// other programs made before the call. Its error holds ErrNoFeed if they never will.
	CatchUp(ctx context.Context, t *schema.Table) error
	// Reconcile notes how the store's table has been altered since t was defined,
	// and with repair, follows it. It returns the definition to go on with.
	Reconcile(ctx context.Context, t *schema.Table, repair bool, found *index.Findings) (*schema.Table, error)
	// BeginRepair comes before a repair reads t. What it returns is to be called if
	// the repair succeeds, and ends the warnings about what t has missed.
	BeginRepair(ctx context.Context, t *schema.Table) (repaired func(context.Context) error, err error)

	// prepareIndex readies t for a new index, and describes the index's table.
	prepareIndex(ctx context.Context, t *schema.Table, ix *schema.Index) (store.TableSpec, error)
	// prepareRowCache makes sure that the cache hears of every write that lands later.
	// Every writer must already know that the table's rows are to be cached.
	prepareRowCache(ctx context.Context, t *schema.Table) (notices []string, err error)
	drop(ctx context.Context, t *schema.Table, ifExists bool) (notices []string, err error)
	detach(ctx context.Context, t *schema.Table) (notices []string, err error)
}

// Lifecycle returns the life cycle that a table has.
func (d *Definitions) Lifecycle(t *schema.Table) Lifecycle {
	if t.Attached != nil {
		return attached{d}
	}
	return created{d}
}

// created is the life cycle of a table that only HiBase writes.
type created struct{ *Definitions }

func (created) Kind() string { return "created" }

func (created) CatchUp(context.Context, *schema.Table) error { return nil }

func (created) Reconcile(_ context.Context, t *schema.Table, _ bool, _ *index.Findings) (*schema.Table, error) {
	return t, nil
}

func (created) BeginRepair(context.Context, *schema.Table) (func(context.Context) error, error) {
	return func(context.Context) error { return nil }, nil
}

func (c created) prepareIndex(ctx context.Context, t *schema.Table, ix *schema.Index) (store.TableSpec, error) {
	splits, err := builder.Presplit(ctx, c.Store, t, ix)
	return schema.Spec("", splits), err
}

func (c created) drop(ctx context.Context, t *schema.Table, _ bool) ([]string, error) {
	return nil, c.remove(ctx, t, t.Source)
}

func (created) detach(_ context.Context, t *schema.Table) ([]string, error) {
	return nil, fault.Invalidf("%s is not attached: HiBase created it, and DROP TABLE deletes it", t.Name)
}
