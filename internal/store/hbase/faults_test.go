package hbase

import (
	"context"
	"errors"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

func expectMutate(t *testing.T, c *Client, want store.Outcome, mutations ...store.Mutation) {
	t.Helper()
	outcomes, err := c.Mutate(t.Context(), mutations)
	if !slices.Equal(outcomes, slices.Repeat([]store.Outcome{want}, len(mutations))) || (err != nil) != (want == store.Unknown || want == store.Refused) {
		t.Fatalf("Mutate = %v, %v; want outcome %v", outcomes, err, want)
	}
}

func expectCalls(t *testing.T, s *fakeServer, want string) {
	t.Helper()
	var methods []string
	for _, request := range s.received() {
		methods = append(methods, request.Method)
	}
	if got := strings.Join(methods, " "); got != want {
		t.Errorf("the server got %q, want %q", got, want)
	}
}

func expectMessage(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one that says %q", err, want)
	}
}

func TestWhatIsSentAgain(t *testing.T) {
	for name, c := range map[string]struct {
		failure reply
		sure    bool
	}{
		"lost reply":     {reply{hangUp: true}, false},
		"closed log":     {throw("IOException", "Cannot append; log is closed"), false},
		"aborted server": {throw("RegionServerAbortedException", ""), false},
		"moved region":   {throw("RegionMovedException", ""), true},
		"wrong region":   {throw("FailedSanityCheckException", "Requested row out of range for doMiniBatchMutation"), true},
		"starting":       {throw("ServerNotRunningYetException", ""), true},
	} {
		t.Run(name, func(t *testing.T) {
			for i, m := range []store.Mutation{put("k", 1), put("k", store.ServerTime), putIfAbsent("k")} {
				old := scripted(t, c.failure)
				next := scripted(t, processed)
				client := clientOf(t, scripted(t, wholeTableOn(old), wholeTableOn(next)))
				if i == 0 || c.sure {
					expectMutate(t, client, store.Applied, m)
					expectCalls(t, next, "Mutate")
				} else {
					expectMutate(t, client, store.Unknown, m)
					expectCalls(t, next, "")
				}
				expectCalls(t, old, "Mutate")
			}
		})
	}
}

func TestSilentServerIsLeft(t *testing.T) {
	silent := scripted(t, reply{silent: true})
	next := scripted(t, processed)
	c := clientOf(t, scripted(t, wholeTableOn(silent), wholeTableOn(next)))
	c.pool(clientService, silent.Address()).timeout = 20 * time.Millisecond
	expectMutate(t, c, store.Applied, put("k", 1))
	expectCalls(t, next, "Mutate")
}

func TestConditionalWriteAvoidsAClosedConnection(t *testing.T) {
	server := scripted(t, processed)
	c := clientOf(t, scripted(t, wholeTableOn(server)))
	expectMutate(t, c, store.Applied, putIfAbsent("a"))
	server.hangUp()
	for idle := c.pool(clientService, server.Address()).idle[0]; stillOpen(idle.Conn); {
		time.Sleep(time.Millisecond)
	}

	expectMutate(t, c, store.Applied, putIfAbsent("b"))

	var d wire.Decoder
	if durability, set := d.Find(d.Bytes(server.received()[1].Message, 2), 6); set {
		t.Errorf("a lazy conditional write asked for durability %d", durability.Uint)
	}
}

func TestConditionalBatchFallsBack(t *testing.T) {
	allRejected := answer(func(b *wire.Builder) {
		for range 3 {
			b.Message(1, func() { b.Bool(3, false) })
		}
	})

	batch := []store.Mutation{putIfAbsent("a"), putIfAbsent("b"), putIfAbsent("c")}
	for _, c := range []struct {
		replies []reply
		want    store.Outcome
		calls   string
	}{
		{[]reply{jointReply(true)}, store.Applied, "Multi Multi"},
		{[]reply{jointReply(false), allRejected, jointReply(false), allRejected}, store.Rejected, "Multi Multi Multi Multi"},
		{[]reply{regionThrows("UnknownProtocolException"), allRejected}, store.Rejected, "Multi Multi Multi"},
		{[]reply{{hangUp: true}}, store.Unknown, "Multi Multi"},
	} {
		server := scripted(t, c.replies...)
		client := clientOf(t, scripted(t, wholeTableOn(server)))
		expectMutate(t, client, c.want, batch...)
		expectMutate(t, client, c.want, batch...)
		expectCalls(t, server, c.calls)
	}
}

func TestRetriesOutlastASlowSplit(t *testing.T) {
	old := scripted(t, throw("NotServingRegionException", ""))
	next := scripted(t, processed)
	parent := listing{id: 1, server: old.Address(), split: true}
	low := listing{id: 2, stop: "m", server: next.Address()}
	high := listing{id: 2, start: "m", server: next.Address()}
	meta := scripted(t, wholeTableOn(old), wholeTableOn(old), listed(parent, low), listed(parent, low, listing{id: 2, start: "m"}),
		listed(listing{id: 1, server: old.Address()}, low, high))
	c := clientOf(t, meta)
	expectMutate(t, c, store.Applied, put("z", 1))
	expectMutate(t, c, store.Applied, put("a", 1))
	expectCalls(t, old, "Mutate Mutate")
	expectCalls(t, meta, "Scan Scan Scan Scan Scan")
}

func TestLastLocationServesWhileMetaIsDown(t *testing.T) {
	server := scripted(t, reply{hangUp: true}, processed)
	c := clientOf(t, scripted(t, wholeTableOn(server), reply{hangUp: true}))
	expectMutate(t, c, store.Applied, put("k", 1))
}

func TestDisabledTableIsNamed(t *testing.T) {
	state := answer(func(b *wire.Builder) { b.Message(1, func() { b.Uint(2, 1) }) })
	state.Cells = wire.AppendCell(nil, []byte("t"), wire.Put,
		&store.Cell{Family: tableStateColumn.Family, Qualifier: tableStateColumn.Qualifier, Value: []byte{8, 1}})
	c := clientOf(t, scripted(t, listed(listing{server: scripted(t, processed).Address(), close: true}), state))
	c.retryFor = 0
	_, err := scanKeys(t.Context(), c, store.Scan{})
	expectMessage(t, err, "t: the table is disabled")
}

func TestUnknownHostIsNamed(t *testing.T) {
	defer func(real *net.Resolver) { net.DefaultResolver = real }(net.DefaultResolver)
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return nil, errors.New("no name server")
	}}
	c := clientOf(t, scripted(t, listed(listing{server: "inside-docker.invalid:16020"})))
	c.retryFor = 0
	_, err := c.Get(t.Context(), "t", [][]byte{{1}}, nil)
	expectMessage(t, err, "HBase at inside-docker.invalid:16020")
}

func TestInterruptionKeepsTheCause(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	calls := 0
	server := newFakeServer(t, func(wire.Request) reply {
		calls++
		if calls == 1 {
			return throw("CallQueueTooBigException", "full")
		}
		cancel()
		return reply{silent: true}
	})

	_, err := clientOf(t, scripted(t, wholeTableOn(server))).Get(ctx, "t", [][]byte{{1}}, nil)
	expectMessage(t, err, server.Address()+": CallQueueTooBigException: full")
	if !errors.Is(err, context.Canceled) {
		t.Errorf("%v is not a cancellation", err)
	}
}

func TestCloseEndsCalls(t *testing.T) {
	called := make(chan struct{})
	server := newFakeServer(t, func(wire.Request) reply {
		close(called)
		return reply{silent: true}
	})

	c := clientOf(t, scripted(t, wholeTableOn(server)))
	go func() {
		<-called
		c.Close()
	}()
	if _, err := c.Get(t.Context(), "t", [][]byte{{1}}, nil); !errors.Is(err, ErrClosed) {
		t.Errorf("Get gave %v", err)
	}
}

func TestUnsupportedClusters(t *testing.T) {
	refusal := throw("security.AccessDeniedException", "Authentication is required")
	refusal.ID = math.MaxUint32
	expectMessage(t, clientOf(t, scripted(t, refusal)).probe(t.Context()), "requires Kerberos, which is not supported")

	for version, supported := range map[string]bool{"1.7.2": false, "2.4.17": false, "2.5.0": true, "2.10.1": true, "3.0.0-beta-1": true, "": true} {
		if err := checkVersion(version); (err == nil) != supported {
			t.Errorf("version %q gave %v", version, err)
		}
	}
}

func TestProcedures(t *testing.T) {
	spec := store.TableSpec{Name: "t", Families: []store.Family{{Name: "d"}}}
	started := answer(func(b *wire.Builder) { b.Uint(1, 7) })
	running := answer(func(b *wire.Builder) { b.Uint(1, 1) })
	finished := answer(func(b *wire.Builder) { b.Uint(1, 2) })

	standby := scripted(t, throw("ServerNotRunningYetException", ""))
	active := scripted(t, throw("PleaseHoldException", "Master is initializing"), serverList(2), reply{hangUp: true}, started, running, finished)
	if err := clientOf(t, standby, standby, active).CreateTable(t.Context(), spec); err != nil {
		t.Fatal(err)
	}

	expectCalls(t, active, "GetClusterStatus GetClusterStatus CreateTable CreateTable getProcedureResult getProcedureResult")
	if calls := active.received(); !slices.Equal(calls[2].Message, calls[3].Message) {
		t.Error("the request was sent again under another nonce")
	}

	failed := answer(func(b *wire.Builder) {
		b.Uint(1, 2)
		b.Message(5, func() { b.Pair(2, "java.io.IOException", "disk full") })
	})
	expectMessage(t, clientOf(t, scripted(t, serverList(2), started, failed)).CreateTable(t.Context(), spec), "IOException: disk full")
}

func serverList(count int) reply {
	return answer(func(b *wire.Builder) {
		b.Message(1, func() {
			for i := range count {
				b.Message(11, func() { b.String(1, "host-"+strconv.Itoa(i)) })
			}
		})
	})
}

func TestTablesSplitEarlyOnlyAmongSeveralServers(t *testing.T) {
	for servers, wantsPolicy := range map[int]bool{1: true, 2: false} {
		master := scripted(t, serverList(servers), answer(func(b *wire.Builder) { b.Uint(1, 7) }), answer(func(b *wire.Builder) { b.Uint(1, 2) }))
		if err := clientOf(t, master).CreateTable(t.Context(), store.TableSpec{Name: "t", Families: []store.Family{{Name: "d"}}}); err != nil {
			t.Fatal(err)
		}
		if got := strings.Contains(string(master.received()[1].Message), "SPLIT_POLICY"); got != wantsPolicy {
			t.Errorf("with %d servers, a split policy is set: %v", servers, got)
		}
	}
}

func TestBadInputIsNotSent(t *testing.T) {
	server := scripted(t, processed)
	c := clientOf(t, server)
	for _, m := range []store.Mutation{put("k", -1), put("", 1), put(strings.Repeat("k", store.MaxKeySize+1), 1)} {
		expectMutate(t, c, store.Refused, m)
	}

	_, err := c.Get(t.Context(), "t", [][]byte{nil}, nil)
	expectMessage(t, err, "row key of 0 bytes")
	_, err = c.Get(t.Context(), "t,x", [][]byte{{1}}, nil)
	expectMessage(t, err, "cannot name an HBase table")
	families := []store.Family{{Name: "d"}}
	for want, spec := range map[string]store.TableSpec{
		"cannot name an HBase table":  {Name: "a b", Families: families},
		"needs a column family":       {Name: "t"},
		"cannot name a column family": {Name: "t", Families: []store.Family{{Name: "a:b"}}},
		"given twice":                 {Name: "t", Families: slices.Repeat(families, 2)},
		"must ascend":                 {Name: "t", Families: families, Splits: [][]byte{{2}, {2}}},
	} {
		expectMessage(t, c.CreateTable(t.Context(), spec), want)
	}
	expectCalls(t, server, "")
}
