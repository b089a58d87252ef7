package hbase

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

// HBase takes a filter condition to hold if some cell of the row passes it. So
// "these columns are all absent" can never hold on an empty row, and its other
// form of condition tests one column only. An anchor is the cell that passes:
// empty, under a qualifier of its own, put before the conditional write and
// deleted after it, all in one call. It stays out of the log, so it is not
// replicated, and it expires in case its server dies between the steps.
const (
	anchorPrefix = "\x00hibase-anchor-"
	anchorTTL    = 30 * time.Second
)

// needsAnchor reports whether m's condition could hold on a row without cells,
// and has to go as a filter.
func needsAnchor(m *store.Mutation) bool {
	needsCell := func(t store.CellTest) bool { return t.Op != store.Absent }
	return len(m.IfAll) > 0 && !slices.ContainsFunc(m.IfAll, needsCell)
}

// anchoredActions is how many RegionActions an anchored write takes.
const anchoredActions = 3

func (e *encoder) anchoredActions(r *region, w *write) {
	// A qualifier that was used before could lie under a tombstone.
	family := w.IfAll[0].Family
	qualifier := binary.BigEndian.AppendUint64([]byte(anchorPrefix), rand.Uint64())

	put := store.Mutation{Key: w.Key, Puts: []store.Cell{{Family: family, Qualifier: qualifier, Timestamp: store.ServerTime}}}
	e.atomicAction(r, &write{Mutation: &put, options: WriteOptions{SkipWAL: true, TTL: anchorTTL}})

	change := *w.Mutation
	change.IfAll = append(slices.Clip(change.IfAll), store.CellTest{Family: family, Qualifier: qualifier, Op: store.Present})
	e.atomicAction(r, &write{Mutation: &change, options: w.options})

	tombstone := store.Tombstone{Column: store.Column{Family: family, Qualifier: qualifier}, Timestamp: store.ServerTime}
	removal := store.Mutation{Key: w.Key, Deletes: []store.Tombstone{tombstone}}
	e.atomicAction(r, &write{Mutation: &removal, options: WriteOptions{SkipWAL: true}})
}

func anchoredVerdict(results [][]byte, r *region) (processed bool, err error) {
	processed, err = verdictOf(results[1], r)
	if processed || err != nil {
		return processed, err
	}

	// Without its anchor, the condition fails whatever the row holds.
	if err := failureOf(results[0], r); err != nil {
		return false, surelyUnapplied(err)
	}
	return false, nil
}
