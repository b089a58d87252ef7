package query

import (
	"context"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Source is what a query reads. Every method adds the rows that it reads from
// the store, and the sets that it finds in the cache, to the Stats it is given.
// One query may have several calls of Get under way, each with its own Stats.
type Source interface {
	// Entries reads an index's entries in key order, from the cache or the store.
	Entries(ctx context.Context, read IndexRead, stats *Stats) Entries
	// Scan reads a table's rows. Those that its filter leaves out count as read.
	Scan(ctx context.Context, table *schema.Table, scan store.Scan, stats *Stats) store.Scanner
	// Get reads a table's rows by key, as store.Store does.
	Get(ctx context.Context, table *schema.Table, keys [][]byte, columns []store.Column, stats *Stats) ([]store.Row, error)
	// Share estimates, from 0 to 1, how much of an index lies in the ranges. It
	// is cheap, and reports false if it cannot tell.
	Share(ctx context.Context, index *schema.Index, ranges []store.Range) (float64, bool)
	// Describe returns EXPLAIN's lines on the sets and owners that a read touches.
	Describe(ctx context.Context, read IndexRead) ([]string, error)
	// Now returns the store's clock in Unix milliseconds, for entries that expire.
	Now(ctx context.Context) (int64, error)
}

// RowCache is a Source that also has whole rows in a cache. It is asked only about a
// table whose RowCache is Readable, and like Get by several goroutines at once.
type RowCache interface {
	// CachedRows sets packed[i] to the row of keys[i], for schema.Reader.DecodePacked;
	// to an empty slice that is not nil if there is no such row; or to nil if the
	// caller must read it from the store. It keeps neither slice.
	CachedRows(ctx context.Context, t *schema.Table, keys, packed [][]byte, stats *Stats)
}

// IndexRead asks for part of an index.
type IndexRead struct {
	Table *schema.Table
	Index *schema.Index
	// Ranges of entry keys, section byte included: at least one, sorted,
	// disjoint, not empty, and each with a Stop. They must not change while the
	// entries are read.
	Ranges  []store.Range
	Reverse bool
	// Expect is how many entries the query will probably stop after; zero is all.
	Expect int
}

// Entries yields exactly the entries in the ranges asked for, pending ones too.
type Entries interface {
	// Next fills batch and returns how many entries it holds; zero is the end.
	Next(batch []schema.Entry) (int, error)
	// Atomic reports, once Next has been called, that all the entries were
	// current at one instant and none is pending, so no row can come twice.
	Atomic() bool
	Close()
}

// Stats says how a statement was answered.
type Stats struct {
	// Index names the index used; it is empty for a scan or a read by row key.
	Index string
	// Sets counts the sets touched, CacheHits those found at any cache level,
	// and LocalHits those of them found in this process's own memory. A row that
	// the row cache is asked for counts as a set.
	Sets, CacheHits, LocalHits int
	// StoreRows counts rows of every kind read from the store, here or by a node.
	StoreRows int64
}

func (s *Stats) add(more *Stats) {
	s.Sets += more.Sets
	s.CacheHits += more.CacheHits
	s.LocalHits += more.LocalHits
	s.StoreRows += more.StoreRows
}
