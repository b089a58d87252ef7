package catalog

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

const (
	rememberedChanges = 64
	changeAttempts    = 100
)

// Change applies edit to a copy of the latest snapshot and stores it, once.
// Edit runs again if another change comes first.
func (c *Catalog) Change(ctx context.Context, edit func(*Snapshot) error) (*Snapshot, error) {
	name := rand.Uint64()
	var lastErr error
	for attempt := range changeAttempts {
		// The witness will not do here: announcing a change that cannot be stored
		// would take it away from every process that lives on it.
		old, err := c.readRow(ctx)
		if err != nil || slices.Contains(old.Changes, name) {
			return old, err
		}

		next, err := c.successor(old, name, edit)
		if err != nil {
			return nil, err
		}

		// The witness must stop vouching for the old revision before it is replaced.
		if err := c.announce(ctx, old, next); err != nil {
			return nil, err
		}
		if next.document, err = encode(next, old.document); err != nil {
			return nil, err
		}

		until := time.Now().Add(Lease)
		outcomes, err := c.config.Store.Mutate(ctx, []store.Mutation{replacement(old, next)})
		if outcomes[0] == store.Applied {
			c.hold(next, until)
			return next, nil
		}

		// An embedded store has no passing faults: its disk is full, or damaged.
		if outcomes[0] == store.Refused && c.config.Alone {
			return nil, err
		}

		lastErr = err
		if err := wait.Sleep(ctx, wait.Backoff(attempt, Renewal)); err != nil {
			return nil, err
		}
	}

	return nil, errors.Join(errors.New("the catalog could not be changed"), lastErr)
}

// successor returns the next revision, without its document.
func (c *Catalog) successor(old *Snapshot, name uint64, edit func(*Snapshot) error) (*Snapshot, error) {
	next, err := decode(nil, old.document)
	if err != nil {
		return nil, err
	}
	if len(old.document) == 0 && c.config.FirstFormat != nil {
		next.Format = c.config.FirstFormat()
	}

	if err := edit(next); err != nil {
		return nil, err
	}
	if err := next.checkTables(); err != nil {
		return nil, err
	}

	next.Revision++
	next.Changes = append(next.Changes[max(0, len(next.Changes)-rememberedChanges):], name)
	next.stamp = binary.BigEndian.AppendUint64(nil, uint64(next.Revision))
	return next, nil
}

// replacement stores next, if the row still holds old.
func replacement(old, next *Snapshot) store.Mutation {
	return store.Mutation{
		Table: Table, Key: headKey,
		Puts: []store.Cell{
			{Family: schema.Family, Qualifier: documentColumn.Qualifier, Value: next.document, Timestamp: next.Revision},
			{Family: schema.Family, Qualifier: stampColumn.Qualifier, Value: next.stamp, Timestamp: next.Revision},
		},
		If: &store.Condition{Family: schema.Family, Qualifier: stampColumn.Qualifier, Value: old.stamp},
	}
}
