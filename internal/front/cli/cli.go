// Package cli is hibase-cli.
//
// Results go to standard output and all else to standard error. Text from a
// database or a file reaches a terminal only through render or display. A
// command closes its database however it ends: a signal cancels its context,
// which also frees it from blocked input and output.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/front/cmdline"
)

// app is what the commands share.
type app struct {
	store   *cmdline.Store
	verbose bool
	signals *signals
	stdout  io.Writer
}

// Main runs the process's command line and returns its exit status.
func Main() int {
	ctx, signals := watchSignals()
	a := &app{signals: signals, stdout: interruptibleWriter(ctx, os.Stdout)}
	return cmdline.Execute(ctx, a.rootCommand())
}

func (a *app) rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := group("hibase-cli", "Secondary indexes for HBase, with their hottest parts in memory", `  hibase-cli demo
  hibase-cli import flights flights.csv --key carrier,flight,time_hour
  hibase-cli sql "CREATE INDEX by_dest ON flights (dest)"
  hibase-cli --zk 127.0.0.1:2181 sql`)

	root.CompletionOptions.DisableDefaultCmd = true
	a.store = cmdline.AddStore(root.PersistentFlags(), "memory for an embedded store's cache (default 64MiB)", 0)
	root.PersistentFlags().BoolVar(&a.verbose, "verbose", false, "log what the client does to standard error")
	root.Flags().SortFlags = false

	root.AddCommand(
		a.demoCommand(),
		a.sqlCommand(),
		a.importCommand(),
		a.buildCommand(),
		a.verifyCommand(),
		a.statusCommand(),
		a.upgradeCommand(),
		a.inspectCommand(),
		a.warmCommand(),
		a.cacheCommand(),
		a.benchCommand(),
		a.versionCommand(),
		a.completionCommand(),
	)

	return root
}

// group returns a command that only holds others.
func group(name, short, example string) *cobra.Command {
	return &cobra.Command{
		Use: name, Short: short, Example: example,
		Args:                       cobra.ArbitraryArgs,
		SuggestionsMinimumDistance: 2,
		RunE: func(command *cobra.Command, args []string) error {
			if len(args) == 0 {
				return cmdline.Usagef("missing COMMAND")
			}
			if near := command.SuggestionsFor(args[0]); len(near) > 0 {
				return cmdline.Usagef("unknown command %q; did you mean %q?", args[0], near[0])
			}
			return cmdline.Usagef("unknown command %q", args[0])
		},
	}
}

// options returns what the flags ask for, and fits the process's memory to it.
func (a *app) options() (hibase.Options, error) {
	options, err := a.store.Options()
	if a.verbose {
		options.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug}))
	}
	tuneMemory(options)
	return options, err
}

// withDB runs use on the database that the flags name.
func (a *app) withDB(ctx context.Context, use func(*hibase.DB) error) error {
	options, err := a.options()
	if err != nil {
		return err
	}
	return withOptions(ctx, options, use)
}

func withOptions(ctx context.Context, options hibase.Options, use func(*hibase.DB) error) (err error) {
	_, statErr := os.Stat(options.Dir)
	db, err := hibase.Open(ctx, options)
	if err != nil {
		return err
	}

	if options.Dir != "" && statErr != nil && isTerminal(os.Stderr) { // perhaps --zk was forgotten
		note("Created an empty embedded store in %s.", options.Dir)
	}

	defer func() { err = errors.Join(err, db.Close()) }()
	return use(db)
}

// say writes a line of results.
func (a *app) say(format string, args ...any) error {
	_, err := fmt.Fprintln(a.stdout, display.Lines(fmt.Sprintf(format, args...)))
	return err
}

// note writes a line that is not a result.
func note(format string, args ...any) {
	fmt.Fprintln(os.Stderr, display.Lines(fmt.Sprintf(format, args...)))
}
