package hbase

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

func puts(count int, timestamp int64) (batch []store.Mutation) {
	for i := range count {
		batch = append(batch, put(fmt.Sprintf("%04d", i), timestamp))
	}
	return batch
}

func TestBatchesAreHalvedUntilTheServerTakesThem(t *testing.T) {
	for name, tooMuch := range map[string]reply{"timeout": {silent: true}, "throttle": regionThrows("RpcThrottlingException")} {
		t.Run(name, func(t *testing.T) {
			var sizes []int
			server := newFakeServer(t, func(request wire.Request) reply {
				sizes = append(sizes, len(slices.Concat(actionsOf(request)...)))
				if sizes[len(sizes)-1] > 60 {
					return tooMuch
				}
				return applyAll(request)
			})

			c := clientOf(t, scripted(t, wholeTableOn(server)))
			c.pool(clientService, server.Address()).timeout = 300 * time.Millisecond
			var causes []error
			ctx := store.WithWaitReport(t.Context(), func(cause error) { causes = append(causes, cause) })
			if _, err := c.Mutate(ctx, puts(200, 1)); err != nil {
				t.Fatal(err)
			}

			server.mu.Lock()
			defer server.mu.Unlock()
			if !slices.Equal(sizes[:3], []int{200, 100, 50}) {
				t.Errorf("the calls had %v actions", sizes)
			}
			if last := len(causes) - 1; last < 2 || !strings.Contains(causes[0].Error(), server.Address()) || causes[last] != nil {
				t.Errorf("the caller heard %v", causes)
			}
		})
	}
}

func TestGetsAreSizedByTheirRows(t *testing.T) {
	r := &region{}
	gets := slices.Repeat([]*action{{region: r}}, 1000)
	var size callSize
	for _, c := range []struct{ rowSize, want int }{{100, 1000}, {1 << 20, 4}, {0, 5}, {10 << 20, 1}} {
		r.noteRowSize(c.rowSize)
		if got := size.fit(gets); got != c.want {
			t.Errorf("after rows of %d bytes a call has %d gets, want %d", c.rowSize, got, c.want)
		}
	}
}

func TestAClosingRegionLeavesStagesInDoubt(t *testing.T) {
	closing := answer(func(b *wire.Builder) {
		b.Message(pb.MultiResponseRegionActionResult, func() {
			for position := range uint64(2) {
				b.Message(pb.RegionActionResultEach, func() {
					b.Uint(pb.ResultOrExceptionIndex, position)
					b.Pair(pb.ResultOrExceptionException, "NotServingRegionException", "is closing")
				})
			}
		})
	})
	readOnly := regionThrows("DoNotRetryIOException: region is read only")

	expectMutate(t, clientOf(t, scripted(t, wholeTableOn(scripted(t, closing, readOnly)))), store.Unknown, puts(2, 1)...)
	expectMutate(t, clientOf(t, scripted(t, wholeTableOn(scripted(t, regionThrows("NotServingRegionException"), readOnly)))), store.Refused, puts(2, 1)...)

	// What cannot be sent twice goes in a single stage.
	server := newFakeServer(t, applyAll)
	expectMutate(t, clientOf(t, scripted(t, wholeTableOn(server))), store.Applied, puts(2, store.ServerTime)...)
	var d wire.Decoder
	if d.Uint(d.Bytes(server.received()[0].Message, pb.MultiRequestRegionAction), pb.RegionActionAtomic) == 0 {
		t.Error("a batch with the server's time was not atomic")
	}
}

func TestRetriesLastToTheDeadlineUnlessLimited(t *testing.T) {
	server := scripted(t, throw("CallQueueTooBigException", ""))
	for retryFor, toDeadline := range map[time.Duration]bool{0: true, time.Minute: false} {
		c := newClient(Config{RetryFor: retryFor}, &fakeRegistry{servers: []*fakeServer{scripted(t, wholeTableOn(server))}})
		c.retryFor = 0
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		_, err := c.Get(ctx, "t", [][]byte{{1}}, nil)
		if errors.Is(err, context.DeadlineExceeded) != toDeadline {
			t.Errorf("with RetryFor %v: %v", retryFor, err)
		}
		cancel()
		c.Close()
	}
}

func TestIdleConnectionsAreClosed(t *testing.T) {
	server := scripted(t, processed)
	c := clientOf(t, scripted(t, wholeTableOn(server)))
	c.pool(clientService, server.Address()).idleTimeout = 10 * time.Millisecond

	for range 2 {
		expectMutate(t, c, store.Applied, put("k", 1))
		select {
		case <-server.hungUp:
		case <-time.After(time.Minute):
			t.Fatal("the connection is still open")
		}
	}
}
