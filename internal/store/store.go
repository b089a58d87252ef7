// Package store is the small part of HBase that HiBase needs: sorted tables
// of timestamped cells, with single-row conditions. Every back end passes the
// contract in storetest.
//
// A read returns the newest visible cell of each column. Of two puts with one
// timestamp, the later wins. A tombstone hides every cell of an equal or lower
// timestamp, including those that arrive after it.
//
// Byte slices that a store returns are never changed afterwards, and callers
// must not change them. A store keeps none of the slices it is given.
package store

import (
	"context"
	"errors"
	"math"
	"time"
)

// Errors that callers test for with errors.Is.
var (
	ErrNoTable     = errors.New("no such table")
	ErrTableExists = errors.New("table already exists")
	ErrNoFamily    = errors.New("no such column family")
)

const (
	// MaxKeySize is the longest row key that HBase accepts.
	MaxKeySize = math.MaxInt16
	// MaxCellSize is HBase's default limit on a cell, its key included.
	MaxCellSize = 10 << 20
	// ServerTime, as a timestamp, asks for the store's clock in milliseconds.
	ServerTime = math.MaxInt64
)

// Store is safe for concurrent use. Table names are "namespace:name", or a
// bare name in the default namespace. Calls ride out passing faults, such as a
// region on the move, for a bounded time.
type Store interface {
	// CreateTable also creates a missing namespace.
	CreateTable(ctx context.Context, spec TableSpec) error
	DropTable(ctx context.Context, table string) error
	// Describe returns a table's families and the start keys of its regions,
	// but for the first.
	Describe(ctx context.Context, table string) (TableSpec, error)
	// Tables lists the user tables of every namespace, sorted.
	Tables(ctx context.Context) ([]string, error)

	// Get returns one row per key, in the keys' order; a missing row has no
	// cells. No columns means all of them.
	Get(ctx context.Context, table string, keys [][]byte, columns []Column) ([]Row, error)
	// Scan does no I/O until the scanner's first Next.
	Scan(ctx context.Context, table string, scan Scan) Scanner
	// Mutate applies each mutation atomically, in no particular order, with one
	// round trip per server. It always returns one outcome per mutation, and an
	// error exactly when some outcome is Unknown or Refused. Only mutations
	// without a condition and without ServerTime are resent after a lost reply.
	Mutate(ctx context.Context, mutations []Mutation) ([]Outcome, error)

	Close() error
}

// Flusher is a Store that can be told to write a table's memory to files.
type Flusher interface {
	Flush(ctx context.Context, table string) error
}

// TableSpec describes a table.
type TableSpec struct {
	Name     string
	Families []Family
	// Splits are sorted, distinct, non-empty region boundaries.
	Splits [][]byte
	// Conditional says that the table will take large batches of conditional
	// writes, which a back end may prepare for.
	Conditional bool
}

// Family describes a column family.
type Family struct {
	Name string
	// TTL is how long after its timestamp a cell is dropped; zero is forever.
	TTL time.Duration
	// KeepTombstones is how long after its timestamp a tombstone is sure to
	// survive compaction. With zero, any compaction may drop it.
	KeepTombstones time.Duration
}

// Column selects one column, or with WholeFamily all of a family. The empty
// qualifier is a column like any other.
type Column struct {
	Family, Qualifier []byte
	WholeFamily       bool
}

// Cell is one version of one column.
type Cell struct {
	Family, Qualifier, Value []byte
	// Timestamp is in milliseconds and never negative.
	Timestamp int64
	// TTL is the cell's own time to live, zero if it has none. It is reported by
	// reads and ignored by writes.
	TTL time.Duration
}

// Row holds cells sorted by family, then qualifier.
type Row struct {
	Key   []byte
	Cells []Cell
}

// Range is the keys from Start up to but not including Stop. An empty Stop is
// the end of the table. Bounds may be longer than MaxKeySize.
type Range struct {
	Start, Stop []byte
}

// Scan says which rows to read.
type Scan struct {
	// Ranges are sorted, disjoint and not empty; they may touch. None means the
	// whole table.
	Ranges []Range
	// Columns to return; none means all. A row with none of them is left out.
	Columns []Column
	Reverse bool
	// Limit is the most rows to return; zero is no limit.
	Limit int
	// FirstBatch hints that the caller may stop after this many rows.
	FirstBatch int
	// Bulk marks a long read that should spare the store's block cache.
	Bulk bool

	// Filter leaves out the rows for which some AnyOf does not hold, before Limit
	// counts them. An AnyOf that tests a column outside Columns is passed over.
	// A filter only saves work: the caller checks the rows that come.
	Filter []AnyOf
	// Filtered, if set, is raised within Next by the number of rows that the
	// store examined and Filter left out.
	Filtered *int64
	// KeysOnly allows a row to come with only one of its cells, and that without
	// its value. It has no effect beside a Filter.
	KeysOnly bool
	// Unordered allows rows to come in any order, so that regions can be read side
	// by side. With a Limit, any of the rows may come.
	Unordered bool
}

// Scanner yields each row once, whole and in the order asked for, whatever
// happens to the regions meanwhile. It is no snapshot.
type Scanner interface {
	// Next returns the next batch of at most a few MiB, or no rows at the end.
	// The Row and Cell slices are reused by the following call; the bytes that
	// they point to are not.
	Next() ([]Row, error)
	Close()
}

// Mutation changes one row.
type Mutation struct {
	Table   string
	Key     []byte
	Puts    []Cell
	Deletes []Tombstone
	If      *Condition
	// IfAll is the other form of condition, and excludes If: all its tests must
	// hold at the moment of the write. It costs HBase more than If.
	//
	// HBase cannot test a row without cells in this way. So when every test is
	// Absent, the row is lent an empty cell in the first test's family for the
	// moment of the write. That cell is neither logged nor replicated, but a
	// reader of the whole family may see it. A tombstone of that family which lies
	// above the server's time and all of Puts may get the mutation Rejected.
	IfAll []CellTest
	// Lazy allows the store to acknowledge before the change is durable.
	Lazy bool
}

// Tombstone hides a column's, or a family's, cells up to and including Timestamp.
type Tombstone struct {
	Column
	Timestamp int64
}

// Condition holds when the column's value equals Value. An empty Value matches
// a cell that is absent, deleted or empty.
type Condition struct {
	Family, Qualifier, Value []byte
}

// Outcome is what became of one mutation.
type Outcome uint8

const (
	// Unknown means that the mutation may have been applied, or may yet be.
	Unknown Outcome = iota
	// Applied means that it was processed, though a tombstone may hide it.
	Applied
	// Rejected means that its condition did not hold and nothing was changed.
	Rejected
	// Refused means that it failed, and surely has not been and will not be
	// applied: its table is read-only, say, or it was never sent.
	Refused
)
