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
	anchor := store.Column{Family: w.IfAll[0].Family, Qualifier: binary.BigEndian.AppendUint64([]byte(anchorPrefix), rand.Uint64())}

	put := store.Mutation{Key: w.Key}
	removal := store.Mutation{Key: w.Key}
	for _, timestamp := range anchorTimes(w.Mutation) {
		put.Puts = append(put.Puts, store.Cell{Family: anchor.Family, Qualifier: anchor.Qualifier, Timestamp: timestamp})
		removal.Deletes = append(removal.Deletes, store.Tombstone{Column: anchor, Timestamp: timestamp})
	}

	change := *w.Mutation
	change.IfAll = append(slices.Clip(change.IfAll), store.CellTest{Family: anchor.Family, Qualifier: anchor.Qualifier, Op: store.Present})

	e.atomicAction(r, &write{Mutation: &put, options: WriteOptions{SkipWAL: true, TTL: anchorTTL}})
	e.atomicAction(r, &write{Mutation: &change, options: w.options})
	e.atomicAction(r, &write{Mutation: &removal, options: WriteOptions{SkipWAL: true}})
}

// anchorTimes returns the timestamps of an anchor's versions. At the server's time
// it has not expired. But the row may have been deleted at a later time, and then
// the anchor has to lie as high as the cells that are put.
func anchorTimes(m *store.Mutation) []int64 {
	latest := int64(0)
	for _, cell := range m.Puts {
		if cell.Timestamp != store.ServerTime {
			latest = max(latest, cell.Timestamp)
		}
	}

	if latest == 0 {
		return []int64{store.ServerTime}
	}
	return []int64{store.ServerTime, latest}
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
