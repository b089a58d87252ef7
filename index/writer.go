package index

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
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
	mu sync.Mutex
	// idleSlots are this writer's intent rows that no write is using, by table.
	idleSlots map[uint64][]*slot
	// listed holds sets that this writer has listed, and whose page it has had
	// invalidated since.
	listed map[string]struct{}
	// planned holds the IDs of indexes whose builds are known to have a plan.
	planned sync.Map
}

// NewWriter returns a writer.
func NewWriter(config Config) *Writer {
	return &Writer{Config: config, idleSlots: map[uint64][]*slot{}, listed: map[string]struct{}{}}
}

const (
	// contendFor is how long a write keeps trying a row that others keep changing.
	contendFor = time.Minute
	// longestPause is the most that it waits between two tries.
	longestPause = 50 * time.Millisecond
)

// errCatalogMoved asks for another attempt with the latest catalog.
var errCatalogMoved = errors.New("the table's indexes changed")

// retry calls attempt with the current table until it reports that it is done.
func (w *Writer) retry(ctx context.Context, tableID uint64, attempt func(*schema.Table) (done bool, err error)) error {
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

		done, err := attempt(t)
		if errors.Is(err, store.ErrNoTable) || errors.Is(err, valuetable.ErrNoLayout) {
			if latest, _ := w.Catalog.Refresh(ctx); latest != nil && latest.Revision != snapshot.Revision {
				err = errCatalogMoved
			}
		}

		switch {
		case err == nil && done:
			return nil
		case err != nil && !errors.Is(err, errCatalogMoved):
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
}

func (w *Writer) newStamp() *stamp {
	return &stamp{number: max(w.Clock().UnixMilli(), backfillVersion+1), writer: rand.Uint32() | 1, expires: time.Now().Add(schema.MaxDelay)}
}

func (s *stamp) raiseAbove(timestamp int64) { s.number = max(s.number, timestamp+1) }

func (s *stamp) raiseAboveRow(row store.Row) {
	for i := range row.Cells {
		s.raiseAbove(row.Cells[i].Timestamp)
	}
}
