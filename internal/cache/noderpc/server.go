package noderpc

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"io"
	"net"
	"net/rpc"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
)

// A connection opens with the greeting and the token's SHA-256; one byte answers
// whether they were right. What follows is net/rpc.
const (
	greeting         = "HiBase1\n"
	welcome, refused = 1, 0
	greetingTimeout  = 5 * time.Second
	// maxReadAtOnce bounds what a connection may send between two calls.
	maxReadAtOnce = 128 << 20
)

func opening(token string) []byte {
	digest := sha256.Sum256([]byte(token))
	return append([]byte(greeting), digest[:]...)
}

// Serve answers calls to node until ctx ends, and closes the listener. With a
// token, only clients that have it are answered.
func Serve(ctx context.Context, listener net.Listener, node Node, token string) {
	var connections sync.WaitGroup
	defer connections.Wait()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()

	for {
		conn, err := listener.Accept()
		if err != nil {
			if errors.Is(err, net.ErrClosed) || wait.Sleep(ctx, 50*time.Millisecond) != nil {
				_ = listener.Close()
				return
			}
			continue
		}
		connections.Go(func() { serveConn(ctx, conn, node, token) })
	}
}

func serveConn(ctx context.Context, conn net.Conn, node Node, token string) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	want := opening(token)
	got := make([]byte, len(want))
	_ = conn.SetDeadline(time.Now().Add(greetingTimeout))
	if _, err := io.ReadFull(conn, got); err != nil {
		return
	}
	if string(got[:len(greeting)]) != greeting || (token != "" && subtle.ConstantTimeCompare(got, want) != 1) {
		_, _ = conn.Write([]byte{refused})
		return
	}
	if _, err := conn.Write([]byte{welcome}); err != nil {
		return
	}

	_ = conn.SetDeadline(time.Time{})
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()

	server := rpc.NewServer()
	if server.RegisterName("Node", service{ctx, node}) == nil {
		server.ServeConn(&meteredConn{Conn: conn, hangUp: hangUp})
	}
}

// meteredConn ends a connection that sends too much without awaiting an answer,
// and cancels the calls of one that has closed.
type meteredConn struct {
	net.Conn
	hangUp context.CancelFunc
	mu     sync.Mutex
	unread int
}

func (c *meteredConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.mu.Lock()
	defer c.mu.Unlock()

	c.unread += n
	if c.unread > maxReadAtOnce {
		n = 0
		err = errors.New("request over the limit of 128 MiB")
	}
	if err != nil {
		c.hangUp()
	}
	return n, err
}

func (c *meteredConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	c.unread = 0
	c.mu.Unlock()
	return c.Conn.Write(p)
}

// service gives a Node the shape that net/rpc asks for.
type service struct {
	ctx  context.Context
	node Node
}

func (s service) Fetch(ids []string, reply *Fetched) (err error) {
	*reply, err = s.node.Fetch(s.ctx, ids)
	return err
}

func (s service) Invalidate(ids []string, _ *bool) error { return s.node.Invalidate(s.ctx, ids) }

func (s service) Patch(patches Patches, reply *Patched) (err error) {
	*reply, err = s.node.Patch(s.ctx, patches)
	return err
}

func (s service) Report(report Report, reply *Granted) (err error) {
	*reply, err = s.node.Report(s.ctx, report)
	return err
}

func (s service) Renew(renewal Renewal, reply *Renewed) (err error) {
	*reply, err = s.node.Renew(s.ctx, renewal)
	return err
}

func (s service) Status(hottest int, reply *Status) (err error) {
	*reply, err = s.node.Status(s.ctx, hottest)
	return err
}

func (s service) Audit(audit Audit, reply *Audited) (err error) {
	*reply, err = s.node.Audit(s.ctx, audit)
	return err
}
