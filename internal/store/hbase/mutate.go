package hbase

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// write is a checked mutation.
type write struct {
	*store.Mutation
	options WriteOptions
	shape   shape
	size    int
	// position is the mutation's place in its caller's batch.
	position int
	// once forbids sending it again unless it surely was not applied.
	once bool
}

// WriteOptions are what other HBase clients can do, and HiBase itself does not.
type WriteOptions struct {
	// TTL is given to each cell that is put.
	TTL time.Duration
	// SkipWAL leaves unconditional mutations out of the log and of replication.
	SkipWAL bool
}

// Mutate implements store.Store.
func (c *Client) Mutate(ctx context.Context, mutations []store.Mutation) ([]store.Outcome, error) {
	return c.MutateWith(ctx, mutations, WriteOptions{})
}

// MutateWith is Mutate with options.
func (c *Client) MutateWith(ctx context.Context, mutations []store.Mutation, options WriteOptions) ([]store.Outcome, error) {
	actions := make([]action, len(mutations))
	writes := make([]write, len(mutations))
	sound := make([]*action, 0, len(mutations))
	var refusal error
	for i := range mutations {
		m := &mutations[i]
		size, err := checkMutation(m)
		writes[i] = write{Mutation: m, options: options, shape: shapeOf(m), size: size, position: i, once: m.Conditional() || serverStamped(m)}
		actions[i] = action{table: m.Table, key: m.Key, write: &writes[i], err: err}
		if err == nil {
			sound = append(sound, &actions[i])
		}
		refusal = cmp.Or(refusal, err)
	}

	err := c.scatter(ctx, sound)

	outcomes := make([]store.Outcome, len(mutations))
	for i := range actions {
		outcomes[i] = actions[i].outcome()
	}
	return outcomes, cmp.Or(refusal, err)
}

func (a *action) outcome() store.Outcome {
	switch {
	case a.err == nil && a.processed:
		return store.Applied
	case a.err == nil:
		return store.Rejected
	case a.doubtful:
		return store.Unknown
	}
	return store.Refused
}

// cellTestSize is about what a filter takes besides its qualifier and value.
const cellTestSize = 128

// checkMutation refuses what HBase would mishandle, and returns the size.
func checkMutation(m *store.Mutation) (size int, err error) {
	if err := cmp.Or(checkKey(m.Key), m.CheckCondition()); err != nil {
		return 0, err
	}

	add := func(family []byte, timestamp int64, rest int) {
		cell := wire.MinCellSize + len(m.Key) + len(family) + rest
		size += cell
		switch {
		case timestamp < 0:
			// A server would accept it, and then fail to read or replicate it.
			err = errors.New("a timestamp cannot be negative")
		case len(family) == 0 || len(family) > wire.MaxFamilySize:
			err = fmt.Errorf("%w: %.130q in %s", store.ErrNoFamily, family, m.Table)
		case cell > store.MaxCellSize:
			err = fmt.Errorf("a cell of %d bytes is over the limit of %d", cell, store.MaxCellSize)
		}
	}

	for i := range m.Puts {
		add(m.Puts[i].Family, m.Puts[i].Timestamp, len(m.Puts[i].Qualifier)+len(m.Puts[i].Value))
	}

	for i := range m.Deletes {
		add(m.Deletes[i].Family, m.Deletes[i].Timestamp, len(m.Deletes[i].Qualifier))
	}
	if m.If != nil {
		size += len(m.Key) + len(m.If.Qualifier) + len(m.If.Value)
	}
	for _, test := range m.IfAll {
		size += cellTestSize + len(test.Qualifier) + len(test.Value)
	}
	return size, err
}

func serverStamped(m *store.Mutation) bool {
	for i := range m.Puts {
		if m.Puts[i].Timestamp == store.ServerTime {
			return true
		}
	}
	return slices.ContainsFunc(m.Deletes, func(t store.Tombstone) bool { return t.Timestamp == store.ServerTime })
}

// shape decides how a mutation travels.
type shape uint8

const (
	// plain mutations have puts or deletes. A server applies a batch of them in stages.
	plain shape = iota
	// whole ones go in a batch that is applied whole or not at all: those with both
	// puts and deletes, which HBase takes as two, and those with the server's time,
	// which could not be sent again after a failure between stages.
	whole
	// conditional ones have a condition, and anchored ones one that needs an anchor.
	conditional
	anchored
	// joint is the shape of conditional ones that go together.
	joint
	// empty ones have no change to send. An empty Delete would remove the row.
	empty
)

func shapeOf(m *store.Mutation) shape {
	switch {
	case len(m.Puts) == 0 && len(m.Deletes) == 0:
		return empty
	case needsAnchor(m):
		return anchored
	case m.Conditional():
		return conditional
	case len(kinds(m)) > 1 || serverStamped(m):
		return whole
	}
	return plain
}

// fitsMutateCall reports whether the write is a single mutation to HBase.
func (w *write) fitsMutateCall() bool {
	return w.shape != empty && w.shape != anchored && len(kinds(w.Mutation)) == 1
}
