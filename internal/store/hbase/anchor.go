package hbase

import (
	"cmp"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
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

// anchoredSteps is how many RegionActions an anchored write takes.
const anchoredSteps = 3

// sendAnchored sends conditional writes of one server, each with its anchor.
func (w *writer) sendAnchored(ctx context.Context, actions []action) {
	e := newEncoder()
	for i := range actions {
		w.encodeAnchored(e, &actions[i])
	}

	request := method("Multi")
	request.once = true
	body, err := e.send(ctx, actions[0].region.server, request)
	if err != nil {
		fail(actions, err)
		return
	}

	var d wire.Decoder
	results := slices.Collect(d.Each(body.Message, pb.MultiResponseRegionActionResult))
	if len(results) != anchoredSteps*len(actions) {
		fail(actions, wire.ErrMalformed)
		return
	}

	for i := range actions {
		a := &actions[i]
		anchorErr := atomicFailure(&d, results[anchoredSteps*i], a.region)
		processed, err := verdict(&d, results[anchoredSteps*i+1], a.region)

		// Without its anchor, the condition fails whatever the row holds.
		if err == nil && !processed && anchorErr != nil {
			err = surelyUnapplied(anchorErr)
		}
		if a.err = cmp.Or(err, d.Err); a.err == nil {
			w.recordOutcome(actions[i:i+1], processed)
		}
	}
}

func (w *writer) encodeAnchored(e *encoder, a *action) {
	m := w.mutations[a.index]

	// A qualifier that was used before could lie under a tombstone.
	anchor := store.Column{Family: m.IfAll[0].Family, Qualifier: binary.BigEndian.AppendUint64([]byte(anchorPrefix), rand.Uint64())}
	m.IfAll = append(slices.Clip(m.IfAll), store.CellTest{Family: anchor.Family, Qualifier: anchor.Qualifier, Op: store.Present})

	putAnchor := store.Mutation{Key: m.Key, Puts: []store.Cell{{Family: anchor.Family, Qualifier: anchor.Qualifier, Timestamp: store.ServerTime}}}
	deleteAnchor := store.Mutation{Key: m.Key, Deletes: []store.Tombstone{{Column: anchor, Timestamp: store.ServerTime}}}

	e.atomicAction(a.region, &putAnchor, WriteOptions{SkipWAL: true, TTL: anchorTTL})
	e.atomicAction(a.region, &m, w.options)
	e.atomicAction(a.region, &deleteAnchor, WriteOptions{SkipWAL: true})
}

// atomicAction writes a RegionAction that holds one mutation and its condition.
func (e *encoder) atomicAction(r *region, m *store.Mutation, options WriteOptions) {
	e.Message(pb.MultiRequestRegionAction, func() {
		e.region(r)
		e.Bool(pb.RegionActionAtomic, true)
		for position, kind := range kinds(m) {
			e.Message(pb.RegionActionAction, func() {
				e.Uint(pb.ActionIndex, uint64(position))
				e.Message(pb.ActionMutation, func() { e.mutation(m, kind, options, inline) })
			})
		}

		if m.Conditional() {
			e.Message(pb.RegionActionCondition, func() { e.condition(m) })
		}
	})
}

// atomicFailure returns the exception in the result of an atomic RegionAction, if any.
func atomicFailure(d *wire.Decoder, result []byte, r *region) error {
	if exception, failed := d.Find(result, pb.RegionActionResultException); failed {
		return r.refused(d.Exception(exception.Bytes))
	}
	for each := range d.Each(result, pb.RegionActionResultEach) {
		if exception, failed := d.Find(each, pb.ResultOrExceptionException); failed {
			return r.refused(d.Exception(exception.Bytes))
		}
	}
	return d.Err
}

// verdict reads the result of a conditional RegionAction.
func verdict(d *wire.Decoder, result []byte, r *region) (processed bool, err error) {
	if err := atomicFailure(d, result, r); err != nil {
		return false, err
	}

	flag, told := d.Find(result, pb.RegionActionResultProcessed)
	if !told {
		return false, wire.ErrMalformed
	}
	return flag.Uint != 0, nil
}
