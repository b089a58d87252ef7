package hbase

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

const (
	clientService = "ClientService"
	adminService  = "AdminService"
	masterService = "MasterService"

	// maxConns is twice a server's default number of handlers.
	maxConns    = 60
	dialTimeout = 5 * time.Second
	// bufferSize is the largest frame that is copied to save a system call.
	bufferSize = 16 << 10
	// idleTimeout is below the two minutes after which a server hangs up by default.
	idleTimeout = time.Minute
)

type endpoint struct {
	service, address string
}

// pool holds the connections to one service of one server.
type pool struct {
	endpoint
	hello   []byte
	timeout time.Duration
	slots   chan struct{}
	// failures counts the times that the server seemed gone.
	failures atomic.Uint64

	reads, writes *sharedCalls
	callSize      callSize

	mu sync.Mutex
	// idle has the longest idle first. The reaper is set while it has any.
	idle        []*conn
	idleTimeout time.Duration
	reaper      *time.Timer
	open        map[*conn]struct{}
	closed      bool
}

type conn struct {
	net.Conn
	reader *bufio.Reader
	// unsent is the hello until the first call, and then only spare room.
	unsent    []byte
	nextID    uint32
	idleSince time.Time
}

// call is a request and how to send it.
type call struct {
	wire.Request
	// once says that a lost reply could not be mended by sending again.
	once bool
}

func newPool(e endpoint, user string, timeout time.Duration) *pool {
	p := &pool{
		endpoint:    e,
		hello:       wire.Hello{User: user, Service: e.service, Codec: wire.CodecWithTags}.Append(nil),
		timeout:     timeout,
		slots:       make(chan struct{}, maxConns),
		open:        map[*conn]struct{}{},
		idleTimeout: idleTimeout,
	}
	p.reads = newSharedCalls(p)
	p.writes = newSharedCalls(p)
	return p
}

// do makes one attempt at a call.
func (p *pool) do(ctx context.Context, request call) (wire.Body, error) {
	if size := len(request.Message) + len(request.Cells); size > wire.MaxFrameSize {
		return wire.Body{}, surelyUnapplied(fmt.Errorf("a request of %d bytes is over HBase's limit of %d", size, wire.MaxFrameSize))
	}
	if request.Timeout == 0 {
		request.Timeout = p.timeout
	}
	if err := p.acquire(ctx); err != nil {
		return wire.Body{}, p.broken(ctx, err, false)
	}
	defer func() { <-p.slots }()

	c, err := p.take(ctx, request.once)
	if err != nil {
		return wire.Body{}, p.broken(ctx, err, false)
	}

	response, reusable, err := c.exchange(ctx, &request.Request)
	p.release(c, reusable)
	if oversized, ok := errors.AsType[*wire.FrameSizeError](err); ok && p.service == clientService {
		// The server is well, and would send the same again.
		return wire.Body{}, fmt.Errorf("HBase at %s answered with %d MiB, and the limit is %d MiB: a row is too large to read",
			p.address, oversized.Size>>20, wire.MaxFrameSize>>20)
	}

	switch {
	case err != nil:
		return wire.Body{}, p.broken(ctx, err, true)
	case response.Exception != nil:
		return wire.Body{}, p.refused(response.Exception)
	}
	return response.Body, nil
}

// acquire waits for a turn. It fails if the server did meanwhile, so that the
// caller looks for the region elsewhere.
func (p *pool) acquire(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}

	select {
	case p.slots <- struct{}{}:
		return nil
	default:
	}

	failures := p.failures.Load()
	select {
	case p.slots <- struct{}{}:
		if p.failures.Load() != failures {
			<-p.slots
			return errEarlierCallFailed
		}
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// take returns an idle connection or a new one. With check, it passes over
// those that the server has closed, where a call would be lost needlessly.
func (p *pool) take(ctx context.Context, check bool) (*conn, error) {
	for {
		p.mu.Lock()
		last := len(p.idle) - 1
		if last < 0 {
			p.mu.Unlock()
			return p.dial(ctx)
		}

		c := p.idle[last]
		p.idle = p.idle[:last]
		p.mu.Unlock()

		if !check || stillOpen(c.Conn) {
			return c, nil
		}
		p.release(c, false)
	}
}

func (p *pool) dial(ctx context.Context) (*conn, error) {
	dialer := net.Dialer{Timeout: min(dialTimeout, p.timeout)}
	socket, err := dialer.DialContext(ctx, "tcp", p.address)
	if err != nil {
		return nil, err
	}

	c := &conn{Conn: socket, reader: bufio.NewReaderSize(socket, bufferSize), unsent: append([]byte(nil), p.hello...)}
	p.mu.Lock()
	defer p.mu.Unlock()

	if p.closed {
		socket.Close()
		return nil, ErrClosed
	}
	p.open[c] = struct{}{}
	return c, nil
}

func (p *pool) release(c *conn, reusable bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !reusable || p.closed {
		c.Close()
		delete(p.open, c)
		return
	}

	c.idleSince = time.Now()
	p.idle = append(p.idle, c)
	if p.reaper == nil {
		p.reaper = time.AfterFunc(p.idleTimeout, p.closeIdle)
	}
}

// closeIdle closes the connections that nobody has needed for a while.
func (p *pool) closeIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()

	for len(p.idle) > 0 && time.Since(p.idle[0].idleSince) >= p.idleTimeout {
		p.idle[0].Close()
		delete(p.open, p.idle[0])
		p.idle = slices.Delete(p.idle, 0, 1)
	}

	p.reaper = nil
	if len(p.idle) > 0 {
		p.reaper = time.AfterFunc(p.idleTimeout-time.Since(p.idle[0].idleSince), p.closeIdle)
	}
}

// broken describes a call that got no reply.
func (p *pool) broken(ctx context.Context, err error, sent bool) error {
	switch {
	case ctx.Err() != nil:
		err = ctx.Err()
	case err != errEarlierCallFailed: //nolint:errorlint // acquire returns it bare.
		p.distrust()
	}
	return &networkError{address: p.address, err: err, sent: sent}
}

// refused describes an exception from this server.
func (p *pool) refused(exception *wire.Exception) error {
	err := newServerError(p.address, exception)
	if err.fault&serverGone != 0 {
		p.distrust()
	}
	return err
}

// distrust marks every location on this server as stale.
func (p *pool) distrust() {
	p.failures.Add(1)
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.idle {
		c.Close()
		delete(p.open, c)
	}
	p.idle = nil
}

func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for c := range p.open {
		c.Close()
	}
	if p.reaper != nil {
		p.reaper.Stop()
	}
	p.closed = true
	p.idle = nil
}

// exchange sends a request and reads its response.
func (c *conn) exchange(ctx context.Context, request *wire.Request) (response wire.Response, reusable bool, err error) {
	if err := c.SetDeadline(time.Now().Add(request.Timeout)); err != nil {
		return response, false, err
	}
	if ctx.Done() != nil {
		stop := context.AfterFunc(ctx, func() { c.Close() })
		defer func() { reusable = stop() && reusable }()
	}

	request.ID = c.nextID
	c.nextID = (c.nextID + 1) & math.MaxInt32

	// A server that refuses a request may close before it has read all of it,
	// so its reason is read even if the write failed.
	writeErr := c.write(request)
	frame, err := wire.ReadFrame(c.reader)
	if os.IsTimeout(err) {
		err = fmt.Errorf("%w in %v", errNoAnswer, request.Timeout)
	}
	if err != nil {
		return response, false, err
	}

	response, err = wire.ParseResponse(frame)
	// A refusal of the whole connection comes under another id.
	if err == nil && response.ID != request.ID && response.Exception == nil {
		err = fmt.Errorf("%w: an answer to call %d, not %d", wire.ErrMalformed, response.ID, request.ID)
	}
	return response, err == nil && writeErr == nil && response.ID == request.ID, err
}

func (c *conn) write(request *wire.Request) (err error) {
	head := request.AppendHead(c.unsent)
	if len(request.Message)+len(request.Cells) <= bufferSize {
		head = append(append(head, request.Message...), request.Cells...)
		_, err = c.Write(head)
	} else {
		parts := net.Buffers{head, request.Message, request.Cells}
		_, err = parts.WriteTo(c.Conn)
	}
	c.unsent = head[:0]
	return err
}

// encoder is reusable room for a request's message and cell block.
type encoder struct {
	wire.Builder
	cells []byte
}

var encoders = sync.Pool{New: func() any { return new(encoder) }}

func newEncoder() *encoder { return encoders.Get().(*encoder) }

// send makes the call, after which e must not be used.
func (e *encoder) send(ctx context.Context, p *pool, request call) (wire.Body, error) {
	request.Body = wire.Body{Message: e.Buf, Cells: e.cells}
	body, err := p.do(ctx, request)
	e.Buf = e.Buf[:0]
	e.cells = e.cells[:0]
	encoders.Put(e)
	return body, err
}

func method(name string) call { return call{Request: wire.Request{Method: name}} }
