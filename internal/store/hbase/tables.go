package hbase

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

const (
	ttlAttribute      = "TTL"
	scopeAttribute    = "REPLICATION_SCOPE"
	keepTombstonesKey = "hbase.hstore.time.to.purge.deletes"
	foreverSeconds    = math.MaxInt32
	// blockEncoding lets a seek search a block by halves instead of reading it through.
	blockEncoding = "ROW_INDEX_V1"
)

// CreateTable implements store.Store.
func (c *Client) CreateTable(ctx context.Context, spec store.TableSpec) error {
	name, err := parseTableName(spec.Name)
	if err != nil {
		return err
	}
	if err := checkSpec(spec); err != nil {
		return fmt.Errorf("creating table %s: %w", name, err)
	}

	servers, _ := c.Servers(ctx) // if the master is away, creating says so
	create := func() error {
		return c.runProcedure(ctx, "CreateTable", pb.CreateTableNonceGroup, func(b *wire.Builder) {
			b.Message(pb.CreateTableSchema, func() { encodeSchema(b, name, spec, len(servers) == 1) })
			for _, split := range spec.Splits {
				b.Bytes(pb.CreateTableSplitKey, split)
			}
		})
	}

	if err = create(); thrown(err, "NamespaceNotFoundException") {
		err = c.runProcedure(ctx, "CreateNamespace", pb.CreateNamespaceNonceGroup, func(b *wire.Builder) {
			b.Message(pb.CreateNamespaceDescriptor, func() { b.String(pb.NamespaceDescriptorName, name.namespace) })
		})
		if err == nil || thrown(err, "NamespaceExistException") {
			err = create()
		}
	}
	c.forget(spec.Name)
	return tableError("creating", name, err)
}

func tableError(doing string, name tableName, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, store.ErrNoTable):
		return fmt.Errorf("%w: %s", store.ErrNoTable, name)
	case errors.Is(err, store.ErrTableExists):
		return fmt.Errorf("%w: %s", store.ErrTableExists, name)
	}
	return fmt.Errorf("%s table %s: %w", doing, name, err)
}

// checkSpec refuses what the master would accept, retry or hang on.
func checkSpec(spec store.TableSpec) error {
	if len(spec.Families) == 0 {
		return errors.New("it needs a column family")
	}

	for i, f := range spec.Families {
		illegal := func(r rune) bool { return r < ' ' || r == 0x7f || strings.ContainsRune(`:\/`, r) }
		switch {
		case f.Name == "" || f.Name[0] == '.' || len(f.Name) > wire.MaxFamilySize || strings.ContainsFunc(f.Name, illegal):
			return fmt.Errorf("%q cannot name a column family", f.Name)
		case slices.ContainsFunc(spec.Families[:i], func(other store.Family) bool { return other.Name == f.Name }):
			return fmt.Errorf("family %q is given twice", f.Name)
		case f.TTL < 0 || f.KeepTombstones < 0:
			return fmt.Errorf("family %q has a negative duration", f.Name)
		}
	}

	// A region's name, which holds its start key, is itself a row key.
	longest := store.MaxKeySize - len(spec.Name) - len(",,1234567890123.0123456789abcdef0123456789abcdef.")
	var previous []byte
	for _, split := range spec.Splits {
		if bytes.Compare(previous, split) >= 0 || len(split) > longest {
			return fmt.Errorf("split keys must ascend and have 1 to %d bytes, unlike %.64q", longest, split)
		}
		previous = split
	}
	return nil
}

func encodeSchema(b *wire.Builder, name tableName, spec store.TableSpec, oneServer bool) {
	b.Bytes(pb.TableSchemaName, name.encode())
	if oneServer {
		// By default a young table splits early, to spread over servers. With one
		// server that only rewrites all its files.
		b.Pair(pb.TableSchemaAttribute, "SPLIT_POLICY", "org.apache.hadoop.hbase.regionserver.ConstantSizeRegionSplitPolicy")
	}
	if spec.Conditional {
		b.Pair(pb.TableSchemaAttribute, "coprocessor$1", "|"+endpointClass+"|1073741823|")
	}

	for _, f := range spec.Families {
		b.Message(pb.TableSchemaFamily, func() {
			b.String(pb.FamilySchemaName, f.Name)
			b.Pair(pb.FamilySchemaAttribute, "VERSIONS", "1")
			b.Pair(pb.FamilySchemaAttribute, "DATA_BLOCK_ENCODING", blockEncoding)
			if f.TTL > 0 {
				b.Pair(pb.FamilySchemaAttribute, ttlAttribute, strconv.FormatInt(min(roundUp(f.TTL, time.Second), foreverSeconds), 10))
			}
			if f.KeepTombstones > 0 {
				b.Pair(pb.FamilySchemaConfiguration, keepTombstonesKey, strconv.FormatInt(roundUp(f.KeepTombstones, time.Millisecond), 10))
			}
		})
	}
}

func roundUp(d, unit time.Duration) int64 { return int64((d-1)/unit + 1) }

// DropTable implements store.Store.
func (c *Client) DropTable(ctx context.Context, table string) error {
	name, err := existingTableName(table)
	if err != nil {
		return err
	}
	defer c.forget(table)

	request := func(b *wire.Builder) { b.Bytes(pb.TableRequestName, name.encode()) }
	if err = c.runProcedure(ctx, "DisableTable", pb.TableRequestNonceGroup, request); err == nil || thrown(err, "TableNotEnabledException") {
		err = c.runProcedure(ctx, "DeleteTable", pb.TableRequestNonceGroup, request)
	}
	return tableError("dropping", name, err)
}

// Tables implements store.Store.
func (c *Client) Tables(ctx context.Context) ([]string, error) {
	response, err := c.askMaster(ctx, "GetTableNames", func(*wire.Builder) {})
	if err != nil {
		return nil, fmt.Errorf("listing tables: %w", err)
	}

	var (
		d      wire.Decoder
		tables []string
	)

	for message := range d.Each(response, pb.TableNamesResponseName) {
		tables = append(tables, decodeTableName(&d, message).String())
	}
	slices.Sort(tables)
	return tables, d.Err
}

// Describe implements store.Store.
func (c *Client) Describe(ctx context.Context, table string) (store.TableSpec, error) {
	name, schema, err := c.schema(ctx, table)
	if err != nil {
		return store.TableSpec{}, err
	}

	regions, err := c.currentLayout(ctx, table)
	if err != nil {
		return store.TableSpec{}, err
	}

	spec := store.TableSpec{Name: name.String()}
	for _, r := range regions[1:] {
		spec.Splits = append(spec.Splits, r.Start)
	}

	var d wire.Decoder
	for attribute := range d.Each(schema, pb.TableSchemaAttribute) {
		spec.Conditional = spec.Conditional || strings.Contains(d.String(attribute, pb.PairValue), endpointClass)
	}

	for family := range d.Each(schema, pb.TableSchemaFamily) {
		spec.Families = append(spec.Families, decodeFamily(&d, family))
	}
	return spec, d.Err
}

func decodeFamily(d *wire.Decoder, message []byte) store.Family {
	f := store.Family{Name: d.String(message, pb.FamilySchemaName)}

	// With MIN_VERSIONS, a TTL spares the newest version, which is all that is read.
	seconds, _ := strconv.ParseInt(pairValue(d, message, pb.FamilySchemaAttribute, ttlAttribute), 10, 64)
	keptVersions, _ := strconv.Atoi(pairValue(d, message, pb.FamilySchemaAttribute, "MIN_VERSIONS"))
	if seconds > 0 && seconds < foreverSeconds && keptVersions <= 0 {
		f.TTL = time.Duration(seconds) * time.Second
	}

	millis, _ := strconv.ParseInt(pairValue(d, message, pb.FamilySchemaConfiguration, keepTombstonesKey), 10, 64)
	if millis > 0 {
		f.KeepTombstones = time.Duration(min(millis, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
	}
	return f
}

func pairValue(d *wire.Decoder, message []byte, num protowire.Number, name string) string {
	for pair := range d.Each(message, num) {
		if d.String(pair, pb.PairName) == name {
			return d.String(pair, pb.PairValue)
		}
	}
	return ""
}

// schema returns a table's encoded TableSchema.
func (c *Client) schema(ctx context.Context, table string) (tableName, []byte, error) {
	name, err := existingTableName(table)
	if err != nil {
		return name, nil, err
	}

	response, err := c.askMaster(ctx, "GetTableDescriptors", func(b *wire.Builder) { b.Bytes(pb.TableDescriptorsRequestName, name.encode()) })
	var d wire.Decoder
	schema, found := d.Find(response, pb.TableDescriptorsResponseSchema)
	if err == nil && !found {
		err = d.Err
		if err == nil {
			err = store.ErrNoTable
		}
	}

	return name, schema.Bytes, tableError("describing", name, err)
}

// family returns an encoded ColumnFamilySchema.
func (c *Client) family(ctx context.Context, table, family string) (tableName, []byte, error) {
	name, schema, err := c.schema(ctx, table)
	if err != nil {
		return name, nil, err
	}

	var d wire.Decoder
	for message := range d.Each(schema, pb.TableSchemaFamily) {
		if d.String(message, pb.FamilySchemaName) == family {
			return name, message, d.Err
		}
	}
	return name, nil, fmt.Errorf("%w: %q in %s", store.ErrNoFamily, family, name)
}

// FamilyAttribute returns a setting such as VERSIONS, or "" if it is not set.
func (c *Client) FamilyAttribute(ctx context.Context, table, family, attribute string) (string, error) {
	_, message, err := c.family(ctx, table, family)
	return pairValue(new(wire.Decoder), message, pb.FamilySchemaAttribute, attribute), err
}

// SetFamilyAttribute changes one setting and keeps the rest of the descriptor
// as it is. Unless the value is already set, HBase reopens the table's regions.
func (c *Client) SetFamilyAttribute(ctx context.Context, table, family, attribute, value string) error {
	name, message, err := c.family(ctx, table, family)
	var d wire.Decoder
	if err != nil || pairValue(&d, message, pb.FamilySchemaAttribute, attribute) == value {
		return err
	}

	changed := withPair(&d, message, pb.FamilySchemaAttribute, attribute, value)
	if d.Err != nil {
		return d.Err
	}

	return tableError("changing", name, c.runProcedure(ctx, "ModifyColumn", pb.ModifyNonceGroup, func(b *wire.Builder) {
		b.Bytes(pb.ModifyTableName, name.encode())
		b.Bytes(pb.ModifySchema, changed)
	}))
}

// SetTableAttribute is SetFamilyAttribute for a setting such as READONLY.
func (c *Client) SetTableAttribute(ctx context.Context, table, attribute, value string) error {
	name, schema, err := c.schema(ctx, table)
	if err != nil {
		return err
	}

	var d wire.Decoder
	changed := withPair(&d, schema, pb.TableSchemaAttribute, attribute, value)
	if d.Err != nil {
		return d.Err
	}

	return tableError("changing", name, c.runProcedure(ctx, "ModifyTable", pb.ModifyNonceGroup, func(b *wire.Builder) {
		b.Bytes(pb.ModifyTableName, name.encode())
		b.Bytes(pb.ModifySchema, changed)
	}))
}

// withPair returns a copy of message in which the pair of that name has a new value.
func withPair(d *wire.Decoder, message []byte, num protowire.Number, name, value string) []byte {
	var changed wire.Builder
	for f := range d.Fields(message) {
		if f.Num != num || d.String(f.Bytes, pb.PairName) != name {
			changed.Buf = append(changed.Buf, f.Raw...)
		}
	}
	changed.Pair(num, name, value)
	return changed.Buf
}

// ReplicationScope returns 0 if a family's edits are not shipped to peers, and
// 1 if they are.
func (c *Client) ReplicationScope(ctx context.Context, table, family string) (int, error) {
	scope, err := c.FamilyAttribute(ctx, table, family, scopeAttribute)
	if err != nil || scope == "" {
		return 0, err
	}
	return strconv.Atoi(scope)
}

// SetReplicationScope sets what ReplicationScope returns.
func (c *Client) SetReplicationScope(ctx context.Context, table, family string, scope int) error {
	if scope != 0 && scope != 1 {
		return fmt.Errorf("a replication scope is 0 or 1, not %d", scope)
	}
	return c.SetFamilyAttribute(ctx, table, family, scopeAttribute, strconv.Itoa(scope))
}
