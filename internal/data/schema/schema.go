// Package schema describes tables and indexes, and turns their rows into the
// store's cells and back.
//
// Descriptions are what the catalog stores, as JSON. Once published they are
// shared between goroutines and never changed. A row is a slice of values, one
// per column in the table's order.
package schema

import (
	"slices"
	"strings"
	"time"

	"github.com/hibase-db/hibase/internal/data/value"
)

// State is where an index is in its life.
type State string

const (
	// Building indexes are kept up by writers but not read.
	Building State = "building"
	// Ready indexes are in use.
	Ready State = "ready"
	// Dropping indexes are still kept up, for readers who have not heard yet.
	Dropping State = "dropping"
)

// Table describes a table that HiBase created or attached.
type Table struct {
	// ID is never used again, for a table or an index.
	ID   uint64 `json:"id"`
	Name string `json:"name"`
	// Source is the table's name in the store.
	Source  string   `json:"source"`
	Columns []Column `json:"columns"`
	// Key lists the primary key's columns, in order.
	Key      []int       `json:"key"`
	Indexes  []*Index    `json:"indexes,omitempty"`
	Attached *Attachment `json:"attached,omitempty"`
	RowCache RowCache    `json:"row_cache,omitzero"`
}

// Attachment holds what only an attached table has.
type Attachment struct {
	// Feed is whether other programs' writes are followed.
	Feed bool `json:"feed"`
	// Scoped lists the families whose replication scope HiBase turned on.
	Scoped []string `json:"scoped,omitempty"`
	// TTL holds the time to live of each family that has one.
	TTL map[string]time.Duration `json:"ttl,omitempty"`
}

// Column describes a column.
type Column struct {
	Name    string     `json:"name"`
	Type    value.Type `json:"type"`
	NotNull bool       `json:"not_null,omitempty"`
	// Family and Qualifier say where a column outside the key is kept.
	Family    []byte   `json:"family,omitempty"`
	Qualifier []byte   `json:"qualifier,omitempty"`
	Encoding  Encoding `json:"encoding,omitempty"`
	// Width or Terminator ends a part of an attached table's row key.
	Width      int    `json:"width,omitempty"`
	Terminator []byte `json:"terminator,omitempty"`
}

// CacheMode says how an index's sets are cached.
type CacheMode string

// The cache modes.
const (
	CacheByHeat CacheMode = ""
	CachePinned CacheMode = "pin"
	CacheOff    CacheMode = "off"
)

// Index describes a secondary index.
type Index struct {
	ID   uint64 `json:"id"`
	Name string `json:"name"`
	// Source is the name in the store of the table that holds the index.
	Source      string        `json:"source"`
	State       State         `json:"state"`
	Columns     []IndexColumn `json:"columns"`
	Include     []int         `json:"include,omitempty"`
	Granularity Granularity   `json:"granularity"`
	Cache       CacheMode     `json:"cache,omitempty"`
	// Paged says that the build of an attached table's index packs records into
	// pages. It needs format 2.
	Paged bool `json:"paged,omitempty"`
	// Uncached keeps readers from the cache while a damaged layout is replaced.
	Uncached bool `json:"uncached,omitempty"`
	// Layout names the boundaries that readers use. Writers also invalidate by
	// Shadow, if set: the layout that is about to come, or has just gone.
	Layout LayoutRef `json:"layout"`
	Shadow LayoutRef `json:"shadow,omitzero"`
}

// IndexColumn is one of the columns that an index sorts by.
type IndexColumn struct {
	Column     int  `json:"column"`
	Descending bool `json:"descending,omitempty"`
}

// Granularity says how an index is cut into sets; the zero value is auto.
type Granularity struct {
	// Exact makes a set of each leading value.
	Exact bool `json:"exact,omitempty"`
	// Width makes a set of each bucket of leading values: so many units of a
	// number, seconds of a timestamp, or leading bytes of a text or blob.
	Width float64 `json:"width,omitempty"`
}

// Auto reports whether HiBase chooses the sets' boundaries.
func (g Granularity) Auto() bool { return g == Granularity{} }

// LayoutRef names one immutable list of set boundaries.
type LayoutRef struct {
	// Generation counts the index's layouts, from 1.
	Generation uint64 `json:"generation"`
	// ID finds the list in the store; zero is the list without boundaries.
	ID uint64 `json:"id,omitempty"`
	// Bytes, Rows and Sets estimate the index's size when its boundaries were chosen.
	Bytes int64 `json:"bytes,omitempty"`
	Rows  int64 `json:"rows,omitempty"`
	Sets  int64 `json:"sets,omitempty"`
}

// Column returns the position of the named column, ignoring case, or -1.
func (t *Table) Column(name string) int {
	for i := range t.Columns {
		if t.Columns[i].Name == name {
			return i
		}
	}
	return slices.IndexFunc(t.Columns, func(c Column) bool { return strings.EqualFold(c.Name, name) })
}

// InKey reports whether a column is part of the primary key.
func (t *Table) InKey(column int) bool { return slices.Contains(t.Key, column) }

// Index returns the index with that ID, or nil.
func (t *Table) Index(id uint64) *Index {
	for _, ix := range t.Indexes {
		if ix.ID == id {
			return ix
		}
	}
	return nil
}

// Covers reports whether the index's entries hold a column.
func (ix *Index) Covers(t *Table, column int) bool {
	return t.InKey(column) || slices.Contains(ix.Include, column) ||
		slices.ContainsFunc(ix.Columns, func(c IndexColumn) bool { return c.Column == column })
}
