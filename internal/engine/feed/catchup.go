package feed

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// catchUpFor outlasts HBase's recovery of a dead server on the advised settings.
	catchUpFor = time.Minute
	// resendEvery is how often a marker is written again, in case its confirmation
	// was lost or its server has died.
	resendEvery = 2 * time.Second
	retryEvery  = 100 * time.Millisecond
)

// CatchUp returns once every write that HBase acknowledged before the call has
// reached the cache and the indexes of these tables, or with none, of all. It gives
// up after a minute, saying why.
func (f *Feed) CatchUp(ctx context.Context, tables ...*schema.Table) error {
	started := time.Now()
	limited, cancel := context.WithTimeout(ctx, catchUpFor)
	defer cancel()

	_, err := f.catchUp(limited, tables)
	for i := 0; err == nil && i < len(tables); i++ {
		err = f.checkOrigin(limited, tables[i])
	}

	switch {
	case err == nil:
		return nil
	case isBroken(err):
		return fmt.Errorf("cannot catch up with other programs' writes: %w", err)
	case ctx.Err() != nil:
		return fmt.Errorf("%w while catching up with other programs' writes: %s", ctx.Err(), err.Error())
	}

	return fmt.Errorf("not caught up with other programs' writes after %v: %s", time.Since(started).Round(time.Second), err.Error())
}

// catchUp returns how long edits took to arrive.
func (f *Feed) catchUp(ctx context.Context, tables []*schema.Table) (lag time.Duration, err error) {
	for started := time.Now(); ; {
		failedFor := time.Since(started)
		earlier := err
		if lag, err = f.passLogs(ctx, tables); err == nil {
			passed := time.Now()
			err = f.awaitParked(ctx, tables...)
			return failedFor + lag + time.Since(passed), err
		}

		if ctx.Err() != nil && earlier != nil && !errors.As(err, new(slowError)) {
			return 0, earlier // this attempt was only cut short
		}
		if isBroken(err) || wait.Sleep(ctx, retryEvery) != nil {
			return 0, err
		}
	}
}

// slowError says that a marker was written and has not come.
type slowError struct{ server string }

func (e slowError) Error() string {
	return "region server " + e.server + " has not shipped its log yet: it has a backlog, or cannot reach the nodes' feed addresses"
}

// passLogs sends two markers through every log. The queues must be the same before
// and after, or a log may have changed hands, or a server its run.
func (f *Feed) passLogs(ctx context.Context, tables []*schema.Table) (lag time.Duration, err error) {
	// Markers would pass even if the edits of these tables were not being shipped.
	check := func() error {
		err := f.checkSetup(ctx, nil)
		for i := 0; err == nil && i < len(tables); i++ {
			err = f.checkSetup(ctx, tables[i])
		}
		if err != nil {
			return err
		}
		return f.checkReceivers(ctx)
	}
	if err := check(); err != nil {
		return 0, err
	}

	// Every server that has a log needs a region in which to take a marker.
	before, err := f.liveQueues(ctx)
	if err != nil {
		return 0, err
	}
	starts, err := f.placeMarkers(ctx, before)
	if err != nil {
		return 0, err
	}

	// The first marker may overtake edits of its own batch; the second cannot.
	for range 2 {
		sent := time.Now()
		if err := f.passMarkers(ctx, before, starts, check); err != nil {
			return 0, err
		}
		lag = max(lag, time.Since(sent))
	}

	after, err := f.liveQueues(ctx)
	if err == nil && !slices.EqualFunc(before, after, func(a, b queue) bool { return a.server == b.server }) {
		err = errors.New("the region servers are changing")
	}
	return lag, err
}

// liveQueues returns the queues if a marker can pass through each.
func (f *Feed) liveQueues(ctx context.Context) ([]queue, error) {
	queues, err := f.zoo.queues(ctx)
	if err == nil && len(queues) == 0 {
		err = fmt.Errorf("no region server has a queue for replication peer %s in ZooKeeper", PeerID)
	}

	for _, q := range queues {
		restarted := slices.ContainsFunc(queues, func(other queue) bool {
			return other.server.Address() == q.server.Address() && other.server.StartCode > q.server.StartCode
		})
		switch {
		case q.dead || restarted:
			return nil, fmt.Errorf("HBase has yet to ship the last edits of the stopped region server %s", q.server.Address())
		case q.streams > 1:
			return nil, brokenf("region server %s writes several logs at once (hbase.wal.provider), and a marker passes only one", q.server.Address())
		}
	}
	return queues, err
}

// passMarkers writes a marker on each queue's server, and waits until all have come.
func (f *Feed) passMarkers(ctx context.Context, queues []queue, starts [][]byte, check func() error) error {
	type marker struct {
		key    []byte
		server string
	}

	waiting := make([]marker, len(queues))
	for i, q := range queues {
		waiting[i] = marker{newMarker(starts[i]), q.server.Address()}
	}

	seen := []store.Column{{Family: []byte(seenFamily)}}
	for started := time.Now(); ; {
		var puts errgroup.Group
		for _, m := range waiting {
			puts.Go(func() error { return f.hbase.PutAt(ctx, m.server, markerPut(m.key, markerFamily)) })
		}
		err := puts.Wait()

		// Whichever node gets a marker confirms it in the marker's own row.
		for sent := time.Now(); err == nil && time.Since(sent) < resendEvery; {
			keys := make([][]byte, len(waiting))
			for i, m := range waiting {
				keys[i] = m.key
			}

			var rows []store.Row
			if err = wait.Sleep(ctx, min(max(time.Since(started)/16, 5*time.Millisecond), retryEvery)); err == nil {
				rows, err = f.hbase.Get(ctx, markerTable, keys, seen)
			}

			for i, row := range slices.Backward(rows) {
				if len(row.Cells) > 0 {
					waiting = slices.Delete(waiting, i, i+1)
				}
			}
			if len(waiting) == 0 {
				return nil
			}
		}

		// They are overdue: fail now if waiting cannot help, or else write them again.
		if err == nil {
			err = check()
		}
		if err != nil && ctx.Err() != nil && !isBroken(err) {
			return slowError{waiting[0].server}
		}
		if err != nil {
			return err
		}
	}
}
