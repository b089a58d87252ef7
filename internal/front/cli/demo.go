package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/front/cmdline"
	"github.com/hibase-db/hibase/internal/measure/accesslog"
	"github.com/hibase-db/hibase/internal/sql"
)

// demoRank picks values that are popular, but not the most.
const demoRank = 10

// demo shows the reference queries on a generated table.
type demo struct {
	*app
	table   string
	log     accesslog.Log
	queries []accesslog.Query
	bar     progress
}

func (a *app) demoCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "demo",
		Short: "Load a generated access log and compare scan, cold and hot queries",
		Long: `Loads a carrier's generated web access log, indexes it, and answers four queries
by scan, cold (from the index) and hot (from the cache).

It uses a temporary store, unless --dir or --zk names one; there the table stays.
It never changes a table that exists.`,
		Example: `  hibase-cli demo
  hibase-cli demo --dir ./hibase-data --rows 1000000
  hibase-cli demo --zk 127.0.0.1:2181`,
		Args: cmdline.Args(),
	}

	d := &demo{app: a}
	command.Flags().IntVar(&d.log.Rows, "rows", 200_000, "generate `N` records")
	command.Flags().StringVar(&d.table, "table", "access_log", "`NAME` of the table")

	command.RunE = func(command *cobra.Command, _ []string) error {
		if d.log.Rows < 1 {
			return cmdline.Usagef("--rows must be at least 1")
		}
		return d.run(command.Context())
	}

	return command
}

func (d *demo) run(ctx context.Context) error {
	options, err := d.options()
	if err != nil {
		return err
	}
	if options.NoCache || options.NoIndex {
		return cmdline.Usagef("the demo sets --no-cache and --no-index itself")
	}

	if !d.store.Named() {
		if options.Dir, err = os.MkdirTemp("", "hibase-demo-"); err != nil {
			return err
		}
		defer os.RemoveAll(options.Dir)
	}

	options.OnBuild = d.bar.showBuild
	d.queries = accesslog.Queries(d.table, min(demoRank, d.log.IPs()-1))
	if err := withOptions(ctx, options, func(db *hibase.DB) error { return d.prepare(ctx, db) }); err != nil {
		return err
	}
	if err := d.compare(ctx, options); err != nil {
		return err
	}

	if d.store.Named() {
		note("The table %s stays in the store: query it with \"hibase-cli sql\" and the same --dir or --zk.", d.table)
	} else {
		note("To keep the table and query it yourself: hibase-cli demo --dir %s && hibase-cli sql", cmdline.DefaultDir)
	}
	return nil
}

// prepare makes the table, unless an earlier demo has.
func (d *demo) prepare(ctx context.Context, db *hibase.DB) error {
	table, err := findTable(ctx, db, d.table)
	if err != nil {
		return err
	}
	if table == nil {
		return d.create(ctx, db)
	}

	unindexed := func(query accesslog.Query) bool { return !slices.Contains(table.Indexes, query.Index) }
	if !slices.Equal(table.Columns, accesslog.Columns) || slices.ContainsFunc(d.queries, unindexed) {
		return fmt.Errorf("the table %s exists and is not a finished demo's; choose another name with --table", d.table)
	}
	note("Using %s as an earlier demo left it.", d.table)
	return nil
}

func (d *demo) create(ctx context.Context, db *hibase.DB) error {
	start := time.Now()
	load := d.log.Load(d.table)
	load.Progress = func(rows int64) { d.bar.show("Loading "+d.table, "row", rows, float64(rows)/float64(d.log.Rows)) }
	loaded, err := db.Load(ctx, load)
	d.bar.end()
	if err != nil {
		return err
	}

	note("Loaded %s into %s in %s.", display.Count(loaded.Rows, "record"), d.table, display.Duration(time.Since(start)))

	if err = d.index(ctx, db); err != nil && loaded.Created {
		// Half a demo would stand in the way of the next.
		cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
		defer cancel()
		_, dropErr := db.Exec(cleanup, "DROP TABLE "+sql.Quote(d.table))
		return errors.Join(err, dropErr)
	}
	return err
}

func (d *demo) index(ctx context.Context, db *hibase.DB) error {
	for _, query := range d.queries {
		start := time.Now()
		_, err := db.Exec(ctx, query.CreateIndex)
		d.bar.end()
		if err != nil {
			return err
		}
		note("%s; -- %s", query.CreateIndex, display.Duration(time.Since(start)))
	}

	return nil
}
