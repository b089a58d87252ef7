package hbase

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"regexp"
	"slices"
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

// metaQuery says which rows of hbase:meta to read for a table. They are named
// "table,start key,id", and sort by those parts and not by their bytes.
type metaQuery func(table string) store.Scan

func allRegions(table string) store.Scan {
	return store.Scan{Ranges: []store.Range{{Start: []byte(table + ",,"), Stop: []byte(table + " ,,")}}}
}

// lookupRows leaves room for the parents of splits, which stay listed for a while.
const lookupRows = 4

// around reads back from where a region that began at key would be listed, or
// with below from just before that. An empty key is then the end of the table.
func around(key []byte, below bool) metaQuery {
	return func(table string) store.Scan {
		// No region begins with a key so long that it has to be cut.
		const lowestID, highestID = ",00000000000000", ",99999999999999"
		start := key[:min(len(key), store.MaxKeySize-len(table)-len(","+highestID))]

		from := fmt.Appendf(nil, "%s,%s%s", table, start, highestID)
		switch {
		case below && len(key) == 0:
			from = []byte(table + " ,,")
		case below:
			from = fmt.Appendf(nil, "%s,%s%s", table, start, lowestID)
		}
		return store.Scan{Ranges: []store.Range{{Start: []byte(table + ",,"), Stop: from}}, Reverse: true, Limit: lookupRows}
	}
}

// readLayout makes one attempt to read regions of a table.
func (c *Client) readLayout(ctx context.Context, table string, which metaQuery) (layout, error) {
	name, err := existingTableName(table)
	if err != nil {
		return nil, err
	}

	server, err := c.registry.meta(ctx)
	if err != nil {
		return nil, err
	}

	meta := c.metaRegion(server)
	scan := which(name.String())
	live, listed, err := c.scanMeta(ctx, meta, scan)
	if err == nil && len(live) == 0 && listed > 0 && listed == scan.Limit {
		live, listed, err = c.scanMeta(ctx, meta, allRegions(name.String()))
	}

	switch {
	case err != nil:
		return nil, err
	case listed == 0:
		return nil, fmt.Errorf("%w: %s", store.ErrNoTable, table)
	}

	var regions layout
	slices.SortStableFunc(live, func(a, b *region) int { return bytes.Compare(a.Start, b.Start) })
	for _, r := range live {
		regions = regions.add(r)
	}
	return regions, c.markDisabled(ctx, meta, name, regions)
}

// scanMeta returns the live regions among the rows of a scan, and the number of
// those rows. Their order rules out an ordinary scanner.
func (c *Client) scanMeta(ctx context.Context, meta *region, scan store.Scan) (live []*region, listed int, err error) {
	scan.Columns = []store.Column{regionInfoColumn, serverColumn, stateColumn}
	rows := regionScan{region: meta, ranges: scan.Ranges}

	for {
		var b batch
		if _, err := rows.fetch(ctx, &scan, max(scan.Limit-listed, 0), &b); err != nil {
			return nil, 0, err
		}

		listed += len(b.rows)
		for _, row := range b.rows {
			r, err := c.decodeRegion(row)
			if err != nil {
				rows.close(ctx)
				return nil, 0, err
			}
			if r != nil {
				live = append(live, r)
			}
		}

		if !rows.open {
			return live, listed, nil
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
	row, err := getRow(ctx, meta, []byte(table), encodeColumns([]store.Column{tableStateColumn}))
	var d wire.Decoder
	return d.Uint(columnValue(row, tableStateColumn), pb.TableStateState) == pb.TableDisabled, err
}
