package index

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/base/lease"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// clearLeftovers decides what failed attempts left pending. Whatever it cannot decide
// stays pending, for a node or a repair.
func (w *Writer) clearLeftovers(ctx context.Context) {
	l := &w.later
	l.mu.Lock()
	all := l.leftovers
	l.leftovers = nil
	l.mu.Unlock()

	// The attempts on one row are cleared together.
	tables := map[uint64][]leftover{}
	places := map[rowName]int{}
	for _, left := range all {
		name := rowName{left.table, string(left.key)}
		place, known := places[name]
		if !known {
			places[name] = len(tables[left.table])
			tables[left.table] = append(tables[left.table], left)
			continue
		}

		merged := &tables[left.table][place]
		merged.version = max(merged.version, left.version)
		merged.moves = append(merged.moves, left.moves...)
	}

	for _, id := range slices.Sorted(maps.Keys(tables)) {
		for rows := range slices.Chunk(tables[id], smallBatch) {
			// Each round either clears a row or raises its version for the next.
			const rounds = 4
			for round := 0; round < rounds && len(rows) > 0; round++ {
				rows = w.clearRows(ctx, id, rows)
			}
		}
	}
}

// clearRows returns the rows that are still to be cleared.
//
// Once a row's version has reached an attempt's, the attempt cannot land, and the row's
// entries can be written at that version without a condition: as in a build, any later
// write lies above them.
func (w *Writer) clearRows(ctx context.Context, tableID uint64, rows []leftover) (remaining []leftover) {
	defer w.running.Begin()()

	t := w.Catalog.Last().TableByID(tableID)
	if t == nil {
		return nil
	}

	// An index that was still unknown to some writer must be found so before the read.
	var ready []*schema.Index
	needs := make([]bool, len(t.Columns))
	for _, ix := range t.Indexes {
		if early, err := w.mayBeEarly(ctx, ix); !early && err == nil {
			ready = append(ready, ix)
			for column, needed := range ix.Needs(t) {
				needs[column] = needs[column] || needed
			}
		}
	}

	keys := make([][]byte, len(rows))
	for i, left := range rows {
		keys[i] = left.key
	}
	expires := time.Now().Add(schema.MaxDelay)
	stored, err := w.Store.Get(ctx, t.Source, keys, append(t.NewReader(needs).Fetch, schema.MarkColumn))
	if err != nil {
		return nil
	}

	var mutations []store.Mutation
	for i, left := range rows {
		stored[i].Key = left.key
		if version := schema.VersionOf(stored[i]); version.Number < left.version {
			mutations = append(mutations, raised(t, left.key, version, left.version))
			remaining = append(remaining, left)
			continue
		}
		for _, ix := range ready {
			// Until its build has been here, a marked row's writer may not know the index.
			if ix.State != schema.Building || schema.Marked(stored[i]) == 0 {
				mutations = appendCleared(mutations, t, ix, stored[i], left.moves)
			}
		}
	}

	if len(mutations) > 0 && lease.Holds(time.Now(), expires) {
		_, _ = w.Store.Mutate(ctx, mutations) // the next round's read tells how the raises went
	}
	return remaining
}

// appendCleared adds the writes that make the moves' entries in one index true to a row.
func appendCleared(mutations []store.Mutation, t *schema.Table, ix *schema.Index, row store.Row, moves []move) []store.Mutation {
	entry, _ := newDeriver(t, ix).entry(row) // one that HBase would refuse is none
	version := schema.VersionOf(row).Number
	cleared := map[string]bool{}
	for _, m := range moves {
		for _, key := range m.others {
			if m.index.ID != ix.ID || cleared[string(key)] {
				continue
			}

			cleared[string(key)] = true
			mutation := schema.Delete(ix.Source, key, version)
			if bytes.Equal(key, entry.Key) {
				mutation = schema.Put(ix.Source, key, entry.Value, version)
			}
			mutation.Lazy = true
			mutations = append(mutations, mutation)
		}
	}
	return mutations
}
