package feed

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// heartbeat is how often the lag is measured. The markers also keep HBase from
	// polling an idle log ever more slowly.
	heartbeat = time.Second
	// lateAfter is the lag from which queued logs are worth a warning.
	lateAfter = 10 * time.Second
	// showSkippedFor is how long Status remembers a skipped edit.
	showSkippedFor = 24 * time.Hour
)

// Notes are rows of the catalog's table, in JSON.
var (
	progressKey = []byte("feed")
	skippedKey  = []byte("feed-skipped")
)

// progress is the last measurement.
type progress struct {
	// Through is when it began: every earlier write has been followed.
	Through time.Time     `json:"through"`
	Lag     time.Duration `json:"lag"`
}

// lagAt is the measured lag while the next measurement is not overdue, and after
// that the age of the oldest write that may be waiting.
func (p progress) lagAt(now time.Time) time.Duration {
	if age := now.Sub(p.Through); age > 3*heartbeat+4*p.Lag {
		return age
	}
	return p.Lag
}

type skipped struct {
	At   time.Time `json:"at"`
	What string    `json:"what"`
}

type note interface{ isNote() }

func (progress) isNote() {}
func (skipped) isNote()  {}

func (f *Feed) saveNote(ctx context.Context, key []byte, n note) error {
	data, err := json.Marshal(n)
	if err == nil {
		_, err = f.hbase.Mutate(ctx, []store.Mutation{schema.Put(catalog.Table, key, data, store.ServerTime)})
	}
	return err
}

// loadNote leaves n as it is if there is none.
func (f *Feed) loadNote(ctx context.Context, key []byte, n note) error {
	var rows []store.Row
	err := f.catalog.Promptly(ctx, func(ctx context.Context) (err error) {
		rows, err = f.hbase.Get(ctx, catalog.Table, [][]byte{key}, nil)
		return err
	})
	if err != nil || len(rows[0].Cells) == 0 {
		return err
	}
	return json.Unmarshal(rows[0].Cells[0].Value, n)
}

// measure times markers through the feed, unless another node just has.
func (f *Feed) measure(ctx context.Context) {
	var last progress
	if len(followed(f.catalog.Last())) == 0 || f.loadNote(ctx, progressKey, &last) != nil || time.Since(last.Through).Abs() < heartbeat {
		return
	}

	started := time.Now()
	lag, err := f.catchUp(ctx, nil)
	if err == nil && f.loadNote(ctx, progressKey, &last) == nil && (last.Through.Before(started) || last.Through.After(time.Now())) {
		_ = f.saveNote(ctx, progressKey, progress{started, lag}) // or the lag shows as growing
	}
}

// Status is how the feed is doing.
type Status struct {
	// Tables are the followed tables' names; with none, there is no lag.
	Tables []string
	Lag    time.Duration
	// QueuedLogs counts the closed logs that HBase keeps only for the feed.
	QueuedLogs int
	Warnings   []string
}

// Status reads the nodes' last measurement, and checks HBase's side of the feed.
func (f *Feed) Status(ctx context.Context) (s Status, err error) {
	snapshot, err := f.catalog.Current(ctx)
	if err != nil {
		return s, err
	}

	warn := func(err error) {
		if err != nil && !slices.Contains(s.Warnings, err.Error()) {
			s.Warnings = append(s.Warnings, err.Error())
		}
	}

	for _, warning := range f.sourceWarnings(ctx, attachedTables(snapshot)) {
		warn(warning)
	}
	if len(followed(snapshot)) == 0 {
		return s, nil
	}

	asking, cancel := context.WithTimeout(ctx, askMasterFor)
	defer cancel()

	warn(f.checkReceivers(asking))
	queues, err := f.zoo.queues(asking)
	warn(err)
	for _, q := range queues {
		s.QueuedLogs += q.logs
		if !q.dead {
			s.QueuedLogs -= q.streams
		}
	}

	for _, t := range followed(snapshot) {
		s.Tables = append(s.Tables, t.Name)
		if asking.Err() == nil {
			warn(f.checkSetup(asking, t))
		}
	}

	last := progress{Through: time.Now()}
	if err := f.loadNote(ctx, progressKey, &last); err != nil {
		return s, err
	}
	if s.Lag = last.lagAt(time.Now()); s.Lag > lateAfter && len(s.Warnings) == 0 {
		warn(f.explainLag(ctx, s))
	}
	if s.Lag > lateAfter && s.QueuedLogs > 0 {
		warn(fmt.Errorf("HBase is holding %d logs for the feed, which fill its disks until they are shipped", s.QueuedLogs))
	}

	var missed skipped
	err = f.loadNote(ctx, skippedKey, &missed)
	if time.Since(missed.At) < showSkippedFor {
		warn(fmt.Errorf("at %s, %s; hibase-cli verify shows what differs", missed.At.UTC().Format(time.RFC3339), missed.What))
	}
	return s, err
}

// sourceWarnings returns what can be learned in a short time.
func (f *Feed) sourceWarnings(ctx context.Context, tables []*schema.Table) []error {
	const tablesAtOnce = 8
	ctx, cancel := context.WithTimeout(ctx, askMasterFor)
	defer cancel()

	warnings := make([][]error, len(tables))
	var group errgroup.Group
	group.SetLimit(tablesAtOnce)
	for i, t := range tables {
		group.Go(func() (err error) {
			warnings[i], err = f.Examine(ctx, t)
			return err
		})
	}
	_ = group.Wait() // a cluster that does not answer shows in other ways
	return slices.Concat(warnings...)
}

func (f *Feed) explainLag(ctx context.Context, s Status) error {
	ctx, cancel := context.WithTimeout(ctx, askMasterFor)
	defer cancel()

	reason := "HBase is holding edits: there is a backlog, or it cannot reach the nodes' feed addresses"
	if _, err := f.liveQueues(ctx); err != nil {
		reason = err.Error()
	} else if parked, _ := f.parkedBatches(ctx); len(parked) > 0 {
		reason = "some rows wait to be indexed: " + parked[0].reason
	}
	return fmt.Errorf("the feed is %v behind: %s", s.Lag.Round(time.Second), reason)
}
