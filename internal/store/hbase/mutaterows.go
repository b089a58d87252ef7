package hbase

import (
	"bytes"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// HBase syncs its log once for each conditional row of a Multi, but once for all
// the rows of a call to this built-in coprocessor. It applies all of them or none.
const endpointClass = "org.apache.hadoop.hbase.coprocessor.MultiRowMutationEndpoint"

// A joint step with a false condition is a wasted round trip. Each adds missCost
// to its region's debt and each batch pays off one, so where most of them miss,
// few are tried.
const (
	missCost    = 4
	largestDebt = 8
)

// appendConditional adds the steps for one region's conditional actions, which
// are sorted by key. Those that would fare together as they do one by one make a
// joint step. The endpoint tests every condition before it writes, so a second
// write of a row cannot be among them. Nor does it lift the server's time above
// the tested cell's.
func appendConditional(steps []step, actions []*action) []step {
	var together, apart []*action
	for _, a := range actions {
		last := len(together) - 1
		if (last >= 0 && bytes.Equal(together[last].key, a.key)) || serverStamped(a.write.Mutation) {
			apart = append(apart, a)
		} else {
			together = append(together, a)
		}
	}

	if len(together) < 2 || !actions[0].region.worthAJointStep() {
		return appendEach(steps, conditional, actions)
	}
	return appendEach(append(steps, step{joint, together}), conditional, apart)
}

func (r *region) worthAJointStep() bool {
	debt := r.jointDebt.Load()
	if debt > 0 {
		r.jointDebt.CompareAndSwap(debt, debt-1)
	}
	return debt <= largestDebt && !r.noEndpoint.Load()
}

// jointAction writes a RegionAction that calls the endpoint.
func (e *encoder) jointAction(actions []*action) {
	request := func() {
		for _, a := range actions {
			w := a.write
			for _, kind := range kinds(w.Mutation) {
				e.Message(pb.MutateRowsRequestMutation, func() { e.mutation(w.Mutation, kind, w.options, inline) })
			}
			e.Message(pb.MutateRowsRequestCondition, func() { e.condition(w.Mutation) })
		}
	}

	e.regionAction(actions[0].region, func() {
		e.action(0, func() {
			e.Message(pb.ActionServiceCall, func() {
				e.Bytes(pb.ServiceCallRow, actions[0].key)
				e.String(pb.ServiceCallService, "MultiRowMutationService")
				e.String(pb.ServiceCallMethod, "MutateRows")
				e.Message(pb.ServiceCallRequest, request)
			})
		})
	})
}

func jointVerdict(result []byte, r *region) (processed bool, err error) {
	if err := failureOf(result, r); err != nil {
		if thrown(err, "UnknownProtocolException") {
			r.noEndpoint.Store(true)
		}
		return false, err
	}

	var d wire.Decoder
	served := d.Bytes(d.Bytes(result, pb.RegionActionResultEach), pb.ResultOrExceptionServiceResult)
	response := d.Bytes(d.Bytes(served, pb.ServiceResultValue), pb.PairValue)
	flag, told := d.Find(response, pb.MutateRowsResponseProcessed)
	if !told {
		return false, wire.ErrMalformed
	}

	if flag.Uint == 0 {
		r.jointDebt.Add(missCost)
	}
	return flag.Uint != 0, nil
}

// undecided returns a step for each action of the joint steps that surely
// changed nothing, for a reason that may concern only one of their actions.
func undecided(steps []step) (again []step) {
	for _, s := range steps {
		if s.shape != joint {
			continue
		}

		a := s.actions[0]
		if (a.err == nil && !a.processed) || (a.err != nil && faultOf(a.err) == unapplied) {
			again = appendEach(again, conditional, s.actions)
		}
	}
	return again
}
