package traffic

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"runtime/debug"
	"sync"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/measure/child"
)

// member runs its part of a round, in this process or in another.
type member func(ctx context.Context, r round) (*tally, error)

func inThisProcess(db *hibase.DB) member {
	return func(ctx context.Context, r round) (*tally, error) {
		c, err := newSQLClient(db, r.Table)
		if err != nil {
			return nil, err
		}
		return drive(ctx, c, r)
	}
}

func inWorker(worker *child.Process) member {
	return func(_ context.Context, r round) (*tally, error) {
		question, err := json.Marshal(r)
		if err != nil {
			return nil, err
		}

		reply, err := worker.Ask(string(question))
		if err != nil {
			return nil, err
		}

		var t tally
		return &t, json.Unmarshal([]byte(reply), &t)
	}
}

// Serve makes this process a worker, which runs the rounds that come in until they end.
func Serve(ctx context.Context, db *hibase.DB, in io.Reader, out io.Writer) error {
	defer collectAsUsual()()

	run := inThisProcess(db)
	for rounds := json.NewDecoder(in); rounds.More(); {
		var r round
		if err := rounds.Decode(&r); err != nil {
			return err
		}

		t, err := run(ctx, r)
		if err != nil {
			return err
		}

		reply, err := json.Marshal(t)
		if err != nil {
			return err
		}
		if _, err := fmt.Fprintf(out, "%s%s\n", child.AnswerMark, reply); err != nil {
			return err
		}
	}

	return nil
}

// collectAsUsual gives the garbage collector the settings that an application has, in
// place of those of hibase-cli.
func collectAsUsual() (restore func()) {
	percent := debug.SetGCPercent(100)
	limit := debug.SetMemoryLimit(math.MaxInt64)
	if os.Getenv("GOGC") != "" {
		debug.SetGCPercent(percent)
	}
	if os.Getenv("GOMEMLIMIT") != "" {
		debug.SetMemoryLimit(limit)
	}

	return func() {
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(limit)
	}
}

// crew is the processes that share a round's threads.
type crew []member

func (c crew) run(ctx context.Context, r round) (*tally, error) {
	tallies := make([]*tally, len(c))
	errs := make([]error, len(c))
	var running sync.WaitGroup
	for i, run := range c {
		part := r
		part.Threads = (r.Threads + i) / len(c)
		part.FirstNew = r.FirstNew + i
		part.Step = len(c)
		running.Go(func() { tallies[i], errs[i] = run(ctx, part) })
	}

	running.Wait()
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}

	var total tally
	for _, t := range tallies {
		total.add(t)
	}
	return &total, nil
}
