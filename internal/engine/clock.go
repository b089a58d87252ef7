package engine

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// clockKey is the row beside the catalog whose timestamp tells the store's time.
var clockKey = []byte("clock")

const clockTrustedFor = time.Minute

// StoreClock tells the time by which the store expires cells.
type StoreClock struct {
	Store   store.Store
	Catalog *catalog.Catalog
	// Local says that the store runs in this process, and so on its clock.
	Local bool
	last  atomic.Pointer[clockReading]
}

// clockReading says that the store's clock showed at most millis when it was asked.
type clockReading struct {
	millis int64
	asked  time.Time
}

// Now errs on the late side, so that an entry is doubted before its row expires.
// While the catalog's table is out of reach it counts on from its last reading.
func (c *StoreClock) Now(ctx context.Context) (int64, error) {
	if c.Local {
		return time.Now().UnixMilli(), nil
	}

	var err error
	switch reading := c.last.Load(); {
	case reading == nil:
		err = c.read(ctx)
	case !reading.trusted():
		err = c.Catalog.Promptly(ctx, c.read)
	}
	if err != nil && !errors.Is(err, catalog.ErrUnreachable) {
		return 0, fmt.Errorf("reading the store's clock: %w", err)
	}

	reading := c.last.Load()
	return reading.millis + reading.age().Milliseconds(), nil
}

// NowOrLater is Now for a query, which a late answer costs only reads of rows. So it
// never waits for the catalog's table, and allows for the drift of an old reading.
func (c *StoreClock) NowOrLater(ctx context.Context) (int64, error) {
	if reading := c.last.Load(); c.Local || (reading != nil && reading.trusted()) {
		return c.Now(ctx)
	}

	err := c.Catalog.Promptly(ctx, c.read)
	switch reading := c.last.Load(); {
	case err != nil && !errors.Is(err, catalog.ErrUnreachable):
		return 0, fmt.Errorf("reading the store's clock: %w", err)
	case reading == nil:
		return math.MaxInt64, nil
	default:
		return reading.millis + lease.Outlast(reading.age()).Milliseconds(), nil
	}
}

func (r *clockReading) trusted() bool { return lease.Holds(time.Now(), r.asked.Add(clockTrustedFor)) }

// age asks the wall clock too, as the monotonic one stands still in a suspended machine.
func (r *clockReading) age() time.Duration {
	return max(time.Since(r.asked), time.Since(r.asked.Round(0)))
}

func (c *StoreClock) read(ctx context.Context) error {
	const attempts = 3
	put := schema.Put(catalog.Table, clockKey, []byte{0}, store.ServerTime)
	put.Lazy = true
	for attempt := 1; ; attempt++ {
		asked := time.Now()
		_, err := c.Store.Mutate(ctx, []store.Mutation{put})
		if err != nil && attempt < attempts {
			continue
		}
		if err != nil {
			return err
		}

		rows, err := c.Store.Get(ctx, catalog.Table, [][]byte{clockKey}, nil)
		switch {
		case err != nil:
			return err
		case len(rows[0].Cells) > 0:
			c.last.Store(&clockReading{rows[0].Cells[0].Timestamp + 1, asked})
			return nil
		case attempt == attempts:
			return errors.New("the row that was just written is not there")
		}
	}
}
