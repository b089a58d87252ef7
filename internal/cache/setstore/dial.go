package setstore

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
)

// dialer connects as go-redis does, but puts off a failure until the connection is
// first used. go-redis logs each failed dial, through one logger for the whole
// program, which is not ours to fill or to silence. The caller gets the error anyway.
func dialer(options *redis.Options) func(ctx context.Context, network, address string) (net.Conn, error) {
	dial := redis.NewDialer(options)
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			conn = failedConn{err}
		}
		if secure, isTLS := conn.(*tls.Conn); isTLS {
			conn = peekableConn{secure}
		}
		return conn, nil
	}
}

// peekableConn shows go-redis the socket under TLS. Before it uses an idle connection
// it looks there for a hang-up, as after Redis's timeout, and then takes another.
type peekableConn struct{ *tls.Conn }

func (c peekableConn) SyscallConn() (syscall.RawConn, error) {
	socket, ok := c.NetConn().(syscall.Conn)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	return socket.SyscallConn()
}

// failedConn is a connection that could not be made.
type failedConn struct{ err error }

func (c failedConn) Read([]byte) (int, error)       { return 0, c.err }
func (c failedConn) Write([]byte) (int, error)      { return 0, c.err }
func (failedConn) Close() error                     { return nil }
func (failedConn) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (failedConn) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (failedConn) SetDeadline(time.Time) error      { return nil }
func (failedConn) SetReadDeadline(time.Time) error  { return nil }
func (failedConn) SetWriteDeadline(time.Time) error { return nil }
