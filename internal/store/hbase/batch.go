package hbase

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

const (
	// A server runs a call on one thread, so a large batch goes as several.
	callsPerServer = 4
	minCallActions = 250
	maxCallActions = 2500
	maxCallBytes   = 4 << 20
)

// action is one get or mutation of a batch.
type action struct {
	index int
	table string
	key   []byte
	size  int
	// once forbids sending it again unless it surely was not applied.
	once bool

	region *region
	// err is the result of the latest attempt.
	err error
}

// sender makes one attempt at actions for one server, and sets their errors.
// They are sorted by region and key, which is also the order of row locks.
type sender func(ctx context.Context, actions []action)

// scatter sends actions to their servers until each has succeeded or cannot,
// and returns the first final error. It reorders and overwrites them.
func (c *Client) scatter(ctx context.Context, actions []action, send sender) error {
	var failure error
	for b := c.backoff(); len(actions) > 0; {
		sendAll(ctx, c.route(ctx, actions), send)
		again := actions[:0]
		cut := true
		for _, a := range actions {
			if a.err == nil {
				continue
			}

			switch f := faultOf(a.err); {
			case f&retryable == 0:
				failure = cmp.Or(failure, a.err)
			case a.once && f&unapplied == 0:
				if failure == nil {
					failure = fmt.Errorf("the write may or may not have been applied: %w", a.err)
				}
			default:
				again = append(again, a)
				cut = cut && f&progressed != 0
			}
		}

		if cut && len(again) < len(actions) {
			b = c.backoff()
		} else if err := b.wait(ctx, again[0].err); err != nil {
			return cmp.Or(failure, err)
		}
		actions = again
	}

	return failure
}

// route finds each action's region, and returns those that have one, sorted.
func (c *Client) route(ctx context.Context, actions []action) []action {
	routers := make([]router, 0, 4)
	routed := 0
	for i := range actions {
		a := &actions[i]
		at := slices.IndexFunc(routers, func(r router) bool { return r.table == a.table })
		if at < 0 {
			at = len(routers)
			routers = append(routers, c.router(a.table))
		}
		if a.region, a.err = routers[at].find(ctx, a.key, false); a.err == nil {
			actions[routed], actions[i] = actions[i], actions[routed]
			routed++
		}
	}

	slices.SortFunc(actions[:routed], func(a, b action) int {
		if a.region != b.region {
			if order := cmp.Or(cmp.Compare(a.region.server.address, b.region.server.address),
				bytes.Compare(a.region.name, b.region.name)); order != 0 {
				return order
			}
		}
		return cmp.Or(bytes.Compare(a.key, b.key), cmp.Compare(a.index, b.index))
	})

	return actions[:routed]
}

// runs cuts actions wherever two neighbours are not the same.
func runs(actions []action, same func(a, b *action) bool) [][]action {
	var all [][]action
	for start, i := 0, 1; i <= len(actions); i++ {
		if i == len(actions) || !same(&actions[i-1], &actions[i]) {
			all = append(all, actions[start:i])
			start = i
		}
	}
	return all
}

func sameServer(a, b *action) bool { return a.region.server == b.region.server }
func sameRegion(a, b *action) bool { return a.region == b.region }

// together runs work on each part at once, the last on this goroutine.
func together(parts [][]action, work func([]action)) {
	var others sync.WaitGroup
	for i, part := range parts {
		if i < len(parts)-1 {
			others.Go(func() { work(part) })
		} else {
			work(part)
		}
	}
	others.Wait()
}

func sendAll(ctx context.Context, actions []action, send sender) {
	if len(actions) == 1 {
		send(ctx, actions)
		return
	}

	var lanes [][]action
	for _, share := range runs(actions, sameServer) {
		count := min(max(len(share)/minCallActions, 1), callsPerServer)
		lanes = slices.AppendSeq(lanes, slices.Chunk(share, (len(share)+count-1)/count))
	}

	together(lanes, func(lane []action) {
		server := lane[0].region.server
		for failures := server.failures.Load(); len(lane) > 0; {
			if server.failures.Load() != failures {
				fail(lane, &networkError{address: server.address, err: errEarlierCallFailed})
				return
			}
			n := callLength(lane)
			send(ctx, lane[:n])
			lane = lane[n:]
		}
	})
}

func callLength(actions []action) int {
	n := 1
	size := actions[0].size
	for ; n < min(len(actions), maxCallActions) && size+actions[n].size <= maxCallBytes; n++ {
		size += actions[n].size
	}
	return n
}

func fail(actions []action, err error) {
	for i := range actions {
		actions[i].err = err
	}
}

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

// eachRegionResult reads a Multi's response, given the actions of each of its
// RegionActions. It leaves an error on every action that visit does not clear.
func eachRegionResult(d *wire.Decoder, response []byte, groups [][]action, visit func(group int, result []byte)) {
	for _, group := range groups {
		fail(group, wire.ErrMalformed)
	}

	next := 0
	for result := range d.Each(response, pb.MultiResponseRegionActionResult) {
		if next == len(groups) {
			d.Err = wire.ErrMalformed
			return
		}

		if exception, failed := d.Find(result, pb.RegionActionResultException); failed {
			fail(groups[next], groups[next][0].region.refused(d.Exception(exception.Bytes)))
		} else {
			visit(next, result)
		}
		next++
	}
}

// eachActionResult reads the results of a plain RegionAction, whose indexes
// are positions in group, and calls visit for those that succeeded.
func eachActionResult(d *wire.Decoder, regionResult []byte, group []action, visit func(a *action, result []byte) error) {
	var lastException []byte
	var lastErr error
	for message := range d.Each(regionResult, pb.RegionActionResultEach) {
		var (
			position          uint64
			result, exception []byte
		)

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

		if position >= uint64(len(group)) {
			d.Err = wire.ErrMalformed
			return
		}

		a := &group[position]
		if exception == nil {
			a.err = visit(a, result)
			continue
		}
		if lastErr == nil || !bytes.Equal(exception, lastException) {
			lastException = exception
			lastErr = a.region.refused(d.Exception(exception))
		}
		a.err = lastErr
	}
}

func (r *region) refused(exception *wire.Exception) error {
	return r.note(r.server.refused(exception))
}
