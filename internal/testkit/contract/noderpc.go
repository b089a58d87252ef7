package contract

import (
	"context"
	"errors"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// Wire is an address at which nothing is served yet, and a client of it.
type Wire struct {
	Client noderpc.Node
	// Serve answers at the address until stop is called.
	Serve func(node noderpc.Node) (stop func())
}

// NodeRPC checks what carries calls to a node.
func NodeRPC(t *testing.T, setup Setup[Wire]) {
	setup.run(t, "requests and replies arrive whole", messagesArriveWhole)
	setup.run(t, "a refusal is told from a failure", refusalIsToldFromFailure)
	setup.run(t, "a slow call holds up no other", slowCallHoldsUpNoOther)
	setup.run(t, "only a long silence ends the node's side of a call", onlySilenceHangsUp)
	setup.run(t, "a client outlives its node", clientOutlivesItsNode)
}

var (
	someIDs = []string{"a", "", "\x00\xff"}
	blocks  = []sets.Packed{Put("a", "1").Block, nil, Put("b", strings.Repeat("large", 100_000)).Block}

	fetched = noderpc.Fetched{Blocks: blocks, Hits: 1, Rows: 2}
	report  = noderpc.Report{
		Visits: []noderpc.Visits{{ID: "a", Shelf: 1, Local: 2}}, Holder: 1 << 63, Sequence: 3, Want: someIDs, Release: []string{"b"},
	}
	patch   = sets.Patch{Stage: sets.Applied, ID: "a", Ticket: 1, Version: 2, Key: []byte("k"), Value: []byte{0}}
	patches = noderpc.Patches{Outcomes: []sets.Patch{patch}, Holds: []sets.Patch{patch, patch}, Holder: 3, Dropped: 4}
	patched = noderpc.Patched{Term: time.Second, Shared: true, News: noderpc.News{First: 5, Patches: []sets.Patch{patch}}}
	granted = noderpc.Granted{Blocks: blocks}
	renewal = noderpc.Renewal{Holder: 1, Dropped: 2, Goodbye: true}
	renewed = noderpc.Renewed{Holder: 1, Revoked: someIDs, Term: time.Second}
	status  = noderpc.Status{
		Counters: noderpc.Counters{LocalHits: 1, Hits: 2, DiskHits: 3, Misses: 4, Fills: 5, Invalidations: 6, Evictions: 7},
		Serving:  true, Capacity: 8, Bytes: 9, Sets: 10, Sizing: [3]float64{0.1, 0.2, 0.3},
		Hottest: []noderpc.HotSet{{ID: "a", Bytes: 11, Heat: 0.5}},
	}
	audit   = noderpc.Audit{Index: 1, Repair: true}
	audited = noderpc.Audited{Checked: 1, Differ: someIDs}
)

// scripted is a node that gives the replies above, and lets a test see each request.
type scripted struct {
	noderpc.Node
	hear func(ctx context.Context, request any) error
}

func (s scripted) Fetch(ctx context.Context, ids []string) (noderpc.Fetched, error) {
	return fetched, s.hear(ctx, ids)
}

func (s scripted) Invalidate(ctx context.Context, ids []string) error { return s.hear(ctx, ids) }

func (s scripted) Patch(ctx context.Context, p noderpc.Patches) (noderpc.Patched, error) {
	return patched, s.hear(ctx, p)
}

func (s scripted) Report(ctx context.Context, r noderpc.Report) (noderpc.Granted, error) {
	return granted, s.hear(ctx, r)
}

func (s scripted) Renew(ctx context.Context, r noderpc.Renewal) (noderpc.Renewed, error) {
	return renewed, s.hear(ctx, r)
}

func (s scripted) Status(ctx context.Context, hottest int) (noderpc.Status, error) {
	return status, s.hear(ctx, hottest)
}

func (s scripted) Audit(ctx context.Context, a noderpc.Audit) (noderpc.Audited, error) {
	return audited, s.hear(ctx, a)
}

func answering(err error) scripted {
	return scripted{hear: func(context.Context, any) error { return err }}
}

func roundTrip[Request, Reply any](t *testing.T, heard <-chan any, call func(context.Context, Request) (Reply, error), request Request, want Reply) {
	t.Helper()
	reply, err := call(t.Context(), request)
	must(t, err)
	if got := <-heard; !reflect.DeepEqual(got, request) {
		t.Errorf("the node heard %+v, want %+v", got, request)
	}
	if !reflect.DeepEqual(reply, want) {
		t.Errorf("the reply to %+v has changed on its way", request)
	}
}

func messagesArriveWhole(t *testing.T, wire Wire) {
	heard := make(chan any, 1)
	defer wire.Serve(scripted{hear: func(_ context.Context, request any) error {
		heard <- request
		return nil
	}})()

	c := wire.Client
	roundTrip(t, heard, c.Fetch, someIDs, fetched)
	roundTrip(t, heard, c.Patch, patches, patched)
	roundTrip(t, heard, c.Report, report, granted)
	roundTrip(t, heard, c.Renew, renewal, renewed)
	roundTrip(t, heard, c.Renew, noderpc.Renewal{}, renewed)
	roundTrip(t, heard, c.Status, 7, status)
	roundTrip(t, heard, c.Audit, audit, audited)

	invalidate := func(ctx context.Context, ids []string) (bool, error) { return true, c.Invalidate(ctx, ids) }
	roundTrip(t, heard, invalidate, someIDs, true)
}

func refusalIsToldFromFailure(t *testing.T, wire Wire) {
	failure := errors.New("the store is down")
	answers := make(chan error, 1)
	defer wire.Serve(scripted{hear: func(context.Context, any) error { return <-answers }})()

	for _, answer := range []error{noderpc.ErrNotOwner, failure} {
		answers <- answer
		reply, err := wire.Client.Fetch(t.Context(), someIDs)
		switch {
		case err == nil || !strings.Contains(err.Error(), answer.Error()):
			t.Errorf("%q came as %v", answer, err)
		case errors.Is(err, noderpc.ErrNotOwner) != errors.Is(answer, noderpc.ErrNotOwner):
			t.Errorf("%q is taken for the other kind", answer)
		case errors.Is(err, failure):
			t.Error("an error has kept its identity, which only ErrNotOwner can between processes")
		case reply.Blocks != nil:
			t.Errorf("%q came with a reply", answer)
		}
	}
}

func slowCallHoldsUpNoOther(t *testing.T, wire Wire) {
	arrived := make(chan struct{})
	release := make(chan struct{})
	defer wire.Serve(scripted{hear: func(ctx context.Context, request any) error {
		if _, slow := request.(noderpc.Renewal); slow {
			close(arrived)
			return wait.For(ctx, release)
		}
		return nil
	}})()

	var slow sync.WaitGroup
	defer slow.Wait()
	defer close(release)
	slow.Go(func() {
		if _, err := wire.Client.Renew(t.Context(), renewal); err != nil {
			t.Errorf("the slow call gave %v", err)
		}
	})

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	must(t, wait.For(ctx, arrived))
	must(t, wire.Client.Invalidate(ctx, someIDs))
}

func onlySilenceHangsUp(t *testing.T, wire Wire) {
	calls := make(chan context.Context, 2)
	defer wire.Serve(scripted{hear: func(ctx context.Context, request any) error {
		if _, endless := request.([]string); endless {
			calls <- ctx
			<-ctx.Done()
		}
		return nil
	}})()

	answers := func() {
		t.Helper()
		_, err := wire.Client.Status(t.Context(), 0)
		must(t, err)
	}

	// A caller that loses interest leaves the call, and the connection, as they are.
	abandoned, abandon := context.WithCancel(t.Context())
	var nodeSide context.Context
	go func() {
		nodeSide = <-calls
		abandon()
	}()
	if _, err := wire.Client.Fetch(abandoned, someIDs); !errors.Is(err, context.Canceled) {
		t.Fatalf("the abandoned call gave %v", err)
	}
	answers()
	if nodeSide.Err() != nil {
		t.Error("the node's side has ended")
	}

	// After a long silence, the connection may have died without a word.
	bounded, cancel := context.WithTimeout(t.Context(), 2*noderpc.SuspectAfter)
	defer cancel()
	if _, err := wire.Client.Fetch(bounded, someIDs); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("the unanswered call gave %v", err)
	}
	nodeSide = <-calls
	eventually(t, "the node's side has ended", func() bool { return nodeSide.Err() != nil })
	answers()
}

func clientOutlivesItsNode(t *testing.T, wire Wire) {
	call := func() error { return wire.Client.Invalidate(t.Context(), someIDs) }
	for range 2 {
		if err := call(); err == nil || errors.Is(err, noderpc.ErrNotOwner) {
			t.Fatalf("with no node, a call gave %v", err)
		}

		stop := wire.Serve(answering(nil))
		err := call()
		stop()
		must(t, err)
	}
}
