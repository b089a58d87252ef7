package cli

import (
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase/internal/front/cmdline"
	"github.com/hibase-db/hibase/internal/measure/bench"
)

func (a *app) benchCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "bench",
		Short: "Measure every path against its rivals and its floor",
		Long: `Loads generated records into tables of its own, times reads at every level, many
clients and writes, and drops the tables. On a cluster it takes a few minutes.

It uses a temporary store, unless --dir or --zk names one.`,
		Example: `  hibase-cli bench --rows 200000
  hibase-cli bench --zk 127.0.0.1:2181 --java "$(scripts/cluster classpath)"
  hibase-cli bench --zk 127.0.0.1:2181 --only scale --scale-rows 10000000`,
		Args: cmdline.Args(),
	}

	config := bench.Config{Out: a.stdout}
	flags := command.Flags()
	flags.IntVar(&config.Rows, "rows", 1_000_000, "load `N` records")
	flags.IntVar(&config.ScaleRows, "scale-rows", 0, "compare with a second table of `N` records")
	flags.DurationVar(&config.Duration, "time", 2*time.Second, "how long to time each figure")
	flags.StringSliceVar(&config.Parts, "only", nil, "run only these `PARTS`: "+strings.Join(bench.Parts(), ", "))
	flags.StringVar(&config.JavaClasspath, "java", "", "HBase's `CLASSPATH`, to time Apache's Java client too")
	flags.StringVar(&config.Plot, "plot", "", "draw the reads in this SVG `FILE`")
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		switch config.Options, err = a.options(); {
		case err != nil:
			return err
		case config.Rows < bench.MinRows || (config.ScaleRows != 0 && config.ScaleRows < config.Rows):
			return cmdline.Usagef("--rows must be at least %d, and --scale-rows at least --rows", bench.MinRows)
		case config.Duration < 10*time.Millisecond:
			return cmdline.Usagef("--time must be at least 10ms")
		case config.Options.NoCache || config.Options.NoIndex || config.Options.LocalCache < 0:
			return cmdline.Usagef("the benchmark turns the index and the cache levels on and off itself")
		}

		if !a.store.Named() {
			if config.Options.Dir, err = os.MkdirTemp("", "hibase-bench-"); err != nil {
				return err
			}
			defer os.RemoveAll(config.Options.Dir)
		}
		return bench.Run(command.Context(), config)
	}

	return command
}
