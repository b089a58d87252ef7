package feed

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var hasty = limits{admitFor: time.Minute, startFor: 100 * time.Millisecond, syncFor: 200 * time.Millisecond, parkFor: time.Minute, callBytes: 1 << 20}

func (w *world) start(config NodeConfig, limits limits) *Node {
	node, err := w.feed.startNode(w.t.Context(), config, limits)
	w.check(err)
	w.t.Cleanup(node.Close)
	return node
}

// source is a region server's connection to a node.
type source struct {
	t *testing.T
	net.Conn
	in *bufio.Reader
}

var usualHello = wire.Hello{Service: "AdminService", Codec: wire.CodecWithTags}.Append(nil)

func dial(t *testing.T, node *Node, hello []byte) source {
	conn, err := net.Dial("tcp", node.Address())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	_, _ = conn.Write(hello) // a refusal shows in the answer
	return source{t, conn, bufio.NewReader(conn)}
}

func (s source) send(method string, body wire.Body) {
	r := wire.Request{ID: 7, Method: method, Body: body}
	_, _ = s.Write(slices.Concat(r.AppendHead(nil), body.Message, body.Cells))
}

func (s source) answer() error {
	frame, err := wire.ReadFrame(s.in)
	if timeout := new(net.Error); errors.As(err, timeout) && (*timeout).Timeout() {
		s.t.Fatal("the node neither answered nor hung up")
	}
	if err != nil {
		return err
	}

	response, err := wire.ParseResponse(frame)
	if err != nil || response.ID != 7 {
		s.t.Fatalf("answer %+v, %v", response, err)
	}
	if response.Exception != nil {
		return response.Exception
	}
	return nil
}

func (s source) replicate(entries ...string) error {
	s.send("ReplicateWALEntry", request(entries...))
	return s.answer()
}

func TestEditsReachEveryAttachment(t *testing.T) {
	w := newWorld(t)
	synced := new(syncs)
	w.attach("users", "a")
	w.attach("users", "b")
	node := w.start(NodeConfig{Syncer: synced}, defaultLimits)
	if !strings.HasPrefix(node.Address(), "127.0.0.1:") {
		t.Errorf("listening on %s", node.Address())
	}

	w.check(dial(t, node, usualHello).replicate("users x ? y y/b", "orders z", "users x/b z/c"))
	got := synced.list()
	want := []string{"1/x", "1/y", "2/x", "2/y"}
	if !slices.Equal(got, want) {
		t.Errorf("synced %v, want %v", got, want)
	}
	if status, _ := w.feed.Status(t.Context()); len(status.Warnings) != 1 || !strings.Contains(status.Warnings[0], "could not be read") {
		t.Errorf("warnings: %q", status.Warnings)
	}
}

func TestCachedRowsAreFollowedWithoutAnIndex(t *testing.T) {
	w := newWorld(t)
	w.attach("users", "a")
	w.attach("orders", "a")
	_, err := w.feed.catalog.Change(t.Context(), func(s *catalog.Snapshot) error {
		s.Tables[0].Indexes = nil
		s.Tables[1].Indexes = nil
		s.Tables[1].RowCache.State = schema.RowCacheStarting
		return nil
	})
	w.check(err)

	synced := new(syncs)
	w.check(dial(t, w.start(NodeConfig{Syncer: synced}, defaultLimits), usualHello).replicate("users x", "orders y"))
	if got := synced.list(); !slices.Equal(got, []string{"2/y"}) {
		t.Errorf("synced %v", got)
	}
}

func TestRowIsReadOnlyOnceItsWriteIsVisible(t *testing.T) {
	w := newWorld(t)
	synced := new(syncs)
	w.attach("users", "a")
	w.invisible = make(chan struct{})
	conn := dial(t, w.start(NodeConfig{Syncer: synced}, defaultLimits), usualHello)
	conn.send("ReplicateWALEntry", request("users x"))
	time.Sleep(50 * time.Millisecond)
	if len(synced.list()) > 0 {
		t.Error("the row was read before its write")
	}

	close(w.invisible)
	w.check(conn.answer())
	if len(synced.list()) != 1 {
		t.Error("acknowledged before the sync")
	}
}

func TestStuckTableIsParked(t *testing.T) {
	w := newWorld(t)
	mended := make(chan struct{})
	users, _ := w.attach("users", "a")
	orders, _ := w.attach("orders", "a")
	synced := &syncs{before: func(ctx context.Context, id uint64, _ [][]byte) error {
		if id == users.ID && wait.For(ctx, mended) != nil {
			return errors.New("users is disabled")
		}
		return nil
	}}

	conn := dial(t, w.start(NodeConfig{Syncer: synced}, hasty), usualHello)

	w.with(func() { w.failing = errors.New("the catalog's region is away") })
	if err := conn.replicate("users x"); err == nil || !strings.Contains(err.Error(), "region is away") {
		t.Fatalf("an edit that was neither synced nor parked got %v", err)
	}

	w.with(func() { w.failing = nil })
	w.check(conn.replicate("users x", "orders y"))
	w.check(w.feed.awaitParked(t.Context(), orders))
	brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()

	if err := w.feed.awaitParked(brief, users); err == nil || !strings.Contains(err.Error(), "users is disabled") {
		t.Errorf("waiting for the parked row gave %v", err)
	}

	close(mended)
	w.check(w.feed.awaitParked(t.Context()))
	got := synced.list()
	want := []string{"1/x", "2/y"}
	if !slices.Equal(got, want) {
		t.Errorf("synced %v, want %v", got, want)
	}
}

func TestUnreadableRowHoldsBackNoOther(t *testing.T) {
	w := newWorld(t)
	w.attach("users", "a")
	synced := &syncs{before: func(_ context.Context, _ uint64, keys [][]byte) error {
		if slices.ContainsFunc(keys, func(key []byte) bool { return string(key) == "c" }) {
			return errors.New("corrupt block")
		}
		return nil
	}}

	node := w.start(NodeConfig{Syncer: synced}, hasty)
	w.check(dial(t, node, usualHello).replicate("users a b c d e f g"))
	eventually(t, "the other rows are synced", func() bool {
		node.unpark(t.Context())
		parked, _ := w.feed.parkedBatches(t.Context())
		return len(synced.list()) == 6 && len(parked) == 1 && parked[0].reason == "corrupt block"
	})
}

func TestBacklogIsParkedAndDrained(t *testing.T) {
	w := newWorld(t)
	w.attach("users", "a")
	synced := &syncs{before: func(ctx context.Context, _ uint64, _ [][]byte) error { return wait.Sleep(ctx, 60*time.Millisecond) }}
	entry := []byte("users")
	for i := range 8 * chunkKeys {
		entry = fmt.Append(entry, " ", i)
	}

	w.check(dial(t, w.start(NodeConfig{Syncer: synced}, hasty), usualHello).replicate(string(entry)))
	w.check(w.feed.awaitParked(t.Context()))
	if got := len(synced.list()); got != 8*chunkKeys {
		t.Errorf("%d rows synced", got)
	}
}

func TestCallsWaitForRoom(t *testing.T) {
	var running, most atomic.Int64
	r := &receiver{limits: hasty, log: slog.New(slog.DiscardHandler), apply: func(context.Context, edits) error {
		if now := running.Add(1); now > most.Load() {
			most.Store(now)
		}
		time.Sleep(20 * time.Millisecond)
		running.Add(-1)
		return nil
	}}

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}

	go r.serve(t.Context(), listener)
	other := &Node{server: parseServer(strings.Replace(listener.Addr().String(), ":", ",", 1))}
	conn := dial(t, other, usualHello)
	sizes := []int{400 << 10, 400 << 10, 400 << 10, 400 << 10, 3 << 20, 400 << 10}
	for _, size := range sizes {
		conn.send("ReplicateWALEntry", wire.Body{Cells: make([]byte, size)})
	}

	for range sizes {
		if err := conn.answer(); err != nil {
			t.Fatal(err)
		}
	}
	if most.Load() > 2 {
		t.Errorf("%d calls of 400 KiB were held at once in 1 MiB", most.Load())
	}
}

func TestRefusals(t *testing.T) {
	w := newWorld(t)
	synced := new(syncs)
	w.attach("users", "a")
	node := w.start(NodeConfig{Syncer: synced, Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}, defaultLimits)
	compressed := append(slices.Clone(usualHello), 4<<3|2, 1, 'z')
	compressed[9] += 3
	for name, hello := range map[string][]byte{
		"HTTP":          []byte("GET / HTTP/1.1\r\n\r\n"),
		"Kerberos":      []byte("HBas\x00\x51"),
		"huge hello":    []byte("HBas\x00\x50\x0f\xff\xff\xff"),
		"huge call":     append(slices.Clone(usualHello), 0xff, 0xff, 0xff, 0xff),
		"broken call":   append(slices.Clone(usualHello), 0, 0, 0, 1, 0x7f),
		"other service": wire.Hello{Service: "ClientService", Codec: wire.CodecWithTags}.Append(nil),
		"other codec":   wire.Hello{Service: "AdminService", Codec: "x.MessageCodec"}.Append(nil),
		"compression":   compressed,
	} {
		if dial(t, node, hello).replicate("users x") == nil {
			t.Errorf("%s was acknowledged", name)
		}
	}

	closed := w.start(NodeConfig{Syncer: synced, Allow: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}, defaultLimits)
	if dial(t, closed, usualHello).replicate("users x") == nil || len(synced.list()) > 0 {
		t.Error("a refused connection was served")
	}

	conn := dial(t, node, usualHello)
	conn.send("StopServer", wire.Body{})
	if conn.answer() == nil {
		t.Error("another method was served")
	}
	w.check(conn.replicate("users x"))
}
