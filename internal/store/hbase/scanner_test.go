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
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// expectScans compares the Scan calls that a server got, in short form.
func expectScans(t *testing.T, s *fakeServer, want ...string) {
	t.Helper()
	var (
		d   wire.Decoder
		got []string
	)

	for _, request := range s.received() {
		scan, opens := d.Find(request.Message, 2)
		switch id := d.Uint(request.Message, 3); {
		case opens:
			ranges := slices.Collect(d.Each(d.Bytes(d.Bytes(scan.Bytes, 5), 2), 1))
			got = append(got, fmt.Sprintf("open %s-%s, %d in filter", d.Bytes(scan.Bytes, 3), d.Bytes(scan.Bytes, 4), len(ranges)))
		case d.Uint(request.Message, 5) != 0:
			got = append(got, fmt.Sprint("close ", id))
		default:
			got = append(got, fmt.Sprintf("next %d, call %d", id, d.Uint(request.Message, 6)))
		}
	}

	if !slices.Equal(got, want) {
		t.Errorf("the server got %q, want %q", got, want)
	}
}

func keyRanges(bounds ...string) (ranges []store.Range) {
	for pair := range slices.Chunk(bounds, 2) {
		ranges = append(ranges, store.Range{Start: []byte(pair[0]), Stop: []byte(pair[1])})
	}
	return ranges
}

func expectScan(t *testing.T, c *Client, scan store.Scan, want string) {
	t.Helper()
	if got, err := scanKeys(t.Context(), c, scan); got != want || err != nil {
		t.Errorf("the scan gave %q, %v; want %q", got, err, want)
	}
}

func TestRangesTakeOneCallPerRegion(t *testing.T) {
	server := scripted(t, scanReply(1, false, "a", "e"), scanReply(2, false, "x"))
	at := server.Address()
	c := clientOf(t, scripted(t, listed(listing{stop: "g", server: at}, listing{start: "g", stop: "p", server: at}, listing{start: "p", server: at})))
	expectScan(t, c, store.Scan{Ranges: keyRanges("a", "b", "b", "c", "e", "g", "w", "x", "x", "y")}, "aex")
	expectScans(t, server, "open a-g, 2 in filter", "open w-y, 0 in filter")
}

func TestScanResumesAfterItsLeaseEnds(t *testing.T) {
	cutShort := scanReply(7, true, "a", "b", "c")
	cutShort.Message = append(cutShort.Message, wire.Build(func(b *wire.Builder) { b.Bool(7, true) })...)
	expired := throw("UnknownScannerException", "")
	expired.Exception.DoNotRetry = true
	heartbeat := scanReply(7, true)
	server := scripted(t, cutShort, heartbeat, expired, scanReply(8, false, "c", "d"))
	expectScan(t, clientOf(t, scripted(t, wholeTableOn(server))), store.Scan{}, "abcd")
	expectScans(t, server, "open -, 0 in filter", "next 7, call 1", "next 7, call 2", "open b\x00-, 0 in filter")
}

func TestScanThatEndsEarlyLeavesNoScanner(t *testing.T) {
	server := scripted(t, scanReply(7, true, "a"), scanReply(7, true, "b"))
	meta := scripted(t, wholeTableOn(server))
	scanner := clientOf(t, meta).Scan(t.Context(), "t", store.Scan{})
	if rows, err := scanner.Next(); len(rows) != 1 || err != nil {
		t.Fatalf("Next = %v, %v", rows, err)
	}

	scanner.Close()
	scanner.Close()
	expectScans(t, server, "open -, 0 in filter", "next 7, call 1", "close 7")
	expectScans(t, meta, "open t,,99999999999999-t,,, 0 in filter")
}

func TestOneRegionIsLookedUpAtATime(t *testing.T) {
	server := scripted(t, processed)
	at := server.Address()
	meta := scripted(t, listed(listing{start: "m", server: at}), listed(listing{stop: "m", server: at}))
	c := clientOf(t, meta)
	for _, key := range []string{"x", "y", "b", "z", "a"} {
		expectMutate(t, c, store.Applied, put(key, 1))
	}
	expectScans(t, meta, "open t,x,99999999999999-t,,, 0 in filter", "open t,b,99999999999999-t,,, 0 in filter")
}

func TestUnorderedScanReadsRegionsAtOnceAndStopsPromptly(t *testing.T) {
	arrived := make(chan struct{}, scanLanes)
	server := newFakeServer(t, func(wire.Request) reply {
		arrived <- struct{}{}
		return reply{silent: true}
	})

	var regions []listing
	for _, r := range keyRanges("", "c", "c", "g", "g", "m", "m", "s", "s", "") {
		regions = append(regions, listing{start: string(r.Start), stop: string(r.Stop), server: server.Address()})
	}

	// No region answers, so only a cancel can end the scan within the test.
	c := clientOf(t, scripted(t, listed(regions...)))
	c.pool(clientService, server.Address()).timeout = time.Hour
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		for range scanLanes {
			<-arrived
		}
		cancel()
	}()

	if _, err := scanKeys(ctx, c, store.Scan{Unordered: true}); !errors.Is(err, context.Canceled) {
		t.Errorf("the scan gave %v", err)
	}
}

func TestKeysBetween(t *testing.T) {
	for _, c := range []struct{ low, high, want string }{
		{"m10", "m18", "m12 m14 m16"},
		{"", "\x08", "\x02 \x04 \x06"},
		{"a", "a", ""},
		{"b", "a", ""},
		{"b", "", ""},
	} {
		var got []string
		for _, key := range keysBetween([]byte(c.low), []byte(c.high), 4) {
			got = append(got, strings.TrimRight(string(key), "\x00"))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("between %q and %q: %q, want %q", c.low, c.high, got, c.want)
		}
	}
}

func FuzzResponses(f *testing.F) {
	seed := listed(listing{server: "host:1"})
	f.Add(seed.Message, seed.Cells)
	f.Add([]byte("\x0a\x08\x0a\x06\x08\x00\x12\x02\x10\x03"), seed.Cells)
	f.Add([]byte("\x0a\x05\x12\x03\x0a\x01x\x0a\x02\x18\x01"), []byte{})
	f.Fuzz(func(t *testing.T, message, cells []byte) {
		c := newClient(Config{User: "u"}, &fakeRegistry{})
		defer c.Close()

		body := wire.Body{Message: message, Cells: cells}
		var b batch
		if _, err := new(regionScan).decode(body, &b); err == nil {
			for _, row := range b.rows {
				if len(row.Key) == 0 || len(row.Cells) == 0 {
					t.Errorf("decoded the row %+v", row)
				}
				_, _ = c.decodeRegion(row)
			}
		}

		r := c.metaRegion(Server{})
		_ = decodeRows(body, [][]*action{{{region: r}}, {{region: r}}}, 2)

		for _, second := range []shape{whole, conditional, anchored, joint} {
			steps := []step{{plain, []*action{{region: r}}}, {second, []*action{{region: r}}}}
			if a := steps[0].actions[0]; decodeSteps(message, steps) == nil && a.err == nil && !a.processed {
				t.Error("a plain mutation was neither applied nor failed")
			}
		}

		_, _ = znodeMessage(message)
		decodePeer(new(wire.Decoder), message)
		decodeFamily(new(wire.Decoder), message)
	})
}
