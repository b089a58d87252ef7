package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/front/cmdline"
)

func (a *app) inspectCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "inspect TABLE",
		Short:   "Sample an HBase table and print an ATTACH statement to start from",
		Example: `  hibase-cli --zk 127.0.0.1:2181 inspect shop:users > attach.sql`,
		Args:    cmdline.Args("TABLE"),
		RunE: func(command *cobra.Command, args []string) error {
			return a.withDB(command.Context(), func(db *hibase.DB) error {
				statement, err := db.Inspect(command.Context(), args[0])
				if err != nil {
					return err
				}
				return a.say("%s", strings.TrimRight(statement, "\n"))
			})
		},
	}
}
