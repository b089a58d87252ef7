package testcluster

import (
	"bytes"
	"context"
	"net"
	"sync"
	"testing"
)

// Proxy forwards TCP on loopback, and can play a partition.
type Proxy struct {
	// Address is what to dial in place of the target.
	Address string

	target string
	marker []byte
	// link is locked while the proxy is cut.
	link sync.RWMutex
	// open ends when the proxy hangs up on its clients.
	open   context.Context
	hangUp context.CancelFunc
}

// NewProxy forwards to target until the test ends. Cut affects the connections
// whose first request contains marker, and so all of them if it is empty.
func NewProxy(t testing.TB, target, marker string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}

	p := &Proxy{Address: listener.Addr().String(), target: target, marker: []byte(marker)}
	ctx, stop := context.WithCancel(context.Background())
	p.open, p.hangUp = context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { p.serve(ctx, client) })
		}
	})

	t.Cleanup(func() {
		stop()
		listener.Close()
		running.Wait()
	})
	return p
}

// Cut holds back all traffic, hang-ups included, until mend is called. As after a
// real partition, what was sent meanwhile then arrives late.
func (p *Proxy) Cut(t testing.TB) (mend func()) {
	p.link.Lock()
	mend = sync.OnceFunc(p.link.Unlock)
	t.Cleanup(mend)
	return mend
}

// HangUpOnClients closes the clients' connections, now and from now on. The target
// hears no more, and is not told.
func (p *Proxy) HangUpOnClients() { p.hangUp() }

func (p *Proxy) serve(ctx context.Context, client net.Conn) {
	defer client.Close()
	defer context.AfterFunc(p.open, func() { client.Close() })()

	first := make([]byte, 4096)
	size, err := client.Read(first)
	if err != nil {
		return
	}

	pass := func() {}
	if bytes.Contains(first[:size], p.marker) {
		pass = func() {
			p.link.RLock()
			defer p.link.RUnlock()
			if p.open.Err() != nil {
				<-ctx.Done()
			}
		}
	}

	pass()
	server, err := net.Dial("tcp", p.target)
	if err != nil {
		return
	}
	defer server.Close()

	if _, err := server.Write(first[:size]); err != nil {
		return
	}

	var replies sync.WaitGroup
	replies.Go(func() { forward(client, server, pass) })
	forward(server, client, pass)
	replies.Wait()
}

func forward(to, from net.Conn, pass func()) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		size, err := from.Read(buffer)
		pass()
		if _, failed := to.Write(buffer[:size]); err != nil || failed != nil {
			return
		}
	}
}
