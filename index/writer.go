package index

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// Cache is what writers need of the cache.
type Cache interface {
	// Invalidate returns nil once no level can serve the sets as they were.
	Invalidate(ctx context.Context, ids []string) error
}

// Config is what a Writer works with.
type Config struct {
	Store   store.Store
	Catalog *catalog.Catalog
	Layouts *valuetable.Layouts
	Cache   Cache
	// Clock suggests versions. It may be wrong.
	Clock func() time.Time
	// StoreClock returns the store's time in Unix milliseconds.
	StoreClock func(context.Context) (int64, error)
	// OneLog says that a durable write makes all before it durable, so that step
	// 2 need not wait for the disk.
	OneLog bool
	// Wrote, if set, hears how many bytes of entries a write added to an index.
	Wrote func(ix *schema.Index, bytes int64)
}

// Writer changes rows and their entries. It is safe for concurrent use.
type Writer struct {
	Config
	// patcher is the cache, if it is one.
	patcher Patcher
	later   later
	// families holds the knownFamilies of attached tables, by ID.
	families  sync.Map
	storeTime atomic.Pointer[storeTime]

	mu     sync.Mutex
	busy   map[rowName]*busyRow
	tables map[uint64]*habits
	// idleSlots are this writer's intent rows that no write is using, by table.
	idleSlots map[uint64][]*slot
	// listed holds sets that this writer has listed, and whose page it has had
	// invalidated since.
	listed map[string]struct{}
	// planned holds the IDs of indexes whose builds are known to have a plan.
	planned sync.Map
	extents extentCache
	// running has all that may yet write a row or an entry from what it has read, but for builds.
	running wait.Running
}

// NewWriter returns a writer.
func NewWriter(config Config) *Writer {
	w := &Writer{
		Config: config, busy: map[rowName]*busyRow{}, tables: map[uint64]*habits{},
		idleSlots: map[uint64][]*slot{}, listed: map[string]struct{}{},
	}
	w.patcher, _ = config.Cache.(Patcher)
	w.later.hurry = make(chan struct{})
	w.later.ctx, w.later.stop = context.WithCancel(context.Background())
	return w
}

// Close finishes what follows the acknowledged writes, and deletes the writer's intents.
// What it cannot do in time is left as a crash would leave it.
func (w *Writer) Close(ctx context.Context) {
	w.closeLater(ctx)
	w.deleteIntents(ctx)
}

const (
	// contendFor is how long a write keeps trying a row that others keep changing.
	contendFor = time.Minute
	// longestPause is the most that it waits between two tries.
	longestPause = 50 * time.Millisecond
)

// errStale asks for another attempt, with the latest catalog and rows.
var errStale = errors.New("what the write had read is out of date")

// retry calls attempt with the current table until it reports that it is done.
func (w *Writer) retry(ctx context.Context, tableID uint64, attempt func(*schema.Table) (done bool, err error)) error {
	return w.retryIn(ctx, tableID, func(_ *catalog.Snapshot, t *schema.Table) (bool, error) { return attempt(t) })
}

// retryIn is retry for an attempt that needs the table's snapshot too.
func (w *Writer) retryIn(ctx context.Context, tableID uint64, attempt func(*catalog.Snapshot, *schema.Table) (done bool, err error)) error {
	defer w.running.Begin()()

	giveUp := time.Now().Add(contendFor)
	for try := 0; ; try++ {
		snapshot, err := w.Catalog.Current(ctx)
		if err != nil {
			return err
		}

		t := snapshot.TableByID(tableID)
		if t == nil {
			return fault.Invalidf("the table has been dropped")
		}

		done, err := attempt(snapshot, t)
		if errors.Is(err, store.ErrNoTable) || errors.Is(err, valuetable.ErrNoLayout) {
			if latest, _ := w.Catalog.Refresh(ctx); latest != nil && latest.Revision != snapshot.Revision {
				err = errStale
			}
		}

		switch {
		case err == nil && done:
			return nil
		case err != nil && !errors.Is(err, errStale):
			return err
		case time.Now().After(giveUp):
			return fmt.Errorf("gave up after %v: other writers keep changing the same rows of %s", contendFor, t.Name)
		}

		if err := wait.Sleep(ctx, wait.Backoff(try, longestPause)); err != nil {
			return err
		}
	}
}

// stamp is the version of one attempt's writes.
type stamp struct {
	number int64
	writer uint32
	// expires is when what the attempt read is too old to verify an entry from.
	expires time.Time
	// early holds the indexes whose new entries are left pending, for their build.
	early []*schema.Index
	// hold is open from step 3 until the outcomes are known, and heldWrites has the
	// place of the write of each of its patches.
	hold       sets.Hold
	heldWrites []int
}

func (w *Writer) newStamp() *stamp {
	return &stamp{number: max(w.Clock().UnixMilli(), backfillVersion+1), writer: rand.Uint32() | 1, expires: time.Now().Add(schema.MaxDelay)}
}

func (s *stamp) raiseAbove(timestamp int64) { s.number = max(s.number, timestamp+1) }

// storeTime is a reading of the store's clock.
type storeTime struct {
	millis int64
	at     time.Time
}

// newRowFloor returns a version above any that has been removed from a deleted row, which
// happens only once it is old by the store's clock. A rough reading does for that.
func (w *Writer) newRowFloor(ctx context.Context) (int64, error) {
	const slack, trustedFor, patience = 30 * time.Minute, time.Hour, time.Second
	last := w.storeTime.Load()
	if last == nil || !lease.Holds(time.Now(), last.at.Add(trustedFor)) {
		if last != nil {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, patience)
			defer cancel()
		}

		millis, err := w.StoreClock(ctx)
		switch {
		case err == nil:
		case last == nil:
			return 0, err
		default: // the clock's row may be on a dead server
			millis = last.millis + time.Now().UnixMilli() - last.at.UnixMilli()
		}
		last = &storeTime{millis, time.Now()}
		w.storeTime.Store(last)
	}
	return last.millis + (time.Since(last.at) - slack).Milliseconds(), nil
}
