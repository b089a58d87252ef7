package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/base/size"
	"github.com/hibase-db/hibase/internal/front/cmdline"
	"github.com/hibase-db/hibase/internal/front/render"
)

func (a *app) statusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status",
		Short: "Show nodes, indexes, builds, hit ratio, hottest sets and feed lag",
		Example: `  hibase-cli --zk 127.0.0.1:2181 status
  hibase-cli status --format json`,
		Args: cmdline.Args(),
	}

	format := addChoice(command, "format", "how to print it", "table", "json")
	command.RunE = func(command *cobra.Command, _ []string) error {
		return a.withDB(command.Context(), func(db *hibase.DB) error {
			status, err := db.Status(command.Context())
			switch {
			case err != nil:
				return err
			case format.word == "json":
				return render.Document(a.stdout, status)
			}
			return a.say("%s", describeStatus(status))
		})
	}

	return command
}

func describeStatus(status hibase.Status) string {
	var text strings.Builder
	fmt.Fprintf(&text, "Store:     %s, %s\n", status.Store, display.Line(status.Location))
	fmt.Fprintf(&text, "Format:    %d\n", status.Format)
	fmt.Fprintf(&text, "Hit ratio: %s (local %s, cache %s, disk %s)\n", display.Percent(status.HitRatio),
		display.Percent(status.Levels.Local), display.Percent(status.Levels.Redis), display.Percent(status.Levels.Disk))
	if feed := status.Feed; feed != nil {
		fmt.Fprintf(&text, "Feed:      lag %s, %s queued, following %s\n", display.Duration(time.Duration(feed.LagSeconds*float64(time.Second))),
			display.Count(feed.QueuedLogs, "log"), display.Line(strings.Join(feed.Tables, ", ")))
	}

	for _, warning := range status.Warnings {
		fmt.Fprintf(&text, "Warning:   %s\n", display.Line(warning))
	}

	section(&text, "Nodes", status.Nodes, nodeCells, "node", "redis", "state", "share", "sets", "rows", "memory", "hit ratio", "at 1/2, 2x, 4x memory")
	section(&text, "Indexes", status.Indexes, indexCells, "index", "table", "columns", "includes", "granularity", "cache", "state")
	section(&text, "Hottest sets", status.Hottest, hotSetCells, "index", "range", "node", "size", "heat")
	return strings.TrimRight(text.String(), "\n")
}

func section[T any](text *strings.Builder, title string, items []T, cells func(T) []string, header ...string) {
	if len(items) == 0 {
		fmt.Fprintf(text, "\n%s: none\n", title)
		return
	}

	fmt.Fprintf(text, "\n%s\n", title)
	grid := display.NewGrid(text, header...)
	for _, item := range items {
		_ = grid.Add(cells(item)...) // a Builder never fails
	}
	_ = grid.Flush()
}

func nodeCells(node hibase.NodeStatus) []string {
	return []string{
		node.Name, node.Redis, node.State, display.Percent(node.Share), display.Number(node.Sets - node.Rows), display.Number(node.Rows),
		fmt.Sprintf("%s of %s", size.Bytes(node.Bytes), size.Bytes(node.Capacity)), display.Percent(node.HitRatio),
		fmt.Sprintf("%s, %s, %s", display.Percent(node.Sizing.Half), display.Percent(node.Sizing.Twice), display.Percent(node.Sizing.FourTimes)),
	}
}

func indexCells(index hibase.IndexStatus) []string {
	state := index.State
	if index.Build != nil {
		state += fmt.Sprintf(" (%s: %s)", display.Percent(index.Build.Fraction), describeBuild(*index.Build))
	}
	return []string{index.Name, index.Table, strings.Join(index.Columns, ", "), strings.Join(index.Include, ", "), index.Granularity, index.Cache, state}
}

func hotSetCells(set hibase.HotSet) []string {
	return []string{set.Index, set.Range, set.Node, size.Bytes(set.Bytes).String(), display.Magnitude(set.Heat)}
}
