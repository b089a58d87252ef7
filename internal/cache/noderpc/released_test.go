package noderpc_test

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"io"
	"net"
	"net/rpc"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/testkit/released"
)

// The release's messages. Gob matches fields by name and drops the rest without a
// word, so these copies must never follow a rename.
type (
	releasedFetched struct {
		Blocks [][]byte
		Hits   int
		Rows   int64
	}
	releasedReport struct {
		Visits []struct {
			ID           string
			Shelf, Local int
		}
		Holder, Sequence uint64
		Want, Release    []string
	}
	releasedGranted struct{ Blocks [][]byte }
	releasedRenewal struct {
		Holder, Dropped uint64
		Goodbye         bool
	}
	releasedRenewed struct {
		Holder  uint64
		Revoked []string
		Term    time.Duration
	}
	releasedStatus struct {
		Counters        struct{ LocalHits, Hits, DiskHits, Misses, Fills, Invalidations, Evictions int64 }
		Serving         bool
		Capacity, Bytes int64
		Sets            int
		Sizing          [3]float64
		Hottest         []struct {
			ID    string
			Bytes int64
			Heat  float64
		}
	}
	releasedAudit struct {
		Index  uint64
		Repair bool
	}
	releasedAudited struct {
		Checked int
		Differ  []string
	}
)

const (
	recordedToken = "secret"
	// A connection opens with 8 bytes of greeting and a SHA-256, and one byte answers.
	openingSize, welcomeSize = 40, 1
)

// What the recorded calls said, in today's types. No field is zero, as gob leaves those out.
var (
	recordedIDs     = []string{"a", "b"}
	recordedForeign = []string{"foreign"}
	recordedFetched = noderpc.Fetched{Blocks: []sets.Packed{sets.Packed("block"), nil}, Hits: 1, Rows: 2}
	recordedReport  = noderpc.Report{
		Visits: []noderpc.Visits{{ID: "v", Shelf: 3, Local: 4}}, Holder: 5, Sequence: 6, Want: []string{"w"}, Release: []string{"r"},
	}
	recordedGranted = noderpc.Granted{Blocks: []sets.Packed{sets.Packed("leased")}}
	recordedRenewal = noderpc.Renewal{Holder: 7, Dropped: 8, Goodbye: true}
	recordedRenewed = noderpc.Renewed{Holder: 9, Revoked: []string{"r"}, Term: time.Second}
	recordedHottest = 10
	recordedStatus  = noderpc.Status{
		Counters: noderpc.Counters{LocalHits: 1, Hits: 2, DiskHits: 3, Misses: 4, Fills: 5, Invalidations: 6, Evictions: 7},
		Serving:  true, Capacity: 8, Bytes: 9, Sets: 10, Sizing: [3]float64{0.25, 0.5, 0.75},
		Hottest: []noderpc.HotSet{{ID: "h", Bytes: 11, Heat: 1.5}},
	}
	recordedAudit   = noderpc.Audit{Index: 12, Repair: true}
	recordedAudited = noderpc.Audited{Checked: 13, Differ: []string{"d"}}
)

// recordedCall is one connection of the release, with one call on it.
type recordedCall struct {
	name string
	// request and reply are the types into which the release decodes.
	request, reply reflect.Type
	// send makes the call with today's client, and checks what that returns.
	send func(*testing.T, *noderpc.Client)
}

var recordedCalls = []recordedCall{
	{"fetch", reflect.TypeFor[[]string](), reflect.TypeFor[releasedFetched](), func(t *testing.T, c *noderpc.Client) {
		expectReply(t, c.Fetch, recordedIDs, recordedFetched)
	}},
	{"report", reflect.TypeFor[releasedReport](), reflect.TypeFor[releasedGranted](), func(t *testing.T, c *noderpc.Client) {
		expectReply(t, c.Report, recordedReport, recordedGranted)
	}},
	{"renew", reflect.TypeFor[releasedRenewal](), reflect.TypeFor[releasedRenewed](), func(t *testing.T, c *noderpc.Client) {
		expectReply(t, c.Renew, recordedRenewal, recordedRenewed)
	}},
	{"status", reflect.TypeFor[int](), reflect.TypeFor[releasedStatus](), func(t *testing.T, c *noderpc.Client) {
		expectReply(t, c.Status, recordedHottest, recordedStatus)
	}},
	{"audit", reflect.TypeFor[releasedAudit](), reflect.TypeFor[releasedAudited](), func(t *testing.T, c *noderpc.Client) {
		expectReply(t, c.Audit, recordedAudit, recordedAudited)
	}},
	{"invalidate", reflect.TypeFor[[]string](), reflect.TypeFor[bool](), func(t *testing.T, c *noderpc.Client) {
		if err := c.Invalidate(t.Context(), recordedIDs); err != nil {
			t.Error(err)
		}
	}},
	{"not-owner", reflect.TypeFor[[]string](), reflect.TypeFor[struct{}](), func(t *testing.T, c *noderpc.Client) {
		if err := c.Invalidate(t.Context(), recordedForeign); !errors.Is(err, noderpc.ErrNotOwner) {
			t.Errorf("got %v, want ErrNotOwner", err)
		}
	}},
}

func expectReply[Request, Reply any](t *testing.T, call func(context.Context, Request) (Reply, error), request Request, want Reply) {
	if got, err := call(t.Context(), request); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("today's client read %+v, %v; the release sent %+v", got, err, want)
	}
}

// recordedNode answers as the recorded node did. It embeds the interface so that
// a new method needs no change here.
type recordedNode struct {
	noderpc.Node
	t *testing.T
}

func expectRequest[Request any](t *testing.T, got, want Request) {
	if !reflect.DeepEqual(got, want) {
		t.Errorf("today's node read %+v; the release sent %+v", got, want)
	}
}

func (n recordedNode) Fetch(_ context.Context, ids []string) (noderpc.Fetched, error) {
	expectRequest(n.t, ids, recordedIDs)
	return recordedFetched, nil
}

func (n recordedNode) Invalidate(_ context.Context, ids []string) error {
	if reflect.DeepEqual(ids, recordedForeign) {
		return noderpc.ErrNotOwner
	}
	expectRequest(n.t, ids, recordedIDs)
	return nil
}

func (n recordedNode) Report(_ context.Context, report noderpc.Report) (noderpc.Granted, error) {
	expectRequest(n.t, report, recordedReport)
	return recordedGranted, nil
}

func (n recordedNode) Renew(_ context.Context, renewal noderpc.Renewal) (noderpc.Renewed, error) {
	expectRequest(n.t, renewal, recordedRenewal)
	return recordedRenewed, nil
}

func (n recordedNode) Status(_ context.Context, hottest int) (noderpc.Status, error) {
	expectRequest(n.t, hottest, recordedHottest)
	return recordedStatus, nil
}

func (n recordedNode) Audit(_ context.Context, audit noderpc.Audit) (noderpc.Audited, error) {
	expectRequest(n.t, audit, recordedAudit)
	return recordedAudited, nil
}

// expectAsRecorded reads one side of a connection as the release does, and compares
// it with what the release itself sent.
func expectAsRecorded[Header any](t *testing.T, conn io.Reader, recording []byte, greetingSize int, body reflect.Type) {
	type message struct {
		greeting []byte
		header   Header
		body     any
	}
	read := func(from io.Reader) (m message) {
		m.greeting = make([]byte, greetingSize)
		_, err := io.ReadFull(from, m.greeting)

		value := reflect.New(body)
		decoder := gob.NewDecoder(from)
		if err := errors.Join(err, decoder.Decode(&m.header), decoder.DecodeValue(value)); err != nil {
			t.Error(err)
		}
		m.body = value.Elem().Interface()
		return m
	}

	got := read(conn)
	if want := read(bytes.NewReader(recording)); !reflect.DeepEqual(got, want) {
		t.Errorf("the release would read %+v; it sent %+v", got, want)
	}
}

func listenOnLoopback(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func TestTodaysNodeAnswersTheReleasedClient(t *testing.T) {
	for _, call := range recordedCalls {
		t.Run(call.name, func(t *testing.T) {
			listener := listenOnLoopback(t)
			go noderpc.Serve(t.Context(), listener, recordedNode{t: t}, recordedToken)

			conn, err := net.Dial("tcp", listener.Addr().String())
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()

			_ = conn.SetDeadline(time.Now().Add(time.Minute))
			if _, err := conn.Write(released.File(t, "rpc/"+call.name+".request")); err != nil {
				t.Fatal(err)
			}
			expectAsRecorded[rpc.Response](t, conn, released.File(t, "rpc/"+call.name+".reply"), welcomeSize, call.reply)
		})
	}
}

func TestTodaysClientCallsTheReleasedNode(t *testing.T) {
	for _, call := range recordedCalls {
		t.Run(call.name, func(t *testing.T) {
			request := released.File(t, "rpc/"+call.name+".request")
			reply := released.File(t, "rpc/"+call.name+".reply")
			listener := listenOnLoopback(t)

			var node sync.WaitGroup
			defer node.Wait()
			node.Go(func() {
				conn, err := listener.Accept()
				if err != nil {
					t.Error(err)
					return
				}
				defer conn.Close()

				// A failed write shows as an error of the client's.
				_ = conn.SetDeadline(time.Now().Add(time.Minute))
				_, _ = conn.Write(reply[:welcomeSize])
				expectAsRecorded[rpc.Request](t, conn, request, openingSize, call.request)
				_, _ = conn.Write(reply[welcomeSize:])
			})

			client := noderpc.NewClient(listener.Addr().String(), noderpc.Access{Token: recordedToken})
			defer client.Close()
			call.send(t, client)
		})
	}
}
