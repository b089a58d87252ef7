package engine

import (
	"context"
	"errors"
	"fmt"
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
	Store store.Store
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
func (c *StoreClock) Now(ctx context.Context) (int64, error) {
	if c.Local {
		return time.Now().UnixMilli(), nil
	}

	reading := c.last.Load()
	if reading == nil || !lease.Holds(time.Now(), reading.asked.Add(clockTrustedFor)) {
		var err error
		if reading, err = c.read(ctx); err != nil {
			return 0, fmt.Errorf("reading the store's clock: %w", err)
		}
		c.last.Store(reading)
	}
	return reading.millis + time.Since(reading.asked).Milliseconds(), nil
}

func (c *StoreClock) read(ctx context.Context) (*clockReading, error) {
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
			return nil, err
		}

		rows, err := c.Store.Get(ctx, catalog.Table, [][]byte{clockKey}, nil)
		switch {
		case err != nil:
			return nil, err
		case len(rows[0].Cells) > 0:
			return &clockReading{rows[0].Cells[0].Timestamp + 1, asked}, nil
		case attempt == attempts:
			return nil, errors.New("the row that was just written is not there")
		}
	}
}
