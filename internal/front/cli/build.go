package cli

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/front/cmdline"
)

func (a *app) buildCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "build INDEX",
		Short: "Build, resume or finish an index",
		Long: `Builds an index made with CREATE INDEX ... ASYNC, or resumes a build that stopped.
Building a split again is harmless. The run that finishes the last split makes the index ready.`,
		Example: `  hibase-cli build by_income
  hibase-cli build by_income --workers 2 --rate 20000
  hibase-cli build by_income --plan > splits.txt
  hibase-cli build by_income --splits - < splits.txt`,
		Args: cmdline.Args("INDEX"),
	}

	var options hibase.BuildOptions
	flags := command.Flags()
	plan := flags.Bool("plan", false, "print the splits, one a line, and build nothing")
	splits := flags.String("splits", "", "build only the splits in `FILE`; - is standard input")
	flags.IntVar(&options.Workers, "workers", 0, "build `N` splits at once (default 2)")
	flags.IntVar(&options.RowsPerSecond, "rate", 0, "read at most `ROWS` a second (default: no limit)")

	command.RunE = func(command *cobra.Command, args []string) error {
		switch ctx := command.Context(); {
		case options.Workers < 0 || options.RowsPerSecond < 0:
			return cmdline.Usagef("--workers and --rate cannot be negative")
		case *plan && flags.Changed("splits"):
			return cmdline.Usagef("--plan prints splits and --splits builds them; give one")
		case *plan:
			return a.printPlan(ctx, args[0])
		case flags.Changed("splits"):
			return a.buildSplits(ctx, args[0], *splits, options)
		default:
			return a.build(ctx, args[0], options, false)
		}
	}

	return command
}

func (a *app) printPlan(ctx context.Context, index string) error {
	return a.withDB(ctx, func(db *hibase.DB) error {
		splits, err := db.PlanBuild(ctx, index)
		if err != nil || len(splits) == 0 {
			return err
		}
		return a.say("%s", strings.Join(splits, "\n"))
	})
}

// buildSplits reads all its input first, so that "--plan |" has let go of an embedded store.
func (a *app) buildSplits(ctx context.Context, index, path string, options hibase.BuildOptions) error {
	file, err := openInput(path)
	if err != nil {
		return err
	}
	defer file.Close()

	splits, offsets, err := readSplits(interruptibleReader(ctx, file))
	if err != nil {
		return fmt.Errorf("reading the splits: %w", err)
	}
	if len(splits) == 0 {
		note("No splits were given, so nothing was built.")
		return nil
	}

	// Under Hadoop, progress goes to the task's reporter.
	options.Splits = splits
	hadoop := offsets || os.Getenv("mapreduce_task_id")+os.Getenv("mapred_task_id") != ""
	return a.build(ctx, index, options, hadoop)
}

// hadoopOffset is what Hadoop's NLineInputFormat puts before a line.
var hadoopOffset = regexp.MustCompile(`^\d+\t`)

func readSplits(in io.Reader) (splits []string, offsets bool, err error) {
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() {
		offset := hadoopOffset.FindString(lines.Text())
		offsets = offsets || offset != ""
		if split := strings.TrimSpace(lines.Text()[len(offset):]); split != "" {
			splits = append(splits, split)
		}
	}

	return splits, offsets, lines.Err()
}

func (a *app) build(ctx context.Context, index string, options hibase.BuildOptions, hadoop bool) error {
	return a.withDB(ctx, func(db *hibase.DB) error {
		var bar progress
		options.Progress = bar.showBuild
		if hadoop {
			options.Progress = hadoopStatus()
		}

		result, err := db.Build(ctx, index, options)
		bar.end()
		if err != nil {
			return err
		}

		if hadoop {
			note("reporter:counter:HiBase,Splits,%d", len(options.Splits))
			note("reporter:counter:HiBase,Rows,%d", result.Rows)
			note("reporter:counter:HiBase,Unreadable cells,%d", result.Unreadable)
		}

		noteUnreadable(result.Unreadable, result.UnreadableKeys)
		state := "is ready"
		if !result.Ready {
			state = "is not ready yet"
		}
		return a.say("%s %s: %s.", display.Line(index), state, describeBuild(result))
	})
}

func describeBuild(build hibase.BuildProgress) string {
	text := fmt.Sprintf("%s, %d of %s done", display.Count(build.Rows, "row"), build.SplitsDone, display.Count(build.Splits, "split"))
	if build.Waiting != "" {
		text += "; waiting: " + display.Line(build.Waiting)
	}
	return text
}

// hadoopStatus reports every few seconds, since Hadoop kills a silent task.
func hadoopStatus() func(hibase.BuildProgress) {
	var mutex sync.Mutex
	var last time.Time
	return func(build hibase.BuildProgress) {
		mutex.Lock()
		defer mutex.Unlock()
		if time.Since(last) >= 5*time.Second {
			last = time.Now()
			note("reporter:status:%s: %s", display.Line(build.Index), describeBuild(build))
		}
	}
}

func noteUnreadable(cells int64, keys []string) {
	if cells == 0 {
		return
	}
	note("%s could not be read in the declared encoding and read as NULL. Some row keys:", display.Count(cells, "cell"))
	for _, key := range keys {
		note("  %s", display.Line(key))
	}
}
