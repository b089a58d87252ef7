package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/front/cmdline"
	"github.com/hibase-db/hibase/internal/measure/bench"
	"github.com/hibase-db/hibase/internal/measure/traffic"
)

// workerVariable marks a copy of the command that the benchmark started, for a workload
// of several processes. The copy has the same flags, and so opens the same database.
const workerVariable = "HIBASE_BENCH_WORKER"

// benchJob is one run of the bench command.
type benchJob struct {
	*app
	config              bench.Config
	flags, trafficFlags *pflag.FlagSet
	updates, skew       float64
	profilePath         string
}

func (a *app) benchCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "bench",
		Short: "Measure every path against its rivals and its floor",
		Long: `Loads generated records into tables of its own, times reads at every level, many
clients, writes and an application's traffic, and drops the tables. Each side warms up
until it stops gaining, so on a cluster the whole takes many minutes.

It uses a temporary store, unless --dir or --zk names one.

Workloads: ` + strings.Join(traffic.Names(), ", "),
		Example: `  hibase-cli bench --rows 200000
  hibase-cli bench --zk 127.0.0.1:2181 --java "$(scripts/cluster classpath)"
  hibase-cli bench --zk 127.0.0.1:2181 --only scale --scale-rows 10000000
  hibase-cli bench --zk 127.0.0.1:2181 --workload covered --updates 20 --threads 8 --no-rival`,
		Args: cmdline.Args(),
	}

	j := &benchJob{app: a, config: bench.Config{Out: a.stdout}, flags: command.Flags()}
	j.addFlags()
	j.addTrafficFlags()
	command.RunE = func(command *cobra.Command, _ []string) error { return j.run(command.Context()) }
	return command
}

func (j *benchJob) addFlags() {
	flags := j.flags
	config := &j.config
	flags.IntVar(&config.Rows, "rows", 1_000_000, "load `N` records; traffic has 300000 unless this is given")
	flags.IntVar(&config.ScaleRows, "scale-rows", 0, "compare with a second table of `N` records")
	flags.DurationVar(&config.Duration, "time", 2*time.Second, "how long to time each figure; traffic takes three times this")
	flags.DurationVar(&config.WarmUp, "warm-up", 0, "the longest that a side warms up, if it keeps gaining (default 50 times --time)")
	flags.StringSliceVar(&config.Parts, "only", nil, "run only these `PARTS`: "+strings.Join(bench.Parts(), ", "))
	flags.StringVar(&config.JavaClasspath, "java", "", "HBase's `CLASSPATH`, to time Apache's Java client too")
	flags.StringVar(&config.Plot, "plot", "", "draw the reads in this SVG `FILE`")
	flags.BoolVar(&config.Markdown, "markdown", false, "print the tables as Markdown")
}

func (j *benchJob) addTrafficFlags() {
	flags := pflag.NewFlagSet(bench.TrafficPart, pflag.ContinueOnError)
	config := &j.config.Traffic
	flags.StringSliceVar(&config.Workloads, "workload", nil, "traffic: run only the workloads of these `NAMES`")
	flags.IntVar(&config.Changes.Threads, "threads", 0, "traffic: run `N` statements at once")
	flags.IntVar(&config.Changes.Processes, "processes", 0, "traffic: share HiBase's threads among `N` processes")
	flags.Float64Var(&j.updates, "updates", 0, "traffic: make this `PERCENT` of the reads updates")
	flags.Float64Var(&j.skew, "skew", 0, "traffic: the `EXPONENT` of the addresses' Zipf popularity; 0 is uniform")
	flags.IntVar(&config.Changes.Addresses, "addresses", 0, "traffic: use only `N` addresses, of ten rows each")
	flags.BoolVar(&config.NoRival, "no-rival", false, "traffic: time HiBase alone")
	flags.StringVar(&j.profilePath, "cpu-profile", "", "traffic: profile the timed round of one workload into this `FILE`")

	j.trafficFlags = flags
	j.flags.AddFlagSet(flags)
}

func (j *benchJob) run(ctx context.Context) (err error) {
	if os.Getenv(workerVariable) != "" {
		return j.withDB(ctx, func(db *hibase.DB) error { return traffic.Serve(ctx, db, os.Stdin, os.Stdout) })
	}

	config := &j.config
	if config.Options, err = j.options(); err != nil {
		return err
	}
	if err := j.checkFlags(); err != nil {
		return err
	}
	if err := j.configureTraffic(); err != nil {
		return err
	}
	config.WarmUp = cmp.Or(config.WarmUp, 50*config.Duration)

	if j.profilePath != "" {
		profile, createErr := os.Create(j.profilePath)
		if createErr != nil {
			return fmt.Errorf("--cpu-profile: %w", createErr)
		}
		defer func() { err = errors.Join(err, profile.Close()) }()
		config.Traffic.CPUProfile = profile
	}

	if !j.store.Named() {
		if config.Options.Dir, err = os.MkdirTemp("", "hibase-bench-"); err != nil {
			return err
		}
		defer os.RemoveAll(config.Options.Dir)
	}
	return bench.Run(ctx, *config)
}

func (j *benchJob) checkFlags() error {
	const mostThreads, mostProcesses = 4096, 64
	config := j.config
	changes := config.Traffic.Changes
	outside := func(flag string, n, most int) bool { return j.flags.Changed(flag) && (n < 1 || n > most) }

	switch {
	case config.Rows < bench.MinRows || (config.ScaleRows != 0 && config.ScaleRows < config.Rows):
		return cmdline.Usagef("--rows must be at least %d, and --scale-rows at least --rows", bench.MinRows)
	case config.Duration < 10*time.Millisecond:
		return cmdline.Usagef("--time must be at least 10ms")
	case j.flags.Changed("warm-up") && config.WarmUp <= 0:
		return cmdline.Usagef("--warm-up must be above 0")
	case config.Options.NoCache || config.Options.NoIndex || config.Options.LocalCache < 0:
		return cmdline.Usagef("the benchmark turns the index and the cache levels on and off itself")
	case outside("threads", changes.Threads, mostThreads):
		return cmdline.Usagef("--threads must be from 1 to %d", mostThreads)
	case outside("processes", changes.Processes, mostProcesses):
		return cmdline.Usagef("--processes must be from 1 to %d", mostProcesses)
	case j.flags.Changed("addresses") && changes.Addresses < 1:
		return cmdline.Usagef("--addresses must be at least 1")
	case !between(j.updates, 0, 100):
		return cmdline.Usagef("--updates must be from 0 to 100")
	case !between(j.skew, 0, 10):
		return cmdline.Usagef("--skew must be from 0 to 10")
	case j.profilePath != "" && len(config.Traffic.Workloads) != 1:
		return cmdline.Usagef("--cpu-profile needs exactly one --workload")
	}

	return nil
}

// between is false for NaN.
func between(x, least, most float64) bool { return x >= least && x <= most }

func (j *benchJob) configureTraffic() error {
	// A flag of the traffic part chooses that part, unless --only has chosen.
	var given string
	j.trafficFlags.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed {
			given = flag.Name
		}
	})
	if given != "" && len(j.config.Parts) == 0 {
		j.config.Parts = []string{bench.TrafficPart}
	}
	if given != "" && !slices.Contains(j.config.Parts, bench.TrafficPart) {
		return cmdline.Usagef("--%s is for the part %q, which --only leaves out", given, bench.TrafficPart)
	}

	config := &j.config.Traffic
	config.Rows = traffic.StandardRows
	if j.flags.Changed("rows") {
		config.Rows = j.config.Rows
	}
	if j.flags.Changed("updates") {
		config.Changes.Updates = &j.updates
	}
	if j.flags.Changed("skew") {
		config.Changes.Skew = &j.skew
	}

	config.Worker = workerCommand
	return nil
}

func workerCommand(ctx context.Context) *exec.Cmd {
	program, err := os.Executable()
	command := exec.CommandContext(ctx, program, os.Args[1:]...)
	command.Env = append(os.Environ(), workerVariable+"=1")
	if err != nil {
		command.Err = err // Start returns it
	}
	return command
}
