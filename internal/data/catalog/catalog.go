// Package catalog keeps the list of tables and indexes in one row of the store.
//
// A process trusts its copy for one lease, counted from before it asked for it.
// So once a change is stored and a lease has passed, which is what WaitOutLease
// waits for, Current returns that change in every process, whatever became of
// the process meanwhile. In format 2 a Witness can renew the lease while the row
// cannot be read.
package catalog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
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

	// creationChecks is how often to look for a table that another process is creating.
	creationChecks = 100
)

var (
	headKey        = []byte("catalog")
	stampColumn    = store.Column{Family: schema.Family, Qualifier: []byte("stamp")}
	documentColumn = store.Column{Family: schema.Family, Qualifier: []byte("json")}
)

// Config says where a catalog is.
type Config struct {
	Store store.Store
	// Alone means that no other process can open the store, so nothing expires.
	Alone bool
	// Witness is nil if the process has none.
	Witness Witness
	// AnswerBy, if set, is when Open stops waiting for the catalog's row.
	AnswerBy time.Time
	// FirstFormat, if set, chooses the format of a database at its first change.
	FirstFormat func() int
}

// Catalog is one process's copy of the catalog.
type Catalog struct {
	config  Config
	held    atomic.Pointer[held]
	contact contact
	stop    context.CancelFunc
	done    sync.WaitGroup
}

type held struct {
	*Snapshot
	until time.Time
}

// Open reads the catalog, creating its table if need be. It has no witness.
func Open(ctx context.Context, s store.Store, alone bool) (*Catalog, error) {
	return Config{Store: s, Alone: alone}.Open(ctx)
}

// Open reads the catalog, creating its table if need be.
func (config Config) Open(ctx context.Context) (*Catalog, error) {
	c := &Catalog{config: config}
	err := c.readFirst(ctx)
	if errors.Is(err, store.ErrNoTable) {
		err = c.create(ctx)
	}
	if err != nil {
		return nil, err
	}

	background, stop := context.WithCancel(context.Background())
	c.stop = stop
	if config.Alone {
		return c, nil
	}

	c.done.Go(func() { c.renewFromRow(background) })
	if config.Witness != nil {
		c.done.Go(func() { c.renewFromWitness(background) })
		c.done.Go(func() { c.tendWitness(background) })
	}
	return c, nil
}

// readFirst does not wait for a lost region server to be replaced, as other reads do.
func (c *Catalog) readFirst(ctx context.Context) error {
	bounded := ctx
	if !c.config.AnswerBy.IsZero() {
		var cancel context.CancelFunc
		bounded, cancel = context.WithDeadline(ctx, c.config.AnswerBy)
		defer cancel()
	}

	_, err := c.readRow(bounded)
	if err != nil && ctx.Err() == nil && bounded.Err() != nil {
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return err
}

func (c *Catalog) renewFromRow(ctx context.Context) {
	for wait.Sleep(ctx, Renewal) == nil {
		_, _ = c.readRow(ctx) // whoever needs the catalog meets the error itself
	}
}

func (c *Catalog) create(ctx context.Context) error {
	err := c.config.Store.CreateTable(ctx, schema.Spec(Table, nil))
	if err != nil && !errors.Is(err, store.ErrTableExists) {
		return fmt.Errorf("creating %s: %w", Table, err)
	}

	// Another process may still be creating it.
	for attempt := 0; ; attempt++ {
		if _, err = c.readRow(ctx); !errors.Is(err, store.ErrNoTable) || attempt == creationChecks {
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

// Alone reports that no other process can open the store.
func (c *Catalog) Alone() bool { return c.config.Alone }

// Held returns the copy if its lease holds at now, else nil.
func (c *Catalog) Held(now time.Time) *Snapshot {
	if h := c.held.Load(); c.config.Alone || lease.Holds(now, h.until) {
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
	if !c.witnessed() {
		return c.readRow(ctx)
	}

	// The row comes first, since a question to the witness costs ZooKeeper a write.
	if c.contact.silence() < patience {
		brief, cancel := context.WithTimeout(ctx, patience)
		s, err := c.readRow(brief)
		cancel()
		if err == nil || ctx.Err() != nil {
			return s, err
		}
	}

	if s := c.askWitness(ctx); s != nil {
		return s, nil
	}
	return c.readRow(ctx)
}

// readRow is Refresh from the store alone.
func (c *Catalog) readRow(ctx context.Context) (*Snapshot, error) {
	until := time.Now().Add(Lease)

	// Nearly always the revision is the one held, and the document need not travel.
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
	rows, err := c.config.Store.Get(ctx, Table, [][]byte{headKey}, columns)
	c.contact.note(err)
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
	if c.config.Alone {
		return nil
	}
	return wait.Sleep(ctx, lease.Outlast(Lease))
}

// WaitForRenewal waits until every healthy process will have heard of the changes
// stored before the call. It promises nothing; WaitOutLease does.
func (c *Catalog) WaitForRenewal(ctx context.Context) error {
	if c.config.Alone {
		return nil
	}
	return wait.Sleep(ctx, Renewal*5/4)
}
