// Package bench is hibase-cli bench. It reports ratios of things that it times in
// turns, in one run, so that the machine and its moods cancel out. Each is first
// warmed up until it stops gaining. Every timed answer is checked for its number of
// rows and for the level that gave it, and package traffic checks each row as well.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/suggest"
	"github.com/hibase-db/hibase/internal/engine/assemble"
	"github.com/hibase-db/hibase/internal/measure/traffic"
)

// MinRows is the smallest table that has an answer of every shape.
const MinRows = 20_000

// Config says what to measure.
type Config struct {
	Options hibase.Options
	Rows    int
	// ScaleRows is the size of a second table to compare with, or zero for none.
	ScaleRows int
	// Duration is how long each way of doing a thing is timed.
	Duration time.Duration
	// WarmUp is the longest that each way warms up, if it keeps gaining.
	WarmUp time.Duration
	// Parts names those to run; none means all that suit the store.
	Parts   []string
	Traffic Traffic
	// JavaClasspath, if set, is HBase's, and adds Apache's Java client as a rival.
	JavaClasspath string
	// Plot, if set, is the SVG file to draw the reads in.
	Plot string
	// Markdown prints the tables as the manual has them.
	Markdown bool
	Out      io.Writer
}

// run is one benchmark run.
type run struct {
	Config
	report
	// prefix begins the name of every table that the run makes.
	prefix string
	table  records
	// internals is nil for an embedded store.
	internals *assemble.Database
}

type part struct {
	name         string
	needsCluster bool
	// ownTables says that the part does without the table of records.
	ownTables bool
	measure   func(*run, context.Context) error
}

// Writes come after reads, whose answers they would change.
var parts = []part{
	{name: "reads", measure: (*run).reads},
	{name: "floors", measure: (*run).floors, needsCluster: true},
	{name: "scale", measure: (*run).scale, needsCluster: true},
	{name: "clients", measure: (*run).clients, needsCluster: true},
	{name: "writes", measure: (*run).writes, needsCluster: true},
	{name: TrafficPart, measure: (*run).traffic, ownTables: true},
}

// Parts names the parts, in the order in which they run.
func Parts() (names []string) {
	for _, p := range parts {
		names = append(names, p.name)
	}
	return names
}

// Run makes its own tables, measures, and drops them.
func Run(ctx context.Context, config Config) (err error) {
	for _, name := range config.Parts {
		if !slices.Contains(Parts(), name) {
			return suggest.Unknown("part", name, "", Parts())
		}
	}

	if _, err := traffic.Choose(config.Traffic.Workloads); err != nil {
		return err
	}

	r := &run{Config: config, report: report{out: config.Out, markdown: config.Markdown}, prefix: fmt.Sprintf("bench_%08x", rand.Uint32())}
	r.table = records{name: r.prefix, rows: config.Rows}
	defer func() { err = errors.Join(err, r.dropTables(context.WithoutCancel(ctx))) }()

	if err := r.introduce(ctx); err != nil {
		return err
	}
	if !r.embedded() {
		if r.internals, err = openInternals(ctx, r.Options); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, r.internals.Close()) }()
	}

	chosen := r.chosenParts()
	if slices.ContainsFunc(chosen, func(p part) bool { return !p.ownTables }) {
		if err := r.load(ctx, r.table); err != nil {
			return err
		}
	}

	for _, p := range chosen {
		if p.needsCluster && r.embedded() {
			r.say("\nThe part %q needs a cluster (--zk).", p.name)
		} else if err = p.measure(r, ctx); err != nil {
			err = fmt.Errorf("%s: %w", p.name, err)
			break
		}
	}

	// The ratios of the parts that finished are worth having, even if one did not.
	return errors.Join(err, r.showTargets(!r.embedded() && r.Rows >= 1_000_000))
}

func (r *run) chosenParts() []part {
	return slices.DeleteFunc(slices.Clone(parts), func(p part) bool {
		if len(r.Parts) > 0 {
			return !slices.Contains(r.Parts, p.name)
		}
		// Traffic takes minutes, and on an embedded store it has no rival to be compared with.
		return p.name == TrafficPart && r.embedded()
	})
}

func (r *run) embedded() bool { return r.Options.Dir != "" }

func (r *run) introduce(ctx context.Context) error {
	return r.with(ctx, local, func(db *hibase.DB) error {
		status, err := db.Status(ctx)
		if err == nil && len(status.Nodes) == 0 {
			err = errors.New("no cache node is running")
		}
		r.say("Store: %s, %s. Cache nodes: %d.", status.Store, status.Location, len(status.Nodes))
		return err
	})
}

func (r *run) dropTables(ctx context.Context) error {
	return r.with(ctx, local, func(db *hibase.DB) error {
		tables, err := db.Tables(ctx)
		for _, t := range tables {
			if strings.HasPrefix(t.Name, r.prefix) && err == nil {
				_, err = db.Exec(ctx, "DROP TABLE "+t.Name)
			}
		}
		return err
	})
}
