package cli

import (
	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/front/cmdline"
)

func (a *app) upgradeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "upgrade",
		Short: "Raise the database to the latest format",
		Long: `Raises the database to the latest format, beside live traffic. Replace every node and client
first: those that know only an earlier format stop, and there is no way back. It is safe to
interrupt and repeat.`,
		Example: `  hibase-cli --zk 127.0.0.1:2181 upgrade`,
		Args:    cmdline.Args(),
		RunE: func(command *cobra.Command, _ []string) error {
			return a.withDB(command.Context(), func(db *hibase.DB) error {
				upgraded, err := db.Upgrade(command.Context())
				switch {
				case err != nil:
					return err
				case upgraded.From == upgraded.To:
					return a.say("The database is already in format %d.", upgraded.To)
				}
				return a.say("Upgraded the database from format %d to format %d.", upgraded.From, upgraded.To)
			})
		},
	}
}
