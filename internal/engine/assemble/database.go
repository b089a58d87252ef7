// Package assemble wires an engine and a cache node from their parts. The root package,
// the simulation and the benchmark all get theirs here, so what is tested and measured
// is what ships.
package assemble

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/chores"
	"github.com/hibase-db/hibase/internal/engine/ddl"
	"github.com/hibase-db/hibase/internal/engine/feed"
	"github.com/hibase-db/hibase/internal/engine/load"
	"github.com/hibase-db/hibase/internal/engine/setreader"
	"github.com/hibase-db/hibase/internal/engine/verify"
	"github.com/hibase-db/hibase/internal/engine/warm"
	"github.com/hibase-db/hibase/valuetable"
)

// Database is an engine, and the jobs that run beside its statements.
type Database struct {
	*engine.Engine
	// Feed is nil unless OpenCluster made the database.
	Feed *feed.Feed

	loader   *load.Loader
	verifier *verify.Verifier
	warmer   *warm.Warmer
	// answerBy, if set, is when the opening stops waiting for the catalog.
	answerBy time.Time
	// closers undo the opening, and run last to first.
	closers []func() error
}

// Open wires a database over services that the caller keeps, and closes after it.
// It reads the catalog, which it creates in a store that has none.
func Open(ctx context.Context, config engine.Config) (*Database, error) {
	d := &Database{}
	return d.unless(d.open(ctx, config))
}

// unless returns the database, or if err is set, closes as much as was opened.
func (d *Database) unless(err error) (*Database, error) {
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Database) open(ctx context.Context, config engine.Config) error {
	if config.Clock == nil {
		config.Clock = time.Now
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))

	tables, err := d.openCatalog(ctx, config)
	if err != nil {
		return err
	}
	d.onClose(tables.Close)

	d.wireEngine(config, tables)
	d.wireJobs()
	d.onClose(d.closeEngine)
	d.onClose(inBackground(func(ctx context.Context) { chores.FollowLayouts(ctx, tables, d.Layouts) }))
	if !config.Alone {
		d.onClose(inBackground(func(ctx context.Context) { chores.ReadAhead(ctx, tables, d.Layouts, d.StoreClock.Now) }))
	}

	if !config.Alone {
		return nil
	}

	// Whoever was making these has died. A store that cannot be written can still be read.
	if err := d.Definitions.Sweep(ctx, func(catalog.Unpublished) bool { return true }); err != nil {
		config.Logger.Warn("an unused table is left in the store for now", "cause", err)
	}
	return ctx.Err()
}

func (d *Database) openCatalog(ctx context.Context, config engine.Config) (*catalog.Catalog, error) {
	where := catalog.Config{Store: config.Store, Alone: config.Alone, AnswerBy: d.answerBy}
	if !config.Alone {
		// The ZooKeeper that holds the ring is also the catalog's witness.
		where.Witness, _ = config.Registry.(catalog.Witness)
		where.FirstFormat = func() int { return ddl.FirstFormat(config.Registry.Last()) }
	}
	return where.Open(ctx)
}

func (d *Database) wireEngine(config engine.Config, tables *catalog.Catalog) {
	e := &engine.Engine{Config: config, Catalog: tables, Layouts: valuetable.NewLayouts(config.Store)}
	e.StoreClock = &engine.StoreClock{Store: e.Store, Catalog: tables, Local: e.Alone}
	e.Cache = cacheclient.New(cacheclient.Config{Registry: e.Registry, Connect: e.Connect, LocalBytes: e.LocalBytes})
	e.Writer = index.NewWriter(index.Config{
		Store: e.Store, Catalog: tables, Layouts: e.Layouts, Cache: e.Cache,
		Clock: e.Clock, StoreClock: e.StoreClock.Now, OneLog: e.Alone,
	})
	e.Sets = &setreader.Reader{Store: e.Store, Catalog: tables, Layouts: e.Layouts, Cache: e.Cache, NoCache: e.NoCache}
	e.Definitions = &ddl.Definitions{Store: e.Store, Catalog: tables, Writer: e.Writer, Ring: e.Registry, Logger: e.Logger, OnBuild: e.OnBuild}
	d.Engine = e
}

func (d *Database) wireJobs() {
	d.loader = &load.Loader{
		Store: d.Store, Catalog: d.Catalog, Layouts: d.Layouts, Writer: d.Writer,
		Definitions: d.Definitions, Alone: d.Alone, Clock: d.Clock, Logger: d.Logger,
	}
	d.verifier = &verify.Verifier{
		Store: d.Store, Catalog: d.Catalog, Layouts: d.Layouts, Writer: d.Writer,
		Cache: d.Cache, Definitions: d.Definitions, Logger: d.Logger,
	}
	d.warmer = &warm.Warmer{Catalog: d.Catalog, Registry: d.Registry, Cache: d.Cache, Reader: d.Sets}
}

// closeEngine finishes the last writes, sends the last heat reports and gives back the leases.
func (d *Database) closeEngine() {
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Second)
	defer cancel()
	d.Writer.Close(ctx)
	d.Cache.Close()
}

// Close frees all that was opened for the database. Nodes that the caller started
// must be closed first.
func (d *Database) Close() (err error) {
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

func (d *Database) onClose(closer func()) {
	d.closers = append(d.closers, func() error {
		closer()
		return nil
	})
}

// inBackground starts a loop, and returns what ends it and waits for it.
func inBackground(loop func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() { loop(ctx) })
	return func() {
		cancel()
		done.Wait()
	}
}
