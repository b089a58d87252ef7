package catalog

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
)

// FindTable finds a table, even one that another process has only just made.
func (c *Catalog) FindTable(ctx context.Context, name string) (*schema.Table, error) {
	snapshot, err := c.Current(ctx)
	if err != nil {
		return nil, err
	}
	if t := snapshot.Named(name); t != nil {
		return t, nil
	}
	return c.LatestTable(ctx, name)
}

// LatestTable returns a table as it is now.
func (c *Catalog) LatestTable(ctx context.Context, name string) (*schema.Table, error) {
	snapshot, err := c.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	return snapshot.Table(name)
}

// LatestIndex returns an index and its table as they are now.
func (c *Catalog) LatestIndex(ctx context.Context, name string) (*schema.Table, *schema.Index, error) {
	snapshot, err := c.Refresh(ctx)
	if err != nil {
		return nil, nil, err
	}
	return snapshot.Index(name)
}
