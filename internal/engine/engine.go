// Package engine runs statements over a store and a cache. It is the same for
// HBase and the embedded store, and is given everything that it talks to, so a
// test can put faults in between.
package engine

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine/ddl"
	"github.com/hibase-db/hibase/internal/engine/setreader"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/query"
	"github.com/hibase-db/hibase/valuetable"
)

// Config is what an engine works with. The engine closes none of it.
type Config struct {
	Store store.Store
	// Alone says that no other process can open the store, and that it has one log.
	Alone    bool
	Registry membership.Registry
	Connect  func(membership.Member) cacheclient.Connection
	// LocalBytes is the local level's budget; zero turns it off.
	LocalBytes       int64
	NoCache, NoIndex bool
	// Fresh applies WithFresh to every statement.
	Fresh      bool
	SortMemory int64
	// Clock suggests versions, and may be wrong. The default is time.Now.
	Clock  func() time.Time
	Logger *slog.Logger
	// OnBuild, if set, follows the builds that CREATE INDEX runs.
	OnBuild func(index string, progress builder.Progress)
}

// Engine runs statements, and is safe for concurrent use. Package assemble makes one.
type Engine struct {
	Config
	Catalog     *catalog.Catalog
	Layouts     *valuetable.Layouts
	Writer      *index.Writer
	Cache       *cacheclient.Client
	Sets        *setreader.Reader
	Definitions *ddl.Definitions
	StoreClock  *StoreClock
}

// Result is a statement's answer.
type Result struct {
	// Columns and Cursor are nil for a statement that returns no rows.
	Columns  []string
	Cursor   Cursor
	Affected int64
	// Notices tell of what the statement did besides.
	Notices []string
}

// Cursor yields rows as a query.Cursor does.
type Cursor interface {
	Next() ([]value.Value, error)
	Stats() query.Stats
	Close()
}

// Run runs a statement, which has as many parameters as are given.
func (e *Engine) Run(ctx context.Context, statement sql.Statement, params []value.Value) (result Result, err error) {
	switch s := statement.(type) {
	case *preparedSelect:
		return e.selectPrepared(ctx, s, params)
	case *sql.Select:
		return e.selectRows(ctx, s, params)
	case *sql.Insert:
		result.Affected, err = e.insert(ctx, s, params)
	case *sql.Update:
		result.Affected, err = e.update(ctx, s, params)
	case *sql.Delete:
		result.Affected, err = e.deleteRows(ctx, s, params)
	case *sql.Explain:
		return e.explain(ctx, s, params)
	case *sql.CreateTable:
		result.Notices, err = e.Definitions.CreateTable(ctx, s)
	case *sql.AlterTable:
		result.Notices, err = e.Definitions.AlterTable(ctx, s)
	case *sql.DropTable:
		result.Notices, err = e.Definitions.DropTable(ctx, s)
	case *sql.CreateIndex:
		result.Notices, err = e.Definitions.CreateIndex(ctx, s)
	case *sql.DropIndex:
		err = e.Definitions.DropIndex(ctx, s)
	case *sql.Attach:
		result.Notices, err = e.Definitions.Attach(ctx, s)
	case *sql.Detach:
		result.Notices, err = e.Definitions.Detach(ctx, s)
	case *sql.ShowTables:
		return e.showTables(ctx)
	case *sql.ShowCreateTable:
		return e.showCreateTable(ctx, s)
	case *sql.ShowIndexes:
		return e.showIndexes(ctx, s)
	case *sql.ShowColumns:
		return e.showColumns(ctx, s)
	default:
		err = fmt.Errorf("the statement %T is not supported", s)
	}

	return result, err
}
