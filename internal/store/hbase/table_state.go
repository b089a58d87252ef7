package hbase

import (
	"context"
	"fmt"
	"strings"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// TableState is what hbase:meta says of a whole table.
type TableState struct {
	// Enabled is false from the start of a disabling to the end of an enabling.
	Enabled bool
	// Changed is when the table was last created, disabled or enabled, in Unix
	// milliseconds. Truncating or restoring a table does those too.
	Changed int64
}

// TableState needs no master.
func (c *Client) TableState(ctx context.Context, table string) (state TableState, err error) {
	name, err := existingTableName(table)
	if err != nil {
		return state, err
	}

	var row store.Row
	err = c.retry(ctx, func() error {
		server, err := c.registry.meta(ctx)
		if err == nil {
			row, err = getRow(ctx, c.metaRegion(server), []byte(name.String()), encodeColumns([]store.Column{tableStateColumn}))
		}
		return err
	})
	if err != nil {
		return state, err
	}
	if len(row.Cells) == 0 {
		return state, fmt.Errorf("%w: %s", store.ErrNoTable, name)
	}

	var d wire.Decoder
	state.Enabled = d.Uint(row.Cells[0].Value, pb.TableStateState) == pb.TableEnabled
	state.Changed = row.Cells[0].Timestamp
	return state, d.Err
}

// RegionAges returns the least and the greatest ID of a table's regions. An ID is
// about the Unix millisecond at which its region was made.
func (c *Client) RegionAges(ctx context.Context, table string) (oldest, newest uint64, err error) {
	regions, err := c.currentLayout(ctx, table)
	if err != nil {
		return 0, 0, err
	}

	oldest = regions[0].id
	for _, r := range regions {
		oldest = min(oldest, r.id)
		newest = max(newest, r.id)
	}
	return oldest, newest, nil
}

// SkipsWAL reports whether a table's writes stay out of the log, and so of
// replication, unless their writer asks otherwise.
func (c *Client) SkipsWAL(ctx context.Context, table string) (bool, error) {
	_, schema, err := c.schema(ctx, table)
	var d wire.Decoder
	return strings.EqualFold(pairValue(&d, schema, pb.TableSchemaAttribute, "DURABILITY"), "SKIP_WAL"), err
}
