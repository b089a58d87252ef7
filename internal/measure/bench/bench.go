// Package bench is hibase-cli bench. It reports ratios of things that it times in
// turns, in one run, so that the machine and its moods cancel out. Every timed
// answer is checked for its number of rows and for the level that gave it.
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
	// Parts names those to run; none means all.
	Parts []string
	// JavaClasspath, if set, is HBase's, and adds Apache's Java client as a rival.
	JavaClasspath string
	// Plot, if set, is the SVG file to draw the reads in.
	Plot string
	Out  io.Writer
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
	measure      func(*run, context.Context) error
}

// Writes come after reads, whose answers they would change.
var parts = []part{
	{"reads", false, (*run).reads},
	{"floors", true, (*run).floors},
	{"scale", true, (*run).scale},
	{"clients", true, (*run).clients},
	{"writes", true, (*run).writes},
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

	r := &run{Config: config, report: report{out: config.Out}, prefix: fmt.Sprintf("bench_%08x", rand.Uint32())}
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

	if err := r.load(ctx, r.table); err != nil {
		return err
	}

	for _, p := range parts {
		switch {
		case len(r.Parts) > 0 && !slices.Contains(r.Parts, p.name):
		case p.needsCluster && r.embedded():
			r.say("\nThe part %q needs a cluster (--zk).", p.name)
		default:
			if err := p.measure(r, ctx); err != nil {
				return fmt.Errorf("%s: %w", p.name, err)
			}
		}
	}

	return r.conclude(!r.embedded() && r.Rows >= 1_000_000)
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
