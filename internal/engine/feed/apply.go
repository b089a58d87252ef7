package feed

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Syncer makes an attached table's indexes and cache follow rows as they are now,
// given the columns that were edited, or none for any. It is index.Writer.
type Syncer interface {
	SyncColumns(ctx context.Context, tableID uint64, keys [][]byte, edited []store.Column) (refused []error, err error)
}

// limits keep a node prompt and small.
type limits struct {
	// A call waits at most admitFor for its share of callBytes. It then starts no
	// work after startFor, abandons it after syncFor, and parks the rest in parkFor.
	admitFor, startFor, syncFor, parkFor time.Duration
	callBytes                            int64
}

var defaultLimits = limits{
	admitFor: 15 * time.Second, startFor: 8 * time.Second, syncFor: 15 * time.Second, parkFor: 5 * time.Second,
	callBytes: 96 << 20,
}

const (
	// Rows are synced in chunks of at most this many keys, or about this many bytes
	// of them; a node works on chunksAtOnce of each table. Large chunks put entries
	// side by side, which HBase inserts faster.
	chunkKeys    = 10_000
	chunkBytes   = 1 << 20
	chunksAtOnce = 2
)

// applier turns edits into syncs.
type applier struct {
	*Feed
	syncer Syncer
	log    *slog.Logger
	limits limits
	// turns holds a channel of chunksAtOnce for each table's ID, and unparking the
	// IDs whose parked batches are being tried.
	turns, unparking sync.Map
}

// apply returns nil once every edit has been synced or parked.
func (a *applier) apply(ctx context.Context, e edits) error {
	started := time.Now()
	ctx, cancel := context.WithTimeout(ctx, a.limits.syncFor+a.limits.parkFor)
	defer cancel()

	// A copy from before the edits came could be more than a lease older than them.
	snapshot, err := a.catalog.Current(ctx)
	if err == nil {
		err = refuseForeign(snapshot, func(t catalog.ForeignTable) bool { return e.tables[t.Source] != nil })
	}
	if err != nil {
		return err
	}

	var tables errgroup.Group
	for _, t := range followed(snapshot) {
		if c := e.tables[t.Source]; c != nil && derivesFromEdits(t) {
			tables.Go(func() error { return a.applyTable(ctx, started, t, c) })
		}
	}
	if err := tables.Wait(); err != nil {
		return err
	}

	if e.unreadable > 0 {
		err = a.skip(ctx, fmt.Sprintf("%d edits could not be read", e.unreadable))
	}

	// Markers come last: they say that the edits beside them have been followed.
	if markers := e.tables[markerTable]; markers != nil && err == nil {
		ctx, cancel := context.WithTimeout(ctx, resendEvery)
		defer cancel()
		keys, _ := markers.touching(nil)
		a.confirm(ctx, keys[:min(len(keys), 2*chunkKeys)])
	}
	return err
}

var errBacklog = errors.New("the feed has a backlog")

// applyTable syncs as many rows as the call has time for, and parks the others.
func (a *applier) applyTable(ctx context.Context, started time.Time, t *schema.Table, c *changes) error {
	// An edit of a column that is not declared changes nothing that HiBase shows.
	rows, edited := c.touching(t.NewReader(nil).Fetch)
	if len(rows) == 0 {
		return nil
	}

	syncing, cancel := context.WithDeadline(ctx, started.Add(a.limits.syncFor))
	defer cancel()

	starting, cancel := context.WithDeadline(syncing, started.Add(a.limits.startFor))
	defer cancel()

	// A row read before its write is visible would look right, and stay wrong.
	unseen := a.awaitVisible(syncing, t.Source, c)

	// All calls share a table's turns, which bounds the node's memory.
	chunks := chunk(rows)
	failures := make([]error, len(chunks))
	shared, _ := a.turns.LoadOrStore(t.ID, make(chan struct{}, chunksAtOnce))
	turns := shared.(chan struct{})
	var work sync.WaitGroup
	for i, keys := range chunks {
		failures[i] = unseen
		if unseen != nil {
			continue
		}

		select {
		case turns <- struct{}{}:
			work.Go(func() {
				defer func() { <-turns }()
				failures[i] = a.syncRows(syncing, t.ID, keys, edited)
			})
		case <-starting.Done():
			failures[i] = errBacklog
		}
	}
	work.Wait()

	// HBase holds back every table until it is answered, so nothing is retried here.
	var puts []store.Mutation
	for i, failure := range failures {
		if failure != nil {
			puts = append(puts, newParkedBatch(t.ID, failure).put(chunks[i]))
		}
	}
	if len(puts) == 0 {
		return nil
	}
	_, err := a.hbase.Mutate(ctx, puts)
	return err
}

func (a *applier) awaitVisible(ctx context.Context, source string, c *changes) error {
	const regionsAtOnce = 16
	var regions errgroup.Group
	regions.SetLimit(regionsAtOnce)
	for region, edit := range c.newest {
		regions.Go(func() error { return a.hbase.AwaitVisible(ctx, source, edit.key, []byte(region), edit.sequence) })
	}
	return regions.Wait()
}

func chunk(keys [][]byte) (chunks [][][]byte) {
	start, size := 0, 0
	for i, key := range keys {
		size += len(key)
		if i+1-start == chunkKeys || size >= chunkBytes || i+1 == len(keys) {
			chunks = append(chunks, keys[start:i+1])
			start = i + 1
			size = 0
		}
	}
	return chunks
}

func (a *applier) syncRows(ctx context.Context, tableID uint64, keys [][]byte, edited []store.Column) error {
	refused, err := a.syncer.SyncColumns(ctx, tableID, keys, edited)
	if snapshot := a.catalog.Last(); err != nil && snapshot.TableByID(tableID) == nil {
		// Unless it is foreign, it was detached meanwhile.
		return refuseForeign(snapshot, func(t catalog.ForeignTable) bool { return t.ID == tableID })
	}
	if err == nil && len(refused) > 0 {
		err = a.skip(ctx, fmt.Sprintf("a row was left out of an index: %v", refused[0]))
	}
	return err
}

// skip records that the feed went on without something, for Status to show.
func (a *applier) skip(ctx context.Context, what string) error {
	a.log.Warn("the feed skipped an edit", "reason", what)
	return a.saveNote(ctx, skippedKey, skipped{At: time.Now(), What: what})
}
