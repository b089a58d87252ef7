package traffic

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// round is a stretch of traffic. It travels to worker processes as JSON.
type round struct {
	Mix
	// Table was loaded with Rows rows.
	Table   string
	Rows    int
	Threads int
	Length  time.Duration
	// Pace, unless zero, is how many statements each process begins in a second.
	Pace int
	// Inserts take the numbers FirstNew, FirstNew+Step, and so on.
	FirstNew, Step int
	// Audit, if set, replaces the traffic by one read of each of these keys' rows, which
	// must have these URLs.
	Audit map[string]string
}

// client runs single statements for one of the sides that are written in Go.
type client interface {
	// read reports whether it touched no store.
	read(ctx context.Context, operation Operation, row int, check *answer) (hot bool, err error)
	update(ctx context.Context, row int, url string) error
	insert(ctx context.Context, row int) error
}

// driver runs a round's threads in this process.
type driver struct {
	round
	client     client
	popularity popularity
	start      time.Time
	// begun counts statements only under a pace; otherwise the threads share no memory.
	begun, inserted atomic.Int64
}

func drive(ctx context.Context, c client, r round) (*tally, error) {
	if r.Audit != nil {
		return &tally{}, audit(ctx, c, r)
	}

	d := &driver{round: r, client: c, popularity: newPopularity(r.Mix, r.Rows)}
	tallies := make([]tally, r.Threads)
	threads, ctx := errgroup.WithContext(ctx)
	d.start = time.Now()
	for i := range tallies {
		threads.Go(func() error { return d.thread(ctx, &tallies[i]) })
	}
	err := threads.Wait()

	// Statements that outlast the round count, and so does their time.
	elapsed := max(time.Since(d.start), r.Length)
	var total tally
	for i := range tallies {
		total.add(&tallies[i])
	}
	total.Rate = float64(total.Statements) / elapsed.Seconds()
	return &total, err
}

func (d *driver) thread(ctx context.Context, t *tally) error {
	for began := time.Since(d.start); began < d.Length; {
		if d.Pace > 0 {
			due := time.Duration(d.begun.Add(1)-1) * time.Second / time.Duration(d.Pace)
			if due >= d.Length {
				return nil
			}
			time.Sleep(due - began)
			began = time.Since(d.start)
		}

		if err := d.statement(ctx, t); err != nil {
			return err
		}

		ended := time.Since(d.start)
		t.Statements++
		t.Times.add(ended - began)
		began = ended
	}

	return nil
}

func (d *driver) statement(ctx context.Context, t *tally) error {
	if d.Operation == insert {
		return d.client.insert(ctx, d.FirstNew+d.Step*int(d.inserted.Add(1)-1))
	}

	row := d.popularity.pickRow()
	if d.Operation == updateOneRow {
		row = d.popularity.firstRow(0)
	}
	if d.Operation == update || d.Operation == updateOneRow || 100*rand.Float64() < d.Updates {
		return d.client.update(ctx, row, urlOf(keyOf(row), rand.N(editions)))
	}

	check := answerTo(d.Operation, row)
	hot, err := d.client.read(ctx, d.Operation, row, &check)
	if err != nil {
		return err
	}

	if d.Operation.usesCache() {
		t.CacheReads++
	}
	if hot {
		t.Hot++
	}
	return check.verdict()
}

// audit reads by the round's own kind of statement, so that it meets what the round cached.
func audit(ctx context.Context, c client, r round) error {
	operation := r.Operation
	if !operation.usesCache() {
		operation = covered
	}

	for key := range r.Audit {
		row := numberOf(key)
		check := answerTo(operation, row)
		if row != check.first {
			continue // the read for its address's first row covers it
		}

		check.urls = r.Audit
		if _, err := c.read(ctx, operation, row, &check); err != nil {
			return err
		}
		if err := check.verdict(); err != nil {
			return err
		}
	}

	return nil
}
