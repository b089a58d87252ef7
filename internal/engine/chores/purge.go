package chores

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/engine/ddl"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// purgeEvery takes the few dead rows that do not wake the purger.
	purgeEvery = time.Second
	// A new layout is costly, so merging sets takes at most one part in mergeShare of the time.
	mergeShare = 10
	// lastPurgeFor bounds what closing waits for. The rest is purged once a scan meets it.
	lastPurgeFor = 3 * time.Second
)

// floorKey is the row beside the catalog whose timestamp is the highest version purged.
var floorKey = []byte("purged")

// VersionFloor keeps an embedded store's versions above those that it has forgotten,
// even if the clock is set back.
type VersionFloor struct {
	store  store.Store
	purged atomic.Int64
}

// Load reads the floor, before the first write.
func (f *VersionFloor) Load(ctx context.Context, s store.Store) error {
	f.store = s
	rows, err := s.Get(ctx, catalog.Table, [][]byte{floorKey}, nil)
	if err == nil && len(rows[0].Cells) > 0 {
		f.purged.Store(rows[0].Cells[0].Timestamp)
	}
	return err
}

// Above returns a clock for writers that is never at or below the floor.
func (f *VersionFloor) Above(clock func() time.Time) func() time.Time {
	return func() time.Time {
		now := clock()
		if purged := f.purged.Load(); now.UnixMilli() <= purged {
			return time.UnixMilli(purged + 1)
		}
		return now
	}
}

func (f *VersionFloor) raise(ctx context.Context, version int64) error {
	if version <= f.purged.Load() {
		return nil
	}

	// The store has one log, so a purge that survives a crash finds this there too.
	put := schema.Put(catalog.Table, floorKey, []byte{0}, version)
	put.Lazy = true
	if _, err := f.store.Mutate(ctx, []store.Mutation{put}); err != nil {
		return err
	}
	f.purged.Store(version)
	return nil
}

// Purger removes what deletes leave in an embedded store: rows' version cells and
// entries' tombstones. Both are there for writes in flight, and a process that has the
// store to itself can wait for those, where a cluster has to wait for days.
type Purger struct {
	Store       store.Purger
	Floor       *VersionFloor
	Writer      *index.Writer
	Definitions *ddl.Definitions
	Logger      *slog.Logger

	wake    chan struct{}
	emptied emptiedSets
}

// Track has the store note dead rows from now on.
func (p *Purger) Track() {
	p.wake = make(chan struct{}, 1)
	p.Store.TrackDead(schema.IsDeadVersion, p.wake)
}

// Run purges until ctx ends, and then once more, for the sake of the next process.
func (p *Purger) Run(ctx context.Context) {
	working, giveUp := context.WithCancel(context.WithoutCancel(ctx))
	defer giveUp()
	context.AfterFunc(ctx, func() { time.AfterFunc(lastPurgeFor, giveUp) })

	ticks := time.NewTicker(purgeEvery)
	defer ticks.Stop()

	var nextMerge time.Time
	for last := false; !last; {
		select {
		case <-p.wake:
		case <-ticks.C:
		case <-ctx.Done():
			last = true
		}

		err := p.Purge(working)
		if began := time.Now(); err == nil && (last || began.After(nextMerge)) {
			err = p.emptied.merge(working, p.Writer)
			nextMerge = began.Add(mergeShare * time.Since(began))
		}
		if err != nil && working.Err() == nil && !errors.Is(err, store.ErrNoSpace) {
			p.Logger.Warn("deleted rows not purged", "cause", err)
		}
	}
}

// Purge removes the dead rows that the store has noted. Calls must not overlap.
func (p *Purger) Purge(ctx context.Context) error {
	rows := p.purgeable(p.Store.TakeDead())
	if len(rows) == 0 {
		return nil
	}

	// Writes that begin from here on choose versions above these rows', so they
	// need no version cell to tell them, and no tombstone was meant for them.
	newest := int64(0)
	for _, row := range rows {
		newest = max(newest, row.Timestamp)
	}
	if err := p.Floor.raise(ctx, newest); err != nil {
		return err
	}

	// Earlier ones may yet send a step that these rows must fail, or hide.
	if err := p.Writer.AwaitWrites(ctx); err != nil {
		return err
	}

	if err := p.Store.Purge(ctx, rows); err != nil {
		return err
	}
	p.emptied.count(ctx, p.Writer, rows)
	return nil
}

// purgeable keeps the rows and entries of the tables that HiBase created.
func (p *Purger) purgeable(rows []store.DeadRow) []store.DeadRow {
	if len(rows) == 0 {
		return nil
	}

	// A build writes entries from what it read long ago, and loses only by their tombstones.
	building := p.Definitions.Building()

	isTable := map[string]bool{}
	isIndex := map[string]bool{}
	for _, t := range p.Writer.Catalog.Last().Tables {
		if t.Attached != nil {
			continue
		}
		isTable[t.Source] = true
		for _, ix := range t.Indexes {
			isIndex[ix.Source] = !building
		}
	}

	return slices.DeleteFunc(rows, func(row store.DeadRow) bool {
		return !isTable[row.Table] && (!isIndex[row.Table] || row.Marked)
	})
}
