package pebblestore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/pebblestore/packed"
)

// change is a checked mutation.
type change struct {
	key   []byte // Pebble's
	table *table
	index int
}

// writer fills the batch of one Mutate call.
type writer struct {
	db        *pebble.DB
	batch     *pebble.Batch
	mutations []store.Mutation
	outcomes  []store.Outcome
	now       int64
	builder   packed.Builder
	row       []byte
}

// Mutate implements store.Store, in one batch. It is synced unless every
// mutation is Lazy and has no condition.
func (s *Store) Mutate(ctx context.Context, mutations []store.Mutation) ([]store.Outcome, error) {
	s.regainDisk()
	s.mu.RLock()
	defer s.mu.RUnlock()

	outcomes := make([]store.Outcome, len(mutations))
	changes, refusal := s.check(ctx, mutations, outcomes)
	if len(changes) == 0 {
		return outcomes, refusal
	}
	if fate, err := s.write(ctx, changes, mutations, outcomes); err != nil {
		for _, c := range changes {
			outcomes[c.index] = fate
		}
		return outcomes, explain(err)
	}

	return outcomes, refusal
}

// check returns the sound mutations sorted by key, and the first refusal.
func (s *Store) check(ctx context.Context, mutations []store.Mutation, outcomes []store.Outcome) (changes []change, refusal error) {
	size := 0
	for i := range mutations {
		size += prefixSize + len(mutations[i].Key)
	}

	keys := make([]byte, 0, size)
	changes = make([]change, 0, len(mutations))
	var t *table
	for i := range mutations {
		m := &mutations[i]
		var err error
		if t == nil || m.Table != mutations[i-1].Table {
			t, err = s.table(ctx, m.Table)
		}
		if err == nil {
			err = t.CheckMutation(m)
		}
		if err != nil {
			outcomes[i] = store.Refused
			refusal = cmp.Or(refusal, err)
			continue
		}

		start := len(keys)
		keys = t.rowKey(keys, m.Key)
		changes = append(changes, change{key: keys[start:], table: t, index: i})
	}
	slices.SortFunc(changes, func(a, b change) int { return cmp.Or(bytes.Compare(a.key, b.key), a.index-b.index) })
	return changes, refusal
}

// write returns, with an error, what became of all the changes.
func (s *Store) write(ctx context.Context, changes []change, mutations []store.Mutation, outcomes []store.Outcome) (store.Outcome, error) {
	keys := make([][]byte, len(changes))
	conditional, durable := false, false
	for i, c := range changes {
		keys[i] = c.key
		conditional = conditional || mutations[c.index].Conditional()
		durable = durable || conditional || !mutations[c.index].Lazy
	}

	claim := s.claims.acquire(keys, conditional)
	defer s.claims.release(claim)

	// An earlier holder of the rows may have left in memory what the disk lacks.
	if err := s.Health(); err != nil {
		return store.Refused, err
	}

	w := writer{db: s.db, batch: s.db.NewBatch(), mutations: mutations, outcomes: outcomes, now: time.Now().UnixMilli()}
	defer w.batch.Close()

	add := w.merge
	if claim.exclusive {
		add = w.rewrite
	}

	for rest := changes; len(rest) > 0; {
		n := 1
		for n < len(rest) && bytes.Equal(rest[n].key, rest[0].key) {
			n++
		}
		if err := add(rest[:n]); err != nil {
			return store.Refused, err
		}
		rest = rest[n:]
	}

	if w.batch.Empty() {
		return store.Rejected, nil
	}
	if err := s.admit(ctx, w.batch.Len()); err != nil {
		return store.Refused, err
	}
	if err := s.commit(w.batch, durable); err != nil {
		return store.Unknown, err
	}

	s.gaps.written(keysWithPuts(changes, mutations))
	s.dead.noteWritten(changes, mutations, outcomes)
	return store.Applied, nil
}

func keysWithPuts(changes []change, mutations []store.Mutation) [][]byte {
	keys := make([][]byte, 0, len(changes))
	for _, c := range changes {
		if len(mutations[c.index].Puts) > 0 {
			keys = append(keys, c.key)
		}
	}
	return keys
}

// merge adds one row's plain changes as an operand.
func (w *writer) merge(changes []change) error {
	c := changes[0]
	expires := false
	w.builder.Reset()
	for _, each := range changes {
		m := &w.mutations[each.index]
		w.builder.AddMutation(m, w.now)
		w.outcomes[each.index] = store.Applied
		expires = expires || c.table.MayExpire(m)
	}

	if w.row = w.builder.AppendTo(w.row[:0]); len(w.row) == 0 {
		return nil
	}

	if expires {
		if err := schedule(w.batch, c.table, c.key, w.row, w.now); err != nil {
			return err
		}
	}
	return w.batch.Merge(c.key, w.row, nil)
}

// rewrite reads one row, applies its changes in turn and adds the result.
func (w *writer) rewrite(changes []change) error {
	c := changes[0]
	changed := false
	expires := false
	row, err := readRow(w.db, c.key)
	if err != nil {
		return err
	}

	for _, each := range changes {
		m := &w.mutations[each.index]
		if row, w.outcomes[each.index], err = c.table.Apply(&w.builder, row, m, w.now); err != nil {
			return err
		}
		changed = changed || w.outcomes[each.index] == store.Applied
		expires = expires || c.table.MayExpire(m)
	}

	if !changed || len(row) == 0 {
		return nil
	}

	if expires {
		if err := schedule(w.batch, c.table, c.key, row, w.now); err != nil {
			return err
		}
	}
	return w.batch.Set(c.key, row, nil)
}

// readRow returns a copy of a packed row, which is empty if it is missing.
func readRow(db *pebble.DB, key []byte) ([]byte, error) {
	row, closer, err := db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	row = bytes.Clone(row)
	return row, closer.Close()
}
