// Command hibase-server runs a HiBase cache node, or serves an embedded store.
package main

import (
	"os"

	"github.com/hibase-db/hibase/internal/front/server"
)

func main() { os.Exit(server.Main()) }
