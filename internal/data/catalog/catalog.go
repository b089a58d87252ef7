// Package catalog keeps the list of tables and indexes in one row of the store.
//
// A process trusts its copy for one lease, counted from before it asked for it.
// So once a change is stored and a lease has passed, which is what Spread waits
// for, Current returns that change in every process, whatever became of
// ZooKeeper or of the process meanwhile.
package catalog

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	// Table holds the catalog, and whatever else belongs to no one index.
	Table = "hibase:catalog"
	// Lease is how long a copy is trusted. It is part of the format: every
	// process that shares a store must agree on it.
	Lease = time.Second
	// Renewal is how often the copy is checked, in the background.
	Renewal = Lease / 5

	rememberedChanges = 64
	changeAttempts    = 100
)

var (
	headKey        = []byte("catalog")
	stampColumn    = store.Column{Family: schema.Family, Qualifier: []byte("stamp")}
	documentColumn = store.Column{Family: schema.Family, Qualifier: []byte("json")}
)

// Catalog is one process's copy of the catalog.
type Catalog struct {
	store store.Store
	// alone means that no other process can open the store, so nothing expires.
	alone bool
	held  atomic.Pointer[held]
	stop  context.CancelFunc
	done  sync.WaitGroup
}

type held struct {
	*Snapshot
	until time.Time
}

// Open reads the catalog, creating its table if need be.
func Open(ctx context.Context, s store.Store, alone bool) (*Catalog, error) {
	c := &Catalog{store: s, alone: alone}
	_, err := c.Refresh(ctx)
	if errors.Is(err, store.ErrNoTable) {
		err = c.create(ctx)
	}
	if err != nil {
		return nil, err
	}

	background, stop := context.WithCancel(context.Background())
	c.stop = stop
	if !alone {
		c.done.Go(func() {
			for wait.Sleep(background, Renewal) == nil {
				_, _ = c.Refresh(background) // whoever needs the catalog meets the error itself
			}
		})
	}

	return c, nil
}

func (c *Catalog) create(ctx context.Context) error {
	err := c.store.CreateTable(ctx, schema.Spec(Table, nil))
	if err != nil && !errors.Is(err, store.ErrTableExists) {
		return fmt.Errorf("creating %s: %w", Table, err)
	}

	// Another process may still be creating it.
	for attempt := 0; ; attempt++ {
		if _, err = c.Refresh(ctx); !errors.Is(err, store.ErrNoTable) || attempt == changeAttempts {
			return err
		}
		if err := wait.Sleep(ctx, Renewal); err != nil {
			return err
		}
	}
}

// Close stops the renewals.
func (c *Catalog) Close() {
	c.stop()
	c.done.Wait()
}

// Held returns the copy if its lease holds at now, else nil.
func (c *Catalog) Held(now time.Time) *Snapshot {
	if h := c.held.Load(); c.alone || lease.Holds(now, h.until) {
		return h.Snapshot
	}
	return nil
}

// Last returns the copy however old it is.
func (c *Catalog) Last() *Snapshot { return c.held.Load().Snapshot }

// Current returns a snapshot that was the latest at most a lease before the call.
func (c *Catalog) Current(ctx context.Context) (*Snapshot, error) {
	if s := c.Held(time.Now()); s != nil {
		return s, nil
	}
	return c.Refresh(ctx)
}

// Refresh returns a snapshot no older than the call.
func (c *Catalog) Refresh(ctx context.Context) (*Snapshot, error) {
	until := time.Now().Add(Lease)
	if h := c.held.Load(); h != nil {
		stamp, _, err := c.read(ctx, stampColumn)
		if err != nil {
			return nil, err
		}
		if bytes.Equal(stamp, h.stamp) {
			return c.hold(h.Snapshot, until), nil
		}
	}

	stamp, document, err := c.read(ctx, stampColumn, documentColumn)
	if err != nil {
		return nil, err
	}

	s, err := decode(stamp, document)
	if err != nil {
		return nil, err
	}
	return c.hold(s, until), nil
}

func (c *Catalog) read(ctx context.Context, columns ...store.Column) (stamp, document []byte, err error) {
	rows, err := c.store.Get(ctx, Table, [][]byte{headKey}, columns)
	if err != nil {
		return nil, nil, fmt.Errorf("reading the catalog: %w", err)
	}
	if cell := rows[0].Find(schema.Family, stampColumn.Qualifier); cell != nil {
		stamp = cell.Value
	}
	if cell := rows[0].Find(schema.Family, documentColumn.Qualifier); cell != nil {
		document = cell.Value
	}

	return stamp, document, nil
}

// hold installs s unless a slower read is about to replace a newer one.
func (c *Catalog) hold(s *Snapshot, until time.Time) *Snapshot {
	for {
		old := c.held.Load()
		if old != nil && (old.Revision > s.Revision || (old.Revision == s.Revision && old.until.After(until))) {
			return old.Snapshot
		}
		if c.held.CompareAndSwap(old, &held{s, until}) {
			return s
		}
	}
}

// WaitOutLease waits until every process has the changes stored before the call.
func (c *Catalog) WaitOutLease(ctx context.Context) error {
	if c.alone {
		return nil
	}
	return wait.Sleep(ctx, lease.Outlast(Lease))
}

// WaitForRenewal waits until every healthy process will have heard of the changes
// stored before the call. It promises nothing; Spread does.
func (c *Catalog) WaitForRenewal(ctx context.Context) error {
	if c.alone {
		return nil
	}
	return wait.Sleep(ctx, Renewal*5/4)
}

// Change applies edit to a copy of the latest snapshot and stores it, once.
// Edit runs again if another change comes first.
func (c *Catalog) Change(ctx context.Context, edit func(*Snapshot) error) (*Snapshot, error) {
	name := rand.Uint64()
	var lastErr error
	for attempt := range changeAttempts {
		old, err := c.Refresh(ctx)
		if err != nil || slices.Contains(old.Changes, name) {
			return old, err
		}

		next, err := successor(old, name, edit)
		if err != nil {
			return nil, err
		}

		until := time.Now().Add(Lease)
		outcomes, err := c.store.Mutate(ctx, []store.Mutation{{
			Table: Table, Key: headKey,
			Puts: []store.Cell{
				{Family: schema.Family, Qualifier: documentColumn.Qualifier, Value: next.document, Timestamp: next.Revision},
				{Family: schema.Family, Qualifier: stampColumn.Qualifier, Value: next.stamp, Timestamp: next.Revision},
			},
			If: &store.Condition{Family: schema.Family, Qualifier: stampColumn.Qualifier, Value: old.stamp},
		}})

		if outcomes[0] == store.Applied {
			c.hold(next, until)
			return next, nil
		}

		lastErr = err
		if err := wait.Sleep(ctx, wait.Backoff(attempt, Renewal)); err != nil {
			return nil, err
		}
	}

	return nil, errors.Join(errors.New("the catalog could not be changed"), lastErr)
}

func successor(old *Snapshot, name uint64, edit func(*Snapshot) error) (*Snapshot, error) {
	next, err := decode(nil, old.document)
	if err != nil {
		return nil, err
	}
	if err := edit(next); err != nil {
		return nil, err
	}

	next.Revision++
	next.Changes = append(next.Changes[max(0, len(next.Changes)-rememberedChanges):], name)
	next.stamp = binary.BigEndian.AppendUint64(nil, uint64(next.Revision))
	next.document, err = json.Marshal(next)
	return next, err
}
