// Package engine runs statements over a store and a cache. It is the same for
// HBase and the embedded store, and is given everything that it talks to, so a
// test can put faults in between.
package engine

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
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
	Clock func() time.Time
	// Feed is nil for a store that no other program writes.
	Feed   Feed
	Logger *slog.Logger
	// OnBuild, if set, follows the builds that CREATE INDEX runs.
	OnBuild func(index string, progress builder.Progress)
}

// Engine is safe for concurrent use.
type Engine struct {
	Config
	Catalog *catalog.Catalog
	Writer  *index.Writer
	Cache   *cacheclient.Client

	layouts    *valuetable.Layouts
	clock      storeClock
	maintainer *Maintainer
	// unbilled counts rows that planning has read, for the next index read's stats.
	unbilled atomic.Int64
	stop     context.CancelFunc
	workers  sync.WaitGroup
}

// Open reads the catalog, which it creates in a store that has none.
func Open(ctx context.Context, config Config) (*Engine, error) {
	if config.Clock == nil {
		config.Clock = time.Now
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}

	tables, err := catalog.Open(ctx, config.Store, config.Alone)
	if err != nil {
		return nil, err
	}

	e := &Engine{Config: config, Catalog: tables, layouts: valuetable.NewLayouts(config.Store)}
	e.Cache = cacheclient.New(cacheclient.Config{Registry: config.Registry, Connect: config.Connect, LocalBytes: config.LocalBytes})
	e.Writer = index.NewWriter(index.Config{
		Store: config.Store, Catalog: tables, Layouts: e.layouts, Cache: e.Cache,
		Clock: config.Clock, StoreClock: e.storeTime, OneLog: config.Alone,
	})

	e.maintainer = newMaintainer(e)
	background, stop := context.WithCancel(context.Background())
	e.stop = stop
	e.workers.Go(func() { e.followLayouts(background) })
	if config.Alone {
		// Whoever was making these has died.
		if err := e.sweep(ctx, func(catalog.Unpublished) bool { return true }); err != nil {
			e.Close()
			return nil, err
		}
	}

	return e, nil
}

// Close sends the last heat reports and gives back the leases.
func (e *Engine) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	e.stop()
	e.workers.Wait()
	e.Cache.Close()
	e.Writer.Close(ctx)
	e.Catalog.Close()
}

// followLayouts reads a layout while it is still the shadow, so that no hot query
// has to, and frees those of dropped indexes.
func (e *Engine) followLayouts(ctx context.Context) {
	seen := e.Catalog.Last()
	for wait.Sleep(ctx, catalog.Renewal) == nil {
		snapshot := e.Catalog.Last()
		if snapshot == seen {
			continue
		}

		seen = snapshot
		e.layouts.Forget(func(id uint64) bool {
			_, ix := snapshot.IndexByID(id)
			return ix == nil && id <= snapshot.LastID
		})

		for _, t := range snapshot.Tables {
			for _, ix := range t.Indexes {
				if ix.State == schema.Ready && ix.Shadow.Generation > ix.Layout.Generation {
					_, _, _ = e.layouts.Get(ctx, ix, ix.Shadow) // else the first query reads it
				}
			}
		}
	}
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
		err = e.createTable(ctx, s)
	case *sql.DropTable:
		result.Notices, err = e.dropTable(ctx, s)
	case *sql.CreateIndex:
		result.Notices, err = e.createIndex(ctx, s)
	case *sql.DropIndex:
		err = e.dropIndex(ctx, s)
	case *sql.Attach:
		result.Notices, err = e.attach(ctx, s)
	case *sql.Detach:
		result.Notices, err = e.detach(ctx, s)
	case *sql.ShowTables:
		return e.showTables(ctx)
	case *sql.ShowIndexes:
		return e.showIndexes(ctx, s)
	case *sql.ShowColumns:
		return e.showColumns(ctx, s)
	default:
		err = fmt.Errorf("the statement %T is not supported", s)
	}

	return result, err
}

// table finds a table, even one that another process has only just made.
func (e *Engine) table(ctx context.Context, name string) (*schema.Table, error) {
	snapshot, err := e.Catalog.Current(ctx)
	if err != nil {
		return nil, err
	}
	if t := snapshot.Named(name); t != nil {
		return t, nil
	}
	return e.latestTable(ctx, name)
}

func (e *Engine) latestTable(ctx context.Context, name string) (*schema.Table, error) {
	snapshot, err := e.Catalog.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	return snapshot.Table(name)
}

func (e *Engine) latestIndex(ctx context.Context, name string) (*schema.Table, *schema.Index, error) {
	snapshot, err := e.Catalog.Refresh(ctx)
	if err != nil {
		return nil, nil, err
	}
	return snapshot.Index(name)
}
