package hbase

import (
	"fmt"
	"slices"
	"testing"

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
	expectScans(t, meta, "open t,,-t ,,, 0 in filter")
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
		groups := [][]action{{{index: 0, region: r}}, {{index: 1, region: r}}}
		_ = decodeRows(body, groups, 2, make([]store.Row, 2))

		w := writer{mutations: []store.Mutation{put("a", 1), putIfAbsent("b")}, outcomes: make([]store.Outcome, 2)}
		w.decodeMulti(message, groups)
		for i, group := range groups {
			if group[0].err == nil && w.outcomes[i] == store.Unknown {
				t.Errorf("mutation %d has neither an outcome nor an error", i)
			}
		}

		_, _ = znodeMessage(message)
		decodePeer(new(wire.Decoder), message)
		decodeFamily(new(wire.Decoder), message)
	})
}
