package schema

import (
	"bytes"

	"github.com/hibase-db/hibase/internal/store"
)

// RowCache says whether a table's rows are cached. It needs format 2.
type RowCache struct {
	State RowCacheState `json:"state,omitempty"`
	// Generation is in the names of the cached rows. It rises each time the cache is
	// turned on, since nobody kept the rows of the time before up to date.
	Generation uint64 `json:"generation,omitempty"`
}

// RowCacheState passes through starting and stopping, each for a lease of the catalog,
// so that nobody reads the cache while some writer ignores it.
type RowCacheState string

// The states of a row cache.
const (
	RowCacheOff      RowCacheState = ""
	RowCacheStarting RowCacheState = "starting"
	RowCacheOn       RowCacheState = "on"
	RowCacheStopping RowCacheState = "stopping"
)

// Kept reports whether writers must tell the cache of the rows that they change.
func (c RowCache) Kept() bool { return c.State != RowCacheOff }

// Readable reports whether queries may take rows from the cache.
func (c RowCache) Readable() bool { return c.State == RowCacheOn }

// MarkColumn is where, in format 2, a writer says in the row itself that it is about
// to change it. Only the cell's timestamp counts. No column's name is this qualifier,
// which is not UTF-8.
var MarkColumn = store.Column{Family: Family, Qualifier: []byte{0xff}}

// Mark returns the write that marks a row. The mark is void once the row's version
// has reached its timestamp.
func Mark(table string, key []byte, timestamp int64) store.Mutation {
	cell := store.Cell{Family: Family, Qualifier: MarkColumn.Qualifier, Timestamp: timestamp}
	return store.Mutation{Table: table, Key: key, Puts: []store.Cell{cell}}
}

// Marked returns the timestamp of a mark that says a write may yet land on this row of
// a created table, or else 0. The row must have been read with its version and mark.
func Marked(row store.Row) int64 {
	if len(row.Cells) == 0 {
		return 0
	}

	last := &row.Cells[len(row.Cells)-1]
	if !bytes.Equal(last.Qualifier, MarkColumn.Qualifier) {
		last = row.Find(Family, MarkColumn.Qualifier)
	}
	if last == nil || last.Timestamp <= VersionOf(row).Number {
		return 0
	}
	return last.Timestamp
}
