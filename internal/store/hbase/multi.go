package hbase

import (
	"bytes"
	"context"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// sendTo makes a call that concerns one region.
func (e *encoder) sendTo(ctx context.Context, r *region, request call) (wire.Body, error) {
	request.Priority = r.priority
	body, err := e.send(ctx, r.server, request)
	return body, r.note(err)
}

// region names the region that a request, or a RegionAction, is about.
func (e *encoder) region(r *region) {
	e.Message(pb.RequestRegion, func() {
		e.Uint(pb.RegionSpecifierType, pb.ByRegionName)
		e.Bytes(pb.RegionSpecifierValue, r.name)
	})
}

// regionAction writes a part of a Multi.
func (e *encoder) regionAction(r *region, fill func()) {
	e.Message(pb.MultiRequestRegionAction, func() {
		e.region(r)
		fill()
	})
}

// action writes a part of a RegionAction. Its result will come under position.
func (e *encoder) action(position int, fill func()) {
	e.Message(pb.RegionActionAction, func() {
		e.Uint(pb.ActionIndex, uint64(position))
		fill()
	})
}

// regionResults returns the results of a Multi that had count RegionActions.
func regionResults(response []byte, count int) ([][]byte, error) {
	var d wire.Decoder
	results := make([][]byte, 0, count)
	for result := range d.Each(response, pb.MultiResponseRegionActionResult) {
		results = append(results, result)
	}
	if len(results) != count {
		return nil, wire.ErrMalformed
	}
	return results, d.Err
}

// eachActionResult reads the result of a plain RegionAction, whose positions are
// those in group. It calls visit for the actions that succeeded, and leaves an
// error on every action that visit does not clear.
func eachActionResult(d *wire.Decoder, regionResult []byte, group []*action, visit func(a *action, result []byte) error) {
	fail(group, wire.ErrMalformed)

	// An exception often comes for many actions, and is decoded once.
	var lastException []byte
	var lastErr error
	refused := func(exception []byte) error {
		if lastErr == nil || !bytes.Equal(exception, lastException) {
			lastException = exception
			lastErr = group[0].region.refused(d.Exception(exception))
		}
		return lastErr
	}

	for f := range d.Fields(regionResult) {
		switch f.Num {
		case pb.RegionActionResultException:
			fail(group, refused(f.Bytes))
		case pb.RegionActionResultEach:
			position, result, exception := splitActionResult(d, f.Bytes)
			if position >= uint64(len(group)) {
				d.Err = wire.ErrMalformed
				return
			}

			a := group[position]
			if exception == nil {
				a.err = visit(a, result)
			} else {
				a.err = refused(exception)
			}
		}
	}
}

func splitActionResult(d *wire.Decoder, message []byte) (position uint64, result, exception []byte) {
	for f := range d.Fields(message) {
		switch f.Num {
		case pb.ResultOrExceptionIndex:
			position = f.Uint
		case pb.ResultOrExceptionResult:
			result = f.Bytes
		case pb.ResultOrExceptionException:
			exception = f.Bytes
		}
	}
	return position, result, exception
}

// failureOf returns the exception in the result of a RegionAction that succeeds
// or fails as a whole, if there is one.
func failureOf(result []byte, r *region) error {
	var d wire.Decoder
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

// verdictOf reads the result of a conditional RegionAction.
func verdictOf(result []byte, r *region) (processed bool, err error) {
	if err := failureOf(result, r); err != nil {
		return false, err
	}

	flag, told := new(wire.Decoder).Find(result, pb.RegionActionResultProcessed)
	if !told {
		return false, wire.ErrMalformed
	}
	return flag.Uint != 0, nil
}

func (r *region) refused(exception *wire.Exception) error {
	return r.note(r.server.refused(exception))
}
