package zookeeper

import (
	"bytes"
	"errors"
	"net"
	"os"
	"time"
)

// dialer mends two ways in which go-zookeeper's reconnecting gets stuck.
//
// A server hangs up on a client that has seen a later transaction than it has, so
// after ZooKeeper's data is cleared, every server does so for ever. A server that
// hung up is therefore told of no transaction when its turn comes again, by which
// time all the others have failed too. If it does not know the session, it says that
// it has expired, and go-zookeeper starts afresh.
//
// And go-zookeeper waits for a frozen server's greeting many times longer than the
// session lasts, while the others would answer.
//
// Only go-zookeeper's one connecting goroutine uses a dialer, and a connection
// until it is greeted.
type dialer struct {
	// patience is how long a server has to answer the handshake.
	patience time.Duration
	// hungUp holds the servers that have done so since any last answered.
	hungUp map[string]bool
}

func newDialer(config Config) *dialer {
	patience := max(config.SessionTimeout/time.Duration(len(config.Hosts)), time.Second)
	return &dialer{patience: patience, hungUp: map[string]bool{}}
}

func (d *dialer) dial(network, address string, timeout time.Duration) (net.Conn, error) {
	conn, err := net.DialTimeout(network, address, timeout)
	if err != nil {
		return nil, err
	}
	return &handshake{Conn: conn, dialer: d, address: address}, nil
}

// handshake is a connection whose first exchange the dialer takes part in.
type handshake struct {
	net.Conn
	dialer  *dialer
	address string
	greeted bool
}

// The first request has its length, a version, and then the last transaction seen.
const lastZxidStart, lastZxidEnd = 8, 16

func (h *handshake) Write(p []byte) (int, error) {
	if !h.greeted && h.dialer.hungUp[h.address] && len(p) >= lastZxidEnd {
		p = bytes.Clone(p)
		clear(p[lastZxidStart:lastZxidEnd])
	}
	return h.Conn.Write(p)
}

func (h *handshake) Read(p []byte) (int, error) {
	if h.greeted {
		return h.Conn.Read(p)
	}

	_ = h.SetReadDeadline(time.Now().Add(h.dialer.patience))
	n, err := h.Conn.Read(p)
	switch {
	case n > 0:
		h.greeted = true
		clear(h.dialer.hungUp)
	case !errors.Is(err, os.ErrDeadlineExceeded):
		h.dialer.hungUp[h.address] = true
	}
	return n, err
}
