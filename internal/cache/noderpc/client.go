package noderpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/rpc"
	"sync"
	"time"
)

// ErrToken reports that a node wants another token, which no retry will mend.
var ErrToken = errors.New("the node refused the token; set --token or HIBASE_TOKEN to the one it was started with")

// sendTimeout bounds a write to a node that has stopped reading.
const sendTimeout = time.Second

// SuspectAfter is how long a call goes unanswered before its connection is given up.
const SuspectAfter = 750 * time.Millisecond

// Access holds what every node of a cluster asks of its clients.
type Access struct {
	Token string
	TLS   *tls.Config
}

// Client is a Node at an address. It connects when first called, and again
// after a failure.
type Client struct {
	address string
	access  Access
	// dialing admits one dialler at a time.
	dialing chan struct{}

	mu     sync.Mutex
	conn   *rpc.Client
	closed bool
}

// NewClient returns a client of the node at address.
func NewClient(address string, access Access) *Client {
	return &Client{address: address, access: access, dialing: make(chan struct{}, 1)}
}

// Close ends the calls in flight and refuses later ones.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	if c.conn != nil {
		_ = c.conn.Close()
	}
}

func (c *Client) current() *rpc.Client {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.conn
}

func (c *Client) connect(ctx context.Context) (*rpc.Client, error) {
	if conn := c.current(); conn != nil {
		return conn, nil
	}

	select {
	case c.dialing <- struct{}{}:
		defer func() { <-c.dialing }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if conn := c.current(); conn != nil {
		return conn, nil
	}

	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}

	c.mu.Lock()
	defer c.mu.Unlock()

	if c.closed {
		_ = conn.Close()
		return nil, rpc.ErrShutdown
	}
	c.conn = rpc.NewClient(timedConn{conn})
	return c.conn, nil
}

func (c *Client) dial(ctx context.Context) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()

	dial := new(net.Dialer).DialContext
	if c.access.TLS != nil {
		dial = (&tls.Dialer{Config: c.access.TLS}).DialContext
	}

	conn, err := dial(ctx, "tcp", c.address)
	if err != nil {
		return nil, err
	}

	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	var answer [1]byte
	if _, err = conn.Write(opening(c.access.Token)); err == nil {
		_, err = io.ReadFull(conn, answer[:])
	}

	switch {
	case !keep():
		err = ctx.Err()
	case err != nil:
		err = fmt.Errorf("no greeting, as when only one side uses TLS: %w", err)
	case answer[0] != welcome:
		err = ErrToken
	default:
		return conn, nil
	}
	_ = conn.Close()
	return nil, err
}

type timedConn struct{ net.Conn }

func (c timedConn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(sendTimeout))
	n, err := c.Conn.Write(p)
	if err != nil {
		_ = c.Close() // half a message has broken the stream
	}
	return n, err
}

func call[Request, Reply any](ctx context.Context, c *Client, method string, request Request) (none Reply, err error) {
	conn, err := c.connect(ctx)
	if err != nil {
		return none, fmt.Errorf("node %s: %w", c.address, err)
	}

	reply := new(Reply)
	sent := time.Now()
	select {
	case done := <-conn.Go(method, request, reply, make(chan *rpc.Call, 1)).Done:
		err = done.Error
		if err == nil {
			return *reply, nil
		}
	case <-ctx.Done():
		err = ctx.Err()
	}

	var remote rpc.ServerError
	switch {
	case errors.As(err, &remote) && string(remote) == ErrNotOwner.Error():
		err = ErrNotOwner
	case errors.Is(err, context.DeadlineExceeded) && time.Since(sent) < SuspectAfter:
		// One caller's hurry is no reason to fail the calls of others.
	case remote == "" && !errors.Is(err, context.Canceled):
		c.discard(conn) // a connection can die without a word
	}
	return none, fmt.Errorf("node %s: %w", c.address, err)
}

func (c *Client) discard(conn *rpc.Client) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.conn == conn {
		c.conn = nil
		_ = conn.Close()
	}
}

// Fetch implements Node.
func (c *Client) Fetch(ctx context.Context, ids []string) (Fetched, error) {
	return call[[]string, Fetched](ctx, c, "Node.Fetch", ids)
}

// Invalidate implements Node.
func (c *Client) Invalidate(ctx context.Context, ids []string) error {
	_, err := call[[]string, bool](ctx, c, "Node.Invalidate", ids)
	return err
}

// Patch implements Node.
func (c *Client) Patch(ctx context.Context, patches Patches) (Patched, error) {
	return call[Patches, Patched](ctx, c, "Node.Patch", patches)
}

// Report implements Node.
func (c *Client) Report(ctx context.Context, report Report) (Granted, error) {
	return call[Report, Granted](ctx, c, "Node.Report", report)
}

// Renew implements Node.
func (c *Client) Renew(ctx context.Context, renewal Renewal) (Renewed, error) {
	return call[Renewal, Renewed](ctx, c, "Node.Renew", renewal)
}

// Status implements Node.
func (c *Client) Status(ctx context.Context, hottest int) (Status, error) {
	return call[int, Status](ctx, c, "Node.Status", hottest)
}

// Audit implements Node.
func (c *Client) Audit(ctx context.Context, audit Audit) (Audited, error) {
	return call[Audit, Audited](ctx, c, "Node.Audit", audit)
}
