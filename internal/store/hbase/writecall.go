package hbase

import (
	"cmp"
	"context"
	"slices"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// stepsPerCall bounds how many syncs of its log a server makes one after another
// for a small batch. Those of calls that run at once overlap.
const stepsPerCall = 6

// step is mutations of one region and shape that a server applies together, with
// one sync of its log.
type step struct {
	shape   shape
	actions []*action
}

func (s step) region() *region { return s.actions[0].region }

// sendWrites makes one attempt at sorted mutations for one server.
func sendWrites(ctx context.Context, actions []*action) {
	if len(actions) == 1 && actions[0].write.fitsMutateCall() {
		sendMutate(ctx, actions[0])
		return
	}

	var steps []step
	for _, inRegion := range runs(actions, sameRegion) {
		// Callers find their results by position, so their own slices keep their order.
		inRegion = slices.Clone(inRegion)
		slices.SortStableFunc(inRegion, func(a, b *action) int { return cmp.Compare(a.write.shape, b.write.shape) })

		for _, group := range runs(inRegion, func(a, b *action) bool { return a.write.shape == b.write.shape }) {
			switch s := group[0].write.shape; s {
			case empty:
				evaluate(ctx, group)
			case conditional:
				steps = appendConditional(steps, group)
			case anchored:
				steps = appendEach(steps, s, group)
			default:
				steps = append(steps, step{s, group})
			}
		}
	}

	// Conditions that did not all hold together are then tried one by one.
	sendSteps(ctx, steps)
	sendSteps(ctx, undecided(steps))
}

// appendEach adds a step for each action.
func appendEach(steps []step, s shape, actions []*action) []step {
	for one := range slices.Chunk(actions, 1) {
		steps = append(steps, step{s, one})
	}
	return steps
}

// sendMutate is the shortest path, for a lone mutation.
func sendMutate(ctx context.Context, a *action) {
	w := a.write
	e := newEncoder()
	e.region(a.region)
	e.Message(pb.MutateRequestMutation, func() { e.mutation(w.Mutation, kinds(w.Mutation)[0], w.options, inBlock) })
	if w.Conditional() {
		e.Message(pb.MutateRequestCondition, func() { e.condition(w.Mutation) })
	}

	request := method("Mutate")
	request.once = w.once
	body, err := e.sendTo(ctx, a.region, request)

	var d wire.Decoder
	a.processed = !w.Conditional() || d.Uint(body.Message, pb.MutateResponseProcessed) != 0
	a.err = cmp.Or(err, d.Err)
}

// evaluate decides mutations that change nothing, by reading what they test.
func evaluate(ctx context.Context, actions []*action) {
	for i, a := range actions {
		var row store.Row
		if a.write.Conditional() {
			if row, a.err = getRow(ctx, a.region, a.key, encodeColumns(testedColumns(a.write.Mutation))); a.err != nil {
				fail(actions[i:], surelyUnapplied(a.err))
				return
			}
		}
		decide(actions[i:i+1], a.write.Holds(row), nil)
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

func decide(actions []*action, processed bool, err error) {
	for _, a := range actions {
		a.processed, a.err = processed, err
	}
}

func sendSteps(ctx context.Context, steps []step) {
	if len(steps) > 0 {
		calls := min(1+(len(steps)-1)/stepsPerCall, lanesPerServer)
		together(divide(steps, calls), func(steps []step) { sendMulti(ctx, steps) })
	}
}

func sendMulti(ctx context.Context, steps []step) {
	e := newEncoder()
	request := method("Multi")
	for _, s := range steps {
		e.step(s)
		request.once = request.once || slices.ContainsFunc(s.actions, (*action).once)
	}

	body, err := e.send(ctx, steps[0].region().server, request)
	if err == nil {
		err = decodeSteps(body.Message, steps)
	}
	if err != nil {
		for _, s := range steps {
			fail(s.actions, err)
		}
	}
}

func (e *encoder) step(s step) {
	switch s.shape {
	case plain:
		e.regionAction(s.region(), func() {
			for position, a := range s.actions {
				e.mutationAction(position, a.write, kinds(a.write.Mutation)[0], inBlock)
			}
		})
	case joint:
		e.jointAction(s.actions)
	case anchored:
		e.anchoredActions(s.region(), s.actions[0].write)
	default:
		writes := make([]*write, len(s.actions))
		for i, a := range s.actions {
			writes[i] = a.write
		}
		e.atomicAction(s.region(), writes...)
	}
}

func (e *encoder) mutationAction(position int, w *write, kind mutationKind, place placement) {
	e.action(position, func() {
		e.Message(pb.ActionMutation, func() { e.mutation(w.Mutation, kind, w.options, place) })
	})
}

// atomicAction writes a RegionAction that is applied whole or not at all. A
// conditional write must be the only one.
func (e *encoder) atomicAction(r *region, writes ...*write) {
	e.regionAction(r, func() {
		e.Bool(pb.RegionActionAtomic, true)

		// The cells go inline: a server that fails an atomic action may lose its
		// place in the block.
		position := 0
		for _, w := range writes {
			for _, kind := range kinds(w.Mutation) {
				e.mutationAction(position, w, kind, inline)
				position++
			}
		}

		if w := writes[0]; w.Conditional() {
			e.Message(pb.RegionActionCondition, func() { e.condition(w.Mutation) })
		}
	})
}

func decodeSteps(response []byte, steps []step) error {
	count := 0
	for _, s := range steps {
		count += s.regionActions()
	}

	results, err := regionResults(response, count)
	if err != nil {
		return err
	}

	for _, s := range steps {
		s.decode(results[:s.regionActions()])
		results = results[s.regionActions():]
	}
	return nil
}

func (s step) regionActions() int {
	if s.shape == anchored {
		return anchoredActions
	}
	return 1
}

func (s step) decode(results [][]byte) {
	var processed bool
	var err error
	switch s.shape {
	case plain:
		decodePlain(results[0], s.actions)
		return
	case joint:
		processed, err = jointVerdict(results[0], s.region())
	case anchored:
		processed, err = anchoredVerdict(results, s.region())
	case conditional:
		processed, err = verdictOf(results[0], s.region())
	default:
		processed = true
		err = failureOf(results[0], s.region())
	}
	decide(s.actions, processed, err)
}

func decodePlain(result []byte, actions []*action) {
	var d wire.Decoder
	eachActionResult(&d, result, actions, func(a *action, _ []byte) error {
		a.processed = true
		return d.Err
	})

	// A failure of the region as a whole comes before any change. Otherwise several
	// rows are applied in stages, and all get the error that ended the last.
	if _, whole := d.Find(result, pb.RegionActionResultException); whole || len(actions) == 1 {
		return
	}
	for _, a := range actions {
		if a.err != nil && mayEndAStage(a.err) {
			a.err = perhapsApplied(a.err)
		}
	}
}
