package hbase

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// crowd gathers callers behind a call that a server holds back.
type crowd struct {
	*testing.T
	client  *Client
	server  *fakeServer
	release chan struct{}
}

// newCrowd returns once first, a lone call, has reached the server.
func newCrowd(t *testing.T, first func(*Client), handle func(wire.Request) reply) *crowd {
	c := &crowd{T: t, release: make(chan struct{})}
	arrived := make(chan struct{})
	c.server = newFakeServer(t, func(request wire.Request) reply {
		r := handle(request)
		if len(c.server.calls) == 1 {
			r.hold = c.release
			close(arrived)
		}
		return r
	})

	c.client = clientOf(t, scripted(t, wholeTableOn(c.server)))
	server := c.client.pool(clientService, c.server.Address())
	server.reads.queue.Patience = 0
	server.writes.queue.Patience = 0

	go first(c.client)
	<-arrived
	return c
}

// watchedContext tells when its caller has joined a call: it asks for Done once to
// learn whether it could leave, and again to wait.
type watchedContext struct {
	context.Context
	asked  atomic.Int32
	joined chan struct{}
}

func (w *watchedContext) Done() <-chan struct{} {
	if w.asked.Add(1) == 2 {
		close(w.joined)
	}
	return w.Context.Done()
}

// join returns once call waits behind the held one. Its result comes on the channel.
func (c *crowd) join(ctx context.Context, call func(context.Context) string) <-chan string {
	watched := &watchedContext{Context: ctx, joined: make(chan struct{})}
	result := make(chan string, 1)
	go func() { result <- call(watched) }()
	<-watched.joined
	return result
}

func (c *crowd) get(key string) <-chan string {
	return c.join(c.Context(), func(ctx context.Context) string {
		rows, err := c.client.Get(ctx, "t", [][]byte{[]byte(key)}, nil)
		if err != nil {
			return err.Error()
		}
		return string(rows[0].Cells[0].Value)
	})
}

var outcomeNames = map[store.Outcome]string{store.Unknown: "unknown", store.Applied: "applied", store.Rejected: "rejected", store.Refused: "refused"}

func (c *crowd) mutate(ctx context.Context, m store.Mutation) <-chan string {
	return c.join(ctx, func(ctx context.Context) string {
		outcomes, err := c.client.Mutate(ctx, []store.Mutation{m})
		clear(m.Key) // a caller may reuse its bytes at once
		return fmt.Sprint(outcomeNames[outcomes[0]], ": ", err)
	})
}

func (c *crowd) expect(result <-chan string, want ...string) {
	c.Helper()
	got := <-result
	for _, words := range want {
		if !strings.Contains(got, words) {
			c.Errorf("a caller got %q, want %q", got, words)
		}
	}
}

// actionsOf returns the keys of a Multi's gets or mutations, for each RegionAction.
func actionsOf(request wire.Request) (groups [][]string) {
	var d wire.Decoder
	for group := range d.Each(request.Message, pb.MultiRequestRegionAction) {
		var keys []string
		for action := range d.Each(group, pb.RegionActionAction) {
			keys = append(keys, d.String(d.Bytes(action, pb.ActionGet), pb.GetRow)+d.String(d.Bytes(action, pb.ActionMutation), pb.MutationRow))
			for m := range d.Each(d.Bytes(d.Bytes(action, pb.ActionServiceCall), pb.ServiceCallRequest), pb.MutateRowsRequestMutation) {
				keys[len(keys)-1] += "+" + d.String(m, pb.MutationRow)
			}
		}
		groups = append(groups, keys)
	}
	return groups
}

// echoRows answers gets with their keys as values.
func echoRows(request wire.Request) reply {
	var cells []byte
	result := func(b *wire.Builder, key string) {
		b.Uint(pb.ResultCellCount, 1)
		cells = wire.AppendCell(cells, []byte(key), wire.Put, &store.Cell{Family: []byte("d"), Value: []byte("row " + key)})
	}

	r := answer(func(b *wire.Builder) {
		if request.Method == "Get" {
			var d wire.Decoder
			b.Message(pb.GetResponseResult, func() { result(b, d.String(d.Bytes(request.Message, pb.GetRequestGet), pb.GetRow)) })
			return
		}

		for _, keys := range actionsOf(request) {
			b.Message(pb.MultiResponseRegionActionResult, func() {
				for position, key := range keys {
					b.Message(pb.RegionActionResultEach, func() {
						b.Uint(pb.ResultOrExceptionIndex, uint64(position))
						b.Message(pb.ResultOrExceptionResult, func() { result(b, key) })
					})
				}
			})
		}
	})
	r.Cells = cells
	return r
}

// applyAll answers that every mutation was applied.
func applyAll(request wire.Request) reply {
	if request.Method == "Mutate" {
		return processed
	}

	return answer(func(b *wire.Builder) {
		for _, keys := range actionsOf(request) {
			if strings.HasPrefix(keys[0], "+") {
				b.Buf = append(b.Buf, jointReply(true).Message...)
				continue
			}

			b.Message(pb.MultiResponseRegionActionResult, func() {
				for position := range keys {
					b.Message(pb.RegionActionResultEach, func() { b.Uint(pb.ResultOrExceptionIndex, uint64(position)) })
				}
				b.Bool(pb.RegionActionResultProcessed, true)
			})
		}
	})
}

func firstGet(c *Client) { _, _ = c.Get(context.Background(), "t", [][]byte{[]byte("first")}, nil) }
func firstPut(c *Client) { _, _ = c.Mutate(context.Background(), []store.Mutation{put("first", 1)}) }

func TestGetsShareACall(t *testing.T) {
	c := newCrowd(t, firstGet, echoRows)
	results := map[string]<-chan string{"c": c.get("c"), "a": c.get("a"), "b": c.get("b")}
	close(c.release)

	for key, result := range results {
		c.expect(result, "row "+key)
	}
	expectCalls(t, c.server, "Get Multi")
}

func TestMutationsShareACall(t *testing.T) {
	c := newCrowd(t, firstPut, applyAll)
	lazy := put("l", 1)
	lazy.Lazy = true

	var results []<-chan string
	for _, m := range []store.Mutation{putIfAbsent("y"), put("p", 1), putIfAbsent("x"), lazy, putIfAbsent("x"), put("s", store.ServerTime)} {
		results = append(results, c.mutate(t.Context(), m))
	}
	close(c.release)

	for _, result := range results {
		c.expect(result, "applied: <nil>")
	}

	// The second write of row x has to see the first.
	expectCalls(t, c.server, "Mutate Multi")
	if got := fmt.Sprint(actionsOf(c.server.received()[1])); got != "[[l p] [s] [+x+y] [x]]" {
		t.Errorf("the call had the steps %s", got)
	}
}

func TestOneBadActionFailsOnlyItsCaller(t *testing.T) {
	t.Run("mutation", func(t *testing.T) {
		c := newCrowd(t, firstPut, func(request wire.Request) reply {
			if strings.Contains(string(request.Message), "bad") {
				return throw("DoNotRetryIOException", "Cell[bad] with size 99 exceeds limit of 9 bytes")
			}
			return applyAll(request)
		})

		bad := c.mutate(t.Context(), put("bad", 1))
		good := c.mutate(t.Context(), putIfAbsent("good"))
		close(c.release)
		c.expect(bad, "refused: ", "exceeds limit")
		c.expect(good, "applied: <nil>")
	})

	t.Run("get", func(t *testing.T) {
		c := newCrowd(t, firstGet, func(request wire.Request) reply {
			r := echoRows(request)
			r.oversized = strings.Contains(string(request.Message), "huge")
			return r
		})

		huge := c.get("huge")
		small := c.get("small")
		close(c.release)
		c.expect(huge, "answered with 280 MiB", "a row is too large to read")
		c.expect(small, "row small")
		expectCalls(t, c.server, "Get Multi Get Get")
	})
}

func TestALostSharedCallIsEachCallersOwnTrouble(t *testing.T) {
	c := newCrowd(t, firstPut, func(request wire.Request) reply {
		r := processed
		r.hangUp = request.Method == "Multi"
		return r
	})

	plain := c.mutate(t.Context(), put("p", 1))
	conditional := c.mutate(t.Context(), putIfAbsent("c"))
	close(c.release)
	c.expect(plain, "applied: <nil>")
	c.expect(conditional, "unknown: ", "may or may not")
	expectCalls(t, c.server, "Mutate Multi Mutate")
}

func TestACallerLeavesASharedCall(t *testing.T) {
	arrived := make(chan struct{})
	proceed := make(chan struct{})
	c := newCrowd(t, firstPut, func(request wire.Request) reply {
		if request.Method == "Mutate" {
			return processed
		}
		if !strings.HasPrefix(actionsOf(request)[0][0], "+") {
			return applyAll(request)
		}

		close(arrived)
		r := jointReply(false)
		r.hold = proceed
		return r
	})

	early, cancelEarly := context.WithCancel(t.Context())
	late, cancelLate := context.WithCancel(t.Context())
	unsent := c.mutate(early, putIfAbsent("unsent"))
	sent := c.mutate(late, putIfAbsent("sent"))
	patient := c.mutate(t.Context(), putIfAbsent("patient"))

	cancelEarly()
	c.expect(unsent, "refused: ", "canceled")
	close(c.release)
	<-arrived
	cancelLate()
	c.expect(sent, "unknown: ", "canceled")
	close(proceed)
	c.expect(patient, "applied: <nil>")

	// The second call is made after one caller has overwritten its key.
	if got := fmt.Sprint(actionsOf(c.server.received()[2])); got != "[[patient] [sent]]" {
		t.Errorf("the conditions were tried again as %q", got)
	}
}

func TestSharingStopsWhileActionsWaitForDisks(t *testing.T) {
	s := newSharedCalls(nil)
	for _, c := range []struct {
		actions   int
		took      time.Duration
		suspended bool
	}{
		{20, time.Second, false}, {20, time.Second, false}, {20, time.Millisecond, false},
		{20, time.Second, false}, {2, time.Second, false}, {20, time.Second, false}, {20, time.Second, true},
	} {
		s.observe(c.actions, c.took)
		if s.suspended() != c.suspended {
			t.Fatalf("after %+v, suspended is %v", c, s.suspended())
		}
	}
}
