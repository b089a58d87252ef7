package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/front/cmdline"
)

func (a *app) verifyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "verify TABLE",
		Short: "Compare a table with its indexes, value tables and cache",
		Long:  "Compares a table with its indexes, value tables and cache, and exits with 1 if they differ.",
		Example: `  hibase-cli verify people
  hibase-cli verify people --repair`,
		Args: cmdline.Args("TABLE"),
	}

	repair := command.Flags().Bool("repair", false, "mend what differs, taking the table as right")
	command.RunE = func(command *cobra.Command, args []string) error {
		return a.withDB(command.Context(), func(db *hibase.DB) error {
			report, err := db.Verify(command.Context(), args[0], *repair)
			if err != nil {
				return err
			}
			return a.printVerdict(display.Line(args[0]), report)
		})
	}

	return command
}

func (a *app) printVerdict(table string, report hibase.VerifyReport) error {
	noteUnreadable(report.Unreadable, report.UnreadableKeys)
	text := fmt.Sprintf("%s: rows %s, index entries %s (%s pending), sets %s\n", table,
		display.Number(report.Rows), display.Number(report.Entries), display.Number(report.Pending), display.Number(report.Sets))
	if report.CachedRows > 0 {
		text = fmt.Sprintf("%s, cached rows %s\n", strings.TrimSuffix(text, "\n"), display.Number(report.CachedRows))
	}
	for _, example := range report.Examples {
		text += "  " + display.Line(example) + "\n"
	}

	differences := display.Count(report.Differences, "difference")
	switch {
	case report.Differences == 0:
		return a.say("%sNo differences.", text)
	case report.Repaired:
		return a.say("%s%s repaired.", text, differences)
	}

	if err := a.say("%s%s.", text, differences); err != nil {
		return err
	}
	return fmt.Errorf("%s differs from its indexes or cache; --repair mends them", table)
}
