package hbase

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/store"
)

const (
	// A server runs a call on one thread, so a large batch goes in several lanes
	// at once. Each is worth opening for this many gets, mutations or bytes.
	lanesPerServer = 4
	laneGets       = 64
	laneMutations  = 250
	laneBytes      = 1 << 20
)

// action is one get or one mutation, with the result of its latest attempt.
type action struct {
	table string
	key   []byte
	// columns are a get's, encoded.
	columns []byte
	// write is nil for a get.
	write *write

	region *region
	row    store.Row
	// processed is a mutation's verdict, if err is nil.
	processed bool
	// doubtful says that some attempt may have been applied.
	doubtful bool
	err      error
}

// once forbids sending the action again unless it surely was not applied.
func (a *action) once() bool { return a.write != nil && a.write.once }

// size is about what the action adds to a request or to its reply.
func (a *action) size() int {
	if a.write != nil {
		return a.write.size
	}
	return len(a.key) + a.region.expectedRowSize()
}

// scatter sends gets or mutations to their servers until each has succeeded or
// cannot, and returns the first final error. It reorders and overwrites the slice.
func (c *Client) scatter(ctx context.Context, actions []*action) error {
	b := c.backoff()
	defer b.end(ctx)

	// Only first attempts are shared, so that whatever troubles a caller keeps
	// out of the calls of the others.
	var failure error
	for shared := true; len(actions) > 0; shared = false {
		attempt(ctx, c.route(ctx, actions), shared)

		again := actions[:0]
		cutShort := true
		for _, a := range actions {
			if a.err == nil {
				continue
			}

			switch f := faultOf(a.err); {
			case f&retryable == 0:
				failure = cmp.Or(failure, a.err)
			case a.once() && a.doubtful:
				if failure == nil {
					failure = fmt.Errorf("the write may or may not have been applied: %w", a.err)
				}
			default:
				again = append(again, a)
				cutShort = cutShort && f&progressed != 0
			}
		}

		// A batch that is getting on has all its time again, and needs no pause if
		// the server only asked for the rest.
		gotOn := len(again) < len(actions)
		actions = again
		if gotOn {
			b.started = time.Now()
		}
		if gotOn && cutShort {
			continue
		}
		if err := b.wait(ctx, again[0].err); err != nil {
			return cmp.Or(failure, err)
		}
	}

	return failure
}

// route finds each action's region, and returns those that have one, sorted.
func (c *Client) route(ctx context.Context, actions []*action) []*action {
	routers := make([]router, 0, 4)
	routed := 0
	for i, a := range actions {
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

	sortActions(actions[:routed])
	return actions[:routed]
}

// sortActions orders by server, region and key, which is also the order of row
// locks. Mutations of one row keep the order that their caller gave them.
func sortActions(actions []*action) {
	slices.SortFunc(actions, func(a, b *action) int {
		if a.region != b.region {
			order := cmp.Or(cmp.Compare(a.region.server.address, b.region.server.address), bytes.Compare(a.region.name, b.region.name))
			if order != 0 {
				return order
			}
		}

		order := bytes.Compare(a.key, b.key)
		if order == 0 && a.write != nil {
			return cmp.Compare(a.write.position, b.write.position)
		}
		return order
	})
}

// attempt sends sorted actions once, to all their servers at the same time.
func attempt(ctx context.Context, actions []*action, shared bool) {
	together(runs(actions, sameServer), func(actions []*action) {
		server := actions[0].region.server
		if !shared || !server.share(ctx, actions) {
			server.sendInLanes(ctx, actions)
		}
	})

	for _, a := range actions {
		a.doubtful = a.doubtful || (a.err != nil && faultOf(a.err)&unapplied == 0)
	}
}

// sendInLanes makes one attempt at sorted actions, and sets their results.
func (p *pool) sendInLanes(ctx context.Context, actions []*action) {
	size := 0
	for _, a := range actions {
		size += a.size()
	}

	perLane := laneGets
	if actions[0].write != nil {
		perLane = laneMutations
	}

	lanes := min(max(len(actions)/perLane, size/laneBytes), lanesPerServer)
	if lanes <= 1 {
		p.sendInTurn(ctx, actions)
		return
	}
	together(divide(actions, lanes), func(lane []*action) { p.sendInTurn(ctx, lane) })
}

// sendInTurn makes one call after another, each of a size that the server takes.
func (p *pool) sendInTurn(ctx context.Context, actions []*action) {
	for failures := p.failures.Load(); len(actions) > 0; {
		if p.failures.Load() != failures {
			fail(actions, &networkError{address: p.address, err: errEarlierCallFailed})
			return
		}

		call := actions[:p.callSize.fit(actions)]
		actions = actions[len(call):]

		started := time.Now()
		if call[0].write != nil {
			sendWrites(ctx, call)
		} else {
			sendGets(ctx, call)
		}
		p.callSize.adapt(call, time.Since(started) < p.timeout/4)
	}
}

// runs cuts actions wherever two neighbours are not the same.
func runs(actions []*action, same func(a, b *action) bool) [][]*action {
	var all [][]*action
	for start, i := 0, 1; i <= len(actions); i++ {
		if i == len(actions) || !same(actions[i-1], actions[i]) {
			all = append(all, actions[start:i])
			start = i
		}
	}
	return all
}

func sameServer(a, b *action) bool { return a.region.server == b.region.server }
func sameRegion(a, b *action) bool { return a.region == b.region }

// divide cuts items into at most count parts of about one length.
func divide[T any](items []T, count int) [][]T {
	return slices.Collect(slices.Chunk(items, (len(items)+count-1)/count))
}

// together runs work on each part at once, the last on this goroutine.
func together[T any](parts []T, work func(T)) {
	if len(parts) == 1 {
		work(parts[0])
		return
	}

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

func fail(actions []*action, err error) {
	for _, a := range actions {
		a.err = err
	}
}
