// Command hibase-cli queries, loads and looks after a HiBase database.
package main

import (
	"os"

	"github.com/hibase-db/hibase/internal/front/cli"
)

func main() { os.Exit(cli.Main()) }
