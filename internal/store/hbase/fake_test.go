package hbase

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// reply is a fake server's answer to one call.
type reply struct {
	wire.Response
	hangUp, silent bool
	// oversized announces a frame of 280 MiB.
	oversized bool
	// hold delays the reply until it is closed.
	hold chan struct{}
}

func throw(name, message string) reply {
	class := "org.apache.hadoop.hbase." + name
	return reply{Response: wire.Response{Exception: &wire.Exception{Class: class, Trace: class + ": " + message + "\n\tat Somewhere"}}}
}

func answer(fill func(*wire.Builder)) reply {
	return reply{Response: wire.Response{Body: wire.Body{Message: wire.Build(fill)}}}
}

var processed = answer(func(b *wire.Builder) { b.Bool(2, true) })

// regionThrows answers a Multi of one RegionAction with "Name" or "Name: message".
func regionThrows(exception string) reply {
	name, _, _ := strings.Cut(exception, ":")
	return answer(func(b *wire.Builder) {
		b.Message(pb.MultiResponseRegionActionResult, func() { b.Pair(pb.RegionActionResultException, name, exception) })
	})
}

// jointReply answers a Multi that only calls the endpoint.
func jointReply(processed bool) reply {
	response := wire.Build(func(b *wire.Builder) { b.Bool(pb.MutateRowsResponseProcessed, processed) })
	return answer(func(b *wire.Builder) {
		b.Message(pb.MultiResponseRegionActionResult, func() {
			b.Message(pb.RegionActionResultEach, func() {
				b.Message(pb.ResultOrExceptionServiceResult, func() { b.Pair(pb.ServiceResultValue, "MutateRowsResponse", string(response)) })
			})
		})
	})
}

// fakeServer answers each call with what handle returns.
type fakeServer struct {
	Server
	mu     sync.Mutex
	handle func(wire.Request) reply
	calls  []wire.Request
	conns  []net.Conn
	// hungUp is signalled when a client closes a connection.
	hungUp chan struct{}
}

func newFakeServer(t *testing.T, handle func(wire.Request) reply) *fakeServer {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}

	s := &fakeServer{Server: Server{Host: "127.0.0.1", Port: listener.Addr().(*net.TCPAddr).Port}, handle: handle}
	s.hungUp = make(chan struct{}, 1)
	t.Cleanup(func() {
		listener.Close()
		s.hangUp()
	})

	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			s.mu.Lock()
			s.conns = append(s.conns, conn)
			s.mu.Unlock()
			go s.serve(conn)
		}
	}()

	return s
}

// scripted gives the replies in order, and then the last one again.
func scripted(t *testing.T, replies ...reply) *fakeServer {
	return newFakeServer(t, func(wire.Request) reply {
		next := replies[0]
		if len(replies) > 1 {
			replies = replies[1:]
		}
		return next
	})
}

func (s *fakeServer) serve(conn net.Conn) {
	defer conn.Close()
	reader := bufio.NewReader(conn)
	if _, err := wire.ReadHello(reader); err != nil {
		return
	}

	for {
		frame, err := wire.ReadFrame(reader)
		if err != nil {
			wait.Signal(s.hungUp)
			return
		}

		request, _ := wire.ParseRequest(frame)
		s.mu.Lock()
		s.calls = append(s.calls, request)
		r := s.handle(request)
		s.mu.Unlock()

		if r.ID == 0 {
			r.ID = request.ID
		}
		if r.hold != nil {
			<-r.hold
		}

		switch {
		case r.hangUp:
			return
		case r.oversized:
			_, _ = conn.Write(binary.BigEndian.AppendUint32(nil, 280<<20))
		case !r.silent:
			_, _ = conn.Write(r.Append(nil))
		}
	}
}

func (s *fakeServer) hangUp() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		conn.Close()
	}
}

func (s *fakeServer) received() []wire.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.calls
}

// scanReply has a cell for each key.
func scanReply(id uint64, moreInRegion bool, keys ...string) reply {
	rows := make([]store.Row, len(keys))
	for i, key := range keys {
		rows[i] = store.Row{Key: []byte(key), Cells: []store.Cell{{Family: []byte("d")}}}
	}
	return rowsReply(id, moreInRegion, rows)
}

func rowsReply(id uint64, moreInRegion bool, rows []store.Row) reply {
	var cells []byte
	r := answer(func(b *wire.Builder) {
		for _, row := range rows {
			b.Uint(1, uint64(len(row.Cells)))
			for i := range row.Cells {
				cells = wire.AppendCell(cells, row.Key, wire.Put, &row.Cells[i])
			}
		}
		b.Uint(2, id)
		b.Bool(3, true)
		b.Bool(8, moreInRegion)
	})
	r.Cells = cells
	return r
}

// listing is a row of hbase:meta.
type listing struct {
	id           uint64
	start, stop  string
	server       string
	split, close bool
}

func listed(regions ...listing) reply {
	var rows []store.Row
	for _, r := range regions {
		info := wire.Builder{Buf: []byte("PBUF")}
		info.Uint(1, r.id)
		info.String(3, r.start)
		info.String(4, r.stop)
		info.Bool(6, r.split)
		state := map[bool]string{false: "OPEN", true: "CLOSED"}[r.close]
		rows = append(rows, store.Row{Key: fmt.Appendf(nil, "t,%s,%d.hash.", r.start, r.id), Cells: []store.Cell{
			{Family: infoFamily, Qualifier: regionInfoColumn.Qualifier, Value: info.Buf},
			{Family: infoFamily, Qualifier: serverColumn.Qualifier, Value: []byte(r.server)},
			{Family: infoFamily, Qualifier: stateColumn.Qualifier, Value: []byte(state)},
		}})
	}

	return rowsReply(1, false, rows)
}

func wholeTableOn(s *fakeServer) reply { return listed(listing{server: s.Address()}) }

// fakeRegistry names its servers in turn, and then the last one again.
type fakeRegistry struct {
	servers []*fakeServer
	asked   atomic.Int64
}

func (r *fakeRegistry) meta(context.Context) (Server, error) {
	return r.servers[min(int(r.asked.Add(1)), len(r.servers))-1].Server, nil
}
func (r *fakeRegistry) master(ctx context.Context) (Server, error) { return r.meta(ctx) }
func (r *fakeRegistry) version(context.Context, Server) string     { return "2.6.4" }
func (r *fakeRegistry) close()                                     {}

// clientOf returns a client that finds hbase:meta and the master on servers.
func clientOf(t *testing.T, servers ...*fakeServer) *Client {
	c := newClient(Config{RetryFor: time.Minute}, &fakeRegistry{servers: servers})
	t.Cleanup(func() { c.Close() })
	return c
}

func put(key string, timestamp int64) store.Mutation {
	return store.Mutation{Table: "t", Key: []byte(key), Puts: []store.Cell{{Family: []byte("d"), Timestamp: timestamp}}}
}

func putIfAbsent(key string) store.Mutation {
	m := put(key, 1)
	m.If = &store.Condition{Family: []byte("d")}
	m.Lazy = true
	return m
}

func scanKeys(ctx context.Context, c *Client, scan store.Scan) (keys string, err error) {
	err = store.EachBatch(ctx, c, "t", scan, func(rows []store.Row) error {
		for _, row := range rows {
			keys += string(row.Key)
		}
		return nil
	})
	return keys, err
}
