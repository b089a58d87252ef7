package hbase

import (
	"bytes"
	"context"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// HBase syncs its log once for each conditional row of a Multi, but once for
// all the rows of a call to this built-in coprocessor.
const (
	endpointClass   = "org.apache.hadoop.hbase.coprocessor.MultiRowMutationEndpoint"
	minEndpointRows = 3
)

// suitsEndpoint reports whether conditional actions, sorted by key, would fare
// as they do one by one. The endpoint tests every condition before it writes,
// and does not lift the server's time above the tested cell's.
func (w *writer) suitsEndpoint(group []action) bool {
	if len(group) < minEndpointRows || group[0].region.noEndpoint.Load() {
		return false
	}
	for i := range group {
		if (i > 0 && bytes.Equal(group[i-1].key, group[i].key)) || serverStamped(&w.mutations[group[i].index]) {
			return false
		}
	}
	return true
}

// sendToEndpoint applies all of one region's actions or none. It returns false
// if surely none was applied and each needs a verdict of its own.
func (w *writer) sendToEndpoint(ctx context.Context, group []action) bool {
	r := group[0].region
	e := newEncoder()
	request := method("ExecService")
	request.once = true
	e.region(r)
	e.Message(pb.ServiceRequestCall, func() {
		e.Bytes(pb.ServiceCallRow, group[0].key)
		e.String(pb.ServiceCallService, "MultiRowMutationService")
		e.String(pb.ServiceCallMethod, "MutateRows")
		e.Message(pb.ServiceCallRequest, func() {
			for i := range group {
				m := &w.mutations[group[i].index]
				for _, kind := range kinds(m) {
					e.Message(pb.MutateRowsRequestMutation, func() { e.mutation(m, kind, w.options, inline) })
				}
				e.Message(pb.MutateRowsRequestCondition, func() { e.condition(m) })
			}
		})
	})

	body, err := e.sendTo(ctx, r, request)
	if thrown(err, "UnknownProtocolException") {
		r.noEndpoint.Store(true)
	}
	if err != nil {
		fail(group, err)
		return faultOf(err) != unapplied
	}

	var d wire.Decoder
	response := d.Bytes(d.Bytes(body.Message, pb.ServiceResponseValue), pb.PairValue)
	switch processed, told := d.Find(response, pb.MutateRowsResponseProcessed); {
	case !told:
		fail(group, wire.ErrMalformed)
	case processed.Uint == 0:
		return false
	default:
		w.recordOutcome(group, true)
	}

	return true
}
