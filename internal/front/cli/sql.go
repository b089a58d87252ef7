package cli

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/front/cmdline"
	"github.com/hibase-db/hibase/internal/front/render"
	"github.com/hibase-db/hibase/internal/sql"
)

func (a *app) sqlCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "sql [STATEMENTS]",
		Short: "Run SQL statements, or open a shell",
		Long: `Runs ;-separated statements from the argument, or else from standard input as
they arrive. On a terminal it is a shell.

--no-cache, --no-index, --local-cache SIZE and --fresh choose how queries are answered.`,
		Example: `  hibase-cli sql "SELECT * FROM people WHERE age BETWEEN 15 AND 35"
  hibase-cli sql --format csv "SELECT * FROM people" > people.csv
  hibase-cli sql --format json --keep-going < script.sql`,
		Args: cmdline.Args("[STATEMENTS]"),
	}

	s := &session{}
	format := addChoice(command, "format", "how to print results", "table", "csv", "json")
	command.Flags().BoolVar(&s.keepGoing, "keep-going", false, "go on after an error, and exit with 1 at the end")
	command.Flags().BoolVar(&s.timing, "timing", false, "show each statement's time and what answered it, as the shell does")
	raw := command.Flags().Bool("raw", false, "write CSV text exactly, even formulas and control characters")

	command.RunE = func(command *cobra.Command, args []string) error {
		if *raw && format.word != "csv" {
			return cmdline.Usagef("--raw needs --format csv")
		}

		options, err := a.options()
		if err != nil {
			return err
		}

		s.out = newOutput(a.stdout)
		s.embedded = options.Dir != ""
		options.OnBuild = s.bar.showBuild
		s.printer = newPrinter(format.word, s.out, *raw)

		err = withOptions(command.Context(), options, func(db *hibase.DB) error {
			s.db = db
			return a.runStatements(command.Context(), s, args)
		})
		return s.finish(err)
	}

	return command
}

func newPrinter(format string, out io.Writer, raw bool) render.Printer {
	switch format {
	case "json":
		return &render.JSON{Out: out}
	case "csv":
		return &render.CSV{Out: out, Raw: raw}
	}
	return render.Table{Out: out}
}

func (a *app) runStatements(ctx context.Context, s *session, args []string) error {
	switch {
	case len(args) > 0:
		return s.script(ctx, strings.NewReader(args[0]))
	case isTerminal(os.Stdin) && isTerminal(os.Stdout):
		return a.runShell(ctx, s)
	}
	return s.script(ctx, flushingReader{interruptibleReader(ctx, os.Stdin), s.out})
}

// session runs statements on one database and prints their results.
type session struct {
	db                          *hibase.DB
	out                         *output
	printer                     render.Printer
	bar                         progress
	embedded, keepGoing, timing bool
}

func (s *session) script(ctx context.Context, in io.Reader) error {
	var outcome error
	statements := sql.NewSplitter(in)
	for {
		text, err := statements.Next()
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, io.EOF):
			return outcome
		case err == nil:
			err = s.run(ctx, text)
		case !errors.Is(err, sql.ErrTooLong):
			return err
		}

		if err == nil {
			continue
		}

		// The statement failed. With --keep-going it is reported here, and the next one runs.
		if writeErr := s.printError(err); writeErr != nil {
			return writeErr
		}
		if !s.keepGoing || ctx.Err() != nil {
			return err
		}
		if _, printed := s.printer.(*render.JSON); !printed {
			note("error: %s", err)
		}

		// The exit status tells of an unknown outcome, whatever else has failed.
		if errors.Is(err, hibase.ErrUnknownOutcome) {
			outcome = errors.Join(cmdline.ErrReported, err)
		}
		outcome = cmp.Or(outcome, cmdline.ErrReported)
	}
}

func (s *session) run(ctx context.Context, text string) error {
	rows, err := s.db.Query(ctx, text)
	s.bar.end()
	if err != nil {
		return err
	}
	defer rows.Close()

	if err := s.printer.Print(rows); err != nil {
		return err
	}

	notices := rows.Notices()
	if len(notices) == 0 && !s.timing {
		return nil
	}

	// Notes go to standard error, and must not overtake the rows that they are about.
	err = s.out.Flush()
	for _, notice := range notices {
		note("%s", notice)
	}
	if s.timing {
		note("%s", s.describe(rows))
	}
	return err
}

func (s *session) describe(rows *hibase.Rows) string {
	stats := rows.Stats()
	if rows.Columns() == nil || (stats.Index == "" && stats.StoreRows == 0) {
		return display.Duration(stats.Elapsed)
	}
	return display.Duration(stats.Elapsed) + "; " + render.Level(stats, s.embedded)
}

// printError ends a failed statement's output. It fails if the output is gone.
func (s *session) printError(cause error) error {
	if printer, ok := s.printer.(*render.JSON); ok {
		if err := printer.Fail(cause); err != nil {
			return err
		}
	}
	return s.out.Flush()
}

func (s *session) finish(err error) error {
	if s.db == nil && err != nil {
		_ = s.printError(err) // err is reported either way
	}

	flushErr := s.out.Flush()
	if printer, ok := s.printer.(*render.CSV); ok && printer.Altered > 0 {
		note("Escaped %s that a spreadsheet or a terminal would act on; --raw writes the exact bytes.", display.Count(printer.Altered, "field"))
	}
	if err != nil {
		return err
	}
	return flushErr
}
