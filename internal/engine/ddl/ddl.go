// Package ddl changes definitions: it creates, attaches and drops tables and indexes.
//
// Every table in the store is named in the catalog, in use or as unpublished, so a
// crash leaves none that nobody will delete. An unpublished table that expires is
// being made; one that does not is dropped, and can never come into use. Running
// the statement again, or a node's chores, finish what a crash interrupted.
package ddl

import (
	"log/slog"
	"sync/atomic"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/store"
)

// Definitions changes one database's definitions. It is safe for concurrent use.
type Definitions struct {
	Store   store.Store
	Catalog *catalog.Catalog
	Writer  *index.Writer
	Ring    membership.Registry
	// Feed is nil for a store that no other program writes.
	Feed   Feed
	Logger *slog.Logger
	// OnBuild, if set, follows the builds that CREATE INDEX runs.
	OnBuild func(index string, progress builder.Progress)

	builds atomic.Int32
}
