package traffic

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/measure/child"
	"github.com/hibase-db/hibase/internal/store"
)

// StandardRows is the size of the table for which the targets are set.
const StandardRows = 300_000

// Config says where and how to measure.
type Config struct {
	// Options opens the clients that are timed.
	Options hibase.Options
	// DB makes the tables, and tells what the store holds, so on a cluster it must use no
	// cache. On an embedded store, which opens once, it is also the client that is timed.
	DB *hibase.DB
	// Store holds the rival's tables. Without it there is no such rival, and nothing to attach.
	Store store.Store
	// Flush writes an index and its table out to the store's files.
	Flush func(ctx context.Context, index string) error
	// Worker returns a command that calls Serve, on a DB with the same Options.
	Worker func(ctx context.Context) *exec.Cmd

	// Prefix begins the name of every table.
	Prefix string
	Rows   int
	// Round is the unit of all times, and WarmUp the most that one side warms up for.
	Round, WarmUp time.Duration
	// JavaClasspath, if set, is HBase's, and makes Apache's client the rival.
	JavaClasspath string
	// NoRival times HiBase alone.
	NoRival bool
	// CPUProfile, if set, gets a profile of this process while HiBase is timed.
	CPUProfile io.Writer
}

// Session measures workloads one after another, on tables that it makes as they are needed.
type Session struct {
	Config
	byHand                          byHand
	created, loadedByHand, attached bool
	java                            *child.Process
	// rivals spares measuring the rival again for a workload that differs only on HiBase's side.
	rivals map[rivalLoad]Figures
	// nextNew is a row number above all that either side has inserted.
	nextNew          int
	restoreCollector func()
}

type rivalLoad struct {
	Mix
	threads int
}

// Result is a workload's figures.
type Result struct {
	// Rival is zero if there was none, and Writer unless the workload has PacedUpdates.
	HiBase, Rival, Writer Figures
}

// NewSession returns a session, which must be closed.
func NewSession(config Config) *Session {
	return &Session{
		Config:           config,
		byHand:           byHand{store: config.Store, rows: config.Prefix + "_rival", index: config.Prefix + "_rival_index"},
		rivals:           map[rivalLoad]Figures{},
		nextNew:          config.Rows,
		restoreCollector: collectAsUsual(),
	}
}

// Close ends the Java client and drops the tables.
func (s *Session) Close(ctx context.Context) (err error) {
	s.restoreCollector()
	if s.java != nil {
		err = s.java.Close()
	}
	return errors.Join(err, s.dropTables(ctx))
}

// Measure runs a workload on both sides. After an error the session can go on to the next.
func (s *Session) Measure(ctx context.Context, w Workload) (result Result, err error) {
	table, err := s.tableFor(ctx, w)
	if err != nil {
		return result, err
	}
	r := round{Mix: w.Mix, Table: table, Rows: s.Rows, Threads: w.Threads}

	// The rival goes first, so that a region server that is still cold is warmed in its
	// rounds, of which only the best counts.
	if s.hasRival(w) {
		if result.Rival, err = s.measureRival(ctx, w, r); err != nil {
			return result, fmt.Errorf("the rival: %w", err)
		}
	}

	if w.PacedUpdates > 0 {
		err = s.withCrew(ctx, 1+w.Processes, func(c crew) (err error) {
			result.HiBase, result.Writer, err = s.measurePaced(ctx, c, r, w.PacedUpdates)
			return err
		})
		return result, err
	}

	err = s.withCrew(ctx, w.Processes, func(c crew) (err error) {
		result.HiBase, err = s.measureHiBase(ctx, c, r)
		return err
	})
	return result, err
}

func (s *Session) hasRival(w Workload) bool {
	return !s.NoRival && w.PacedUpdates == 0 && (s.Store != nil || w.AgainstItself())
}

// withCrew lends use new clients: the first in this process, and the others in workers.
func (s *Session) withCrew(ctx context.Context, processes int, use func(crew) error) (err error) {
	if s.Options.Dir != "" {
		return use(crew{inThisProcess(s.DB)})
	}

	db, err := hibase.Open(ctx, s.Options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()

	c := crew{inThisProcess(db)}
	for len(c) < processes {
		worker, startErr := child.Start("a worker process", s.Worker(ctx))
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, worker.Close()) }()
		c = append(c, inWorker(worker))
	}

	return use(c)
}
