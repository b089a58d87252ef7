package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/front/cmdline"
	"github.com/hibase-db/hibase/internal/measure/cachesim"
)

func (a *app) cacheCommand() *cobra.Command {
	simulate := a.simulateCommand()
	command := group("cache", "Try the cache policies on a trace", simulate.Example)
	command.AddCommand(simulate)
	return command
}

func (a *app) simulateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "simulate TRACE --capacity SETS",
		Short: "Replay a trace through a cache policy",
		Long: `Replays a trace of one key a line (plain or gzip; - is standard input) through
the code that the nodes run. The last word printed is the hit ratio, from 0 to 1.`,
		Example: `  hibase-cli cache simulate trace.txt.gz --capacity 5000
  hibase-cli cache simulate trace.txt.gz --capacity 5000 --policy lru`,
		Args: cmdline.Args("TRACE"),
	}

	var config hotcache.Config
	policy := addChoice(command, "policy", "which sets to keep", "heat", "periodic", "lru", "slru")
	command.Flags().Int64Var(&config.Capacity, "capacity", 0, "how many `SETS` the cache holds")
	command.Flags().Float64Var(&config.Alpha, "alpha", 0, "weight of the latest period, up to 1 (default: the policy's own)")
	command.Flags().IntVar(&config.Period, "period", 0, "`REQUESTS` in a period (default: by the number of cached sets)")

	command.RunE = func(command *cobra.Command, args []string) error {
		config.Policy = policy.word
		if config.Capacity < 1 {
			return cmdline.Usagef("--capacity must be at least 1")
		}
		if _, err := hotcache.New(config); err != nil {
			return cmdline.Usagef("%w", err)
		}

		trace, err := openInput(args[0])
		if err != nil {
			return err
		}
		defer trace.Close()

		result, err := cachesim.ReplayConfig(interruptibleReader(command.Context(), trace), config)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return a.say("%s with room for %s: %s to %s, %s, hit ratio %.4f", config.Policy, display.Count(config.Capacity, "set"),
			display.Count(result.Requests, "request"), display.Count(result.Keys, "key"), display.Count(result.Hits, "hit"), result.HitRatio())
	}

	return command
}
