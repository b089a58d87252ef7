package cli

import (
	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/front/cmdline"
)

func (a *app) warmCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "warm INDEX",
		Short: "Load an index, or a range of it, into the cache",
		Example: `  hibase-cli --zk 127.0.0.1:2181 warm by_age
  hibase-cli --zk 127.0.0.1:2181 warm by_age --where "age BETWEEN 15 AND 35"`,
		Args: cmdline.Args("INDEX"),
	}

	where := command.Flags().String("where", "", "warm only the sets that this SQL `CONDITION` touches")
	command.RunE = func(command *cobra.Command, args []string) error {
		options, err := a.options()
		if err != nil {
			return err
		}

		return withOptions(command.Context(), options, func(db *hibase.DB) error {
			var bar progress
			sets, err := db.Warm(command.Context(), args[0], *where, func(done, total int) {
				bar.show("Warming "+args[0], "set", int64(done), float64(done)/float64(max(total, 1)))
			})
			bar.end()
			if err != nil {
				return err
			}

			if options.Dir != "" {
				note("An embedded store's cache ends with this command; warming lasts on a cluster (--zk).")
			}
			return a.say("Warmed %s of %s.", display.Count(sets, "set"), display.Line(args[0]))
		})
	}

	return command
}
