package hbase

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// writer is one call of Mutate.
type writer struct {
	mutations []store.Mutation
	outcomes  []store.Outcome
	options   WriteOptions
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
	w := &writer{mutations: mutations, outcomes: make([]store.Outcome, len(mutations)), options: options}
	actions := make([]action, 0, len(mutations))
	var refusal error
	for i := range mutations {
		m := &mutations[i]
		size, err := checkMutation(m)
		if err != nil {
			w.outcomes[i] = store.Refused
			refusal = cmp.Or(refusal, err)
			continue
		}
		actions = append(actions, action{index: i, table: m.Table, key: m.Key, size: size, once: m.Conditional() || serverStamped(m)})
	}

	// A mutation counts as refused until an attempt leaves room for doubt.
	for _, a := range actions {
		w.outcomes[a.index] = store.Refused
	}
	err := c.scatter(ctx, actions, func(ctx context.Context, actions []action) {
		w.send(ctx, actions)
		for _, a := range actions {
			if a.err != nil && faultOf(a.err)&unapplied == 0 {
				w.outcomes[a.index] = store.Unknown
			}
		}
	})
	return w.outcomes, cmp.Or(refusal, err)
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
	plain       shape = iota // puts or deletes
	mixed                    // both, which HBase takes as two mutations
	conditional              // any of these with a condition
	anchored                 // a condition that needs an anchor
	empty                    // neither; an empty Delete would remove the row
)

func (w *writer) shape(a *action) shape {
	switch m := &w.mutations[a.index]; {
	case len(m.Puts) == 0 && len(m.Deletes) == 0:
		return empty
	case needsAnchor(m):
		return anchored
	case m.Conditional():
		return conditional
	case len(m.Puts) > 0 && len(m.Deletes) > 0:
		return mixed
	}
	return plain
}

// recordOutcome records a verdict on actions.
func (w *writer) recordOutcome(actions []action, applied bool) {
	outcome := store.Rejected
	if applied {
		outcome = store.Applied
	}
	for i := range actions {
		actions[i].err, w.outcomes[actions[i].index] = nil, outcome
	}
}

// send is a sender. All that it cannot do better goes in one Multi.
func (w *writer) send(ctx context.Context, actions []action) {
	if len(actions) == 1 {
		w.sendOne(ctx, actions)
		return
	}

	var multi, apart [][]action
	for _, inRegion := range runs(actions, sameRegion) {
		slices.SortStableFunc(inRegion, func(a, b action) int { return cmp.Compare(w.shape(&a), w.shape(&b)) })
		for _, group := range runs(inRegion, func(a, b *action) bool { return w.shape(a) == w.shape(b) }) {
			switch s := w.shape(&group[0]); {
			case s == empty, s == anchored, s == conditional && w.suitsEndpoint(group):
				apart = append(apart, group)
			case s == conditional:
				multi = slices.AppendSeq(multi, slices.Chunk(group, 1))
			default:
				multi = append(multi, group)
			}
		}
	}

	if len(multi) > 0 {
		apart = append(apart, nil)
	}

	together(apart, func(group []action) {
		switch {
		case group == nil:
			w.sendMulti(ctx, multi)
		case w.shape(&group[0]) == empty:
			w.evaluate(ctx, group)
		case w.shape(&group[0]) == anchored:
			w.sendAnchored(ctx, group)
		case !w.sendToEndpoint(ctx, group):
			w.sendMulti(ctx, slices.Collect(slices.Chunk(group, 1)))
		}
	})
}

func (w *writer) sendOne(ctx context.Context, one []action) {
	a := &one[0]
	m := &w.mutations[a.index]
	switch {
	case w.shape(a) == empty:
		w.evaluate(ctx, one)
		return
	case w.shape(a) == anchored:
		w.sendAnchored(ctx, one)
		return
	case len(m.Puts) > 0 && len(m.Deletes) > 0:
		w.sendMulti(ctx, [][]action{one})
		return
	}

	e := newEncoder()
	e.region(a.region)
	e.Message(pb.MutateRequestMutation, func() { e.mutation(m, soleKind(m), w.options, inBlock) })
	if m.Conditional() {
		e.Message(pb.MutateRequestCondition, func() { e.condition(m) })
	}

	request := method("Mutate")
	request.once = a.once
	body, err := e.sendTo(ctx, a.region, request)
	var d wire.Decoder
	applied := !m.Conditional() || d.Uint(body.Message, pb.MutateResponseProcessed) != 0
	if a.err = cmp.Or(err, d.Err); a.err == nil {
		w.recordOutcome(one, applied)
	}
}

// evaluate decides mutations that change nothing, by reading what they test.
func (w *writer) evaluate(ctx context.Context, actions []action) {
	for i := range actions {
		a := &actions[i]
		m := &w.mutations[a.index]

		var row store.Row
		if m.Conditional() {
			if row, a.err = getRow(ctx, a.region, a.key, testedColumns(m)); a.err != nil {
				fail(actions[i:], surelyUnapplied(a.err))
				return
			}
		}
		w.recordOutcome(actions[i:i+1], m.Holds(row))
	}
}

func testedColumns(m *store.Mutation) (columns []store.Column) {
	if m.If != nil {
		columns = append(columns, store.Column{Family: m.If.Family, Qualifier: m.If.Qualifier})
	}
	for _, test := range m.IfAll {
		columns = append(columns, store.Column{Family: test.Family, Qualifier: test.Qualifier})
	}
	return columns
}

// sendMulti sends each group, of one region and shape, as a RegionAction. A
// conditional group has one action.
func (w *writer) sendMulti(ctx context.Context, groups [][]action) {
	e := newEncoder()
	request := method("Multi")
	for _, group := range groups {
		e.Message(pb.MultiRequestRegionAction, func() { w.encodeGroup(e, group) })
		request.once = request.once || slices.ContainsFunc(group, func(a action) bool { return a.once })
	}

	body, err := e.send(ctx, groups[0][0].region.server, request)
	if err != nil {
		for _, group := range groups {
			fail(group, err)
		}
		return
	}
	w.decodeMulti(body.Message, groups)
}

func (w *writer) encodeGroup(e *encoder, group []action) {
	s := w.shape(&group[0])
	e.region(group[0].region)
	if s != plain {
		e.Bool(pb.RegionActionAtomic, true) // Atomic, so that a mixed group shares one log sync.
	}

	// A server that fails an atomic action may lose its place in the block.
	place := inline
	if s == plain {
		place = inBlock
	}

	position := uint64(0)
	for i := range group {
		m := &w.mutations[group[i].index]
		for _, kind := range kinds(m) {
			e.Message(pb.RegionActionAction, func() {
				e.Uint(pb.ActionIndex, position)
				e.Message(pb.ActionMutation, func() { e.mutation(m, kind, w.options, place) })
			})
			position++
		}

		if s == conditional {
			e.Message(pb.RegionActionCondition, func() { e.condition(m) })
		}
	}
}

func (w *writer) decodeMulti(response []byte, groups [][]action) {
	var d wire.Decoder
	eachRegionResult(&d, response, groups, func(i int, result []byte) {
		group := groups[i]
		if w.shape(&group[0]) != plain {
			w.decodeAtomic(&d, result, group)
			return
		}

		eachActionResult(&d, result, group, func(a *action, _ []byte) error {
			if d.Err == nil {
				w.outcomes[a.index] = store.Applied
			}
			return d.Err
		})

		for i := range group {
			// Plain mutations are applied in stages, and all get the last one's error.
			if a := &group[i]; len(group) > 1 && mayEndAStage(a.err) {
				a.err = perhapsApplied(a.err)
			}
		}
	})
}

func (w *writer) decodeAtomic(d *wire.Decoder, result []byte, group []action) {
	for message := range d.Each(result, pb.RegionActionResultEach) {
		if exception, failed := d.Find(message, pb.ResultOrExceptionException); failed {
			fail(group, group[0].region.refused(d.Exception(exception.Bytes)))
			return
		}
	}

	processed, told := d.Find(result, pb.RegionActionResultProcessed)
	if unconditional := w.shape(&group[0]) == mixed; d.Err == nil && (told || unconditional) {
		w.recordOutcome(group, unconditional || processed.Uint != 0)
	}
}
