package hbase

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"regexp"
	"strings"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

const (
	defaultNamespace = "default"
	systemPriority   = 200
)

var (
	infoFamily       = []byte("info")
	regionInfoColumn = store.Column{Family: infoFamily, Qualifier: []byte("regioninfo")}
	serverColumn     = store.Column{Family: infoFamily, Qualifier: []byte("server")}
	stateColumn      = store.Column{Family: infoFamily, Qualifier: []byte("state")}
	tableStateColumn = store.Column{Family: []byte("table"), Qualifier: []byte("state")}

	legalTableName = regexp.MustCompile(`^([\pL\p{Nd}_]+:)?[\pL\p{Nd}_][-.\pL\p{Nd}_]*$`)
)

type tableName struct {
	namespace, qualifier string
}

func parseTableName(table string) (tableName, error) {
	if !legalTableName.MatchString(table) {
		return tableName{}, fmt.Errorf("%q cannot name an HBase table: use letters, digits and '_', "+
			"then also '-' and '.', with an optional 'namespace:' in front", table)
	}
	if namespace, qualifier, ok := strings.Cut(table, ":"); ok {
		return tableName{namespace, qualifier}, nil
	}
	return tableName{defaultNamespace, table}, nil
}

// existingTableName is for a table that should exist, which no illegal name does.
func existingTableName(table string) (tableName, error) {
	name, err := parseTableName(table)
	if err != nil {
		err = fmt.Errorf("%w: %w", store.ErrNoTable, err)
	}
	return name, err
}

func decodeTableName(d *wire.Decoder, message []byte) tableName {
	return tableName{d.String(message, pb.TableNameNamespace), d.String(message, pb.TableNameQualifier)}
}

func (n tableName) String() string {
	if n.namespace == defaultNamespace {
		return n.qualifier
	}
	return n.namespace + ":" + n.qualifier
}

func (n tableName) encode() []byte {
	return wire.Build(func(b *wire.Builder) {
		b.String(pb.TableNameNamespace, n.namespace)
		b.String(pb.TableNameQualifier, n.qualifier)
	})
}

func (c *Client) metaRegion(server Server) *region {
	return &region{name: []byte("hbase:meta,,1"), server: c.pool(clientService, server.Address()), priority: systemPriority}
}

// readLayout makes one attempt to list a table's regions. Reading them all
// costs little more than reading one, and serves scans in either direction.
func (c *Client) readLayout(ctx context.Context, table string) (layout, error) {
	name, err := existingTableName(table)
	if err != nil {
		return nil, err
	}

	server, err := c.registry.meta(ctx)
	if err != nil {
		return nil, err
	}

	meta := c.metaRegion(server)
	var (
		regions layout
		listed  bool
	)

	err = scanMeta(ctx, meta, name, func(row store.Row) error {
		listed = true
		r, err := c.decodeRegion(row)
		if r != nil {
			regions = regions.add(r)
		}
		return err
	})

	switch {
	case err != nil:
		return nil, err
	case !listed:
		return nil, fmt.Errorf("%w: %s", store.ErrNoTable, table)
	}
	return regions, c.markDisabled(ctx, meta, name, regions)
}

// scanMeta visits a table's rows. They sort by table and then start key, not
// by bytes, which rules out an ordinary scanner.
func scanMeta(ctx context.Context, meta *region, name tableName, visit func(store.Row) error) error {
	scan := store.Scan{Columns: []store.Column{regionInfoColumn, serverColumn, stateColumn}}
	rows := regionScan{region: meta, ranges: []store.Range{{Start: []byte(name.String() + ",,"), Stop: []byte(name.String() + " ,,")}}}
	for {
		var b batch
		finished, err := rows.fetch(ctx, &scan, 0, &b)
		for i := 0; i < len(b.rows) && err == nil; i++ {
			err = visit(b.rows[i])
		}
		if finished || err != nil {
			rows.close(ctx)
			return err
		}
	}
}

func columnValue(row store.Row, column store.Column) []byte {
	if cell := row.Find(column.Family, column.Qualifier); cell != nil {
		return cell.Value
	}
	return nil
}

// decodeRegion returns nil for a row that stands for no live region.
func (c *Client) decodeRegion(row store.Row) (*region, error) {
	info, ok := bytes.CutPrefix(columnValue(row, regionInfoColumn), []byte("PBUF"))
	state := string(columnValue(row, stateColumn))
	var d wire.Decoder
	if split := d.Uint(info, pb.RegionInfoSplit) != 0; !ok || split || state == "SPLIT" {
		return nil, d.Err
	}

	r := &region{
		Range: store.Range{Start: d.Bytes(info, pb.RegionInfoStartKey), Stop: d.Bytes(info, pb.RegionInfoEndKey)},
		name:  row.Key, id: d.Uint(info, pb.RegionInfoID), info: info, open: state == "OPEN",
	}

	// HBase writes an IPv6 host without brackets.
	address := string(columnValue(row, serverColumn))
	if colon := strings.LastIndexByte(address, ':'); colon > 0 {
		r.server = c.pool(clientService, net.JoinHostPort(strings.Trim(address[:colon], "[]"), address[colon+1:]))
		r.trust()
	}
	return r, d.Err
}

// markDisabled tells a disabled table from one whose regions are on the move.
func (c *Client) markDisabled(ctx context.Context, meta *region, name tableName, regions layout) error {
	for _, r := range regions {
		if r.open {
			return nil
		}
	}

	disabled, err := c.disabled(ctx, meta, name.String())
	for _, r := range regions {
		r.disabled = disabled
	}
	return err
}

func (c *Client) disabled(ctx context.Context, meta *region, table string) (bool, error) {
	row, err := getRow(ctx, meta, []byte(table), []store.Column{tableStateColumn})
	var d wire.Decoder
	return d.Uint(columnValue(row, tableStateColumn), pb.TableStateState) == pb.TableDisabled, err
}
