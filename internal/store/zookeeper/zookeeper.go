// Package zookeeper opens ZooKeeper sessions for the rest of HiBase.
//
// A Conn that Dial returns has a session and has authenticated. It logs
// nothing, and until it is closed it reconnects by itself, with a new session
// if the old one has expired or ZooKeeper's data has been cleared.
package zookeeper

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"
)

const (
	defaultSessionTimeout = 10 * time.Second
	dialTimeout           = 5 * time.Second
)

// Config says how to reach an ensemble.
type Config struct {
	// Hosts are "host:port", or "host" for port 2181.
	Hosts []string
	// Digest is "user:password", or empty for no authentication.
	Digest string
	// SessionTimeout is asked of the server, which may grant another. The
	// default is ten seconds.
	SessionTimeout time.Duration
}

// String returns the addresses, and never the password.
func (c Config) String() string {
	return strings.Join(zk.FormatServers(c.Hosts), ",")
}

// Conn is a connection with what go-zookeeper does not tell about it.
type Conn struct {
	*zk.Conn
	// Events carries the changes of session state after Dial, and is closed with
	// the connection. go-zookeeper drops events that are not read promptly, so
	// check State and SessionID rather than count on each one.
	Events <-chan zk.Event
	// ACL is for new nodes: the digest's user alone, or without one, everyone.
	ACL []zk.ACL

	log *sessionLog
}

// SessionTimeout returns the timeout that the server last granted.
func (c *Conn) SessionTimeout() time.Duration {
	return time.Duration(c.log.timeout.Load())
}

// Dial waits up to five seconds for a session.
func Dial(ctx context.Context, config Config) (*Conn, error) {
	if len(config.Hosts) == 0 {
		return nil, errors.New("no ZooKeeper address given")
	}

	acl := zk.WorldACL(zk.PermAll)
	if config.Digest != "" {
		user, password, ok := strings.Cut(config.Digest, ":")
		if !ok || user == "" {
			return nil, errors.New("the ZooKeeper digest must have the form user:password")
		}
		acl = zk.DigestACL(zk.PermAll, user, password)
	}

	if config.SessionTimeout <= 0 {
		config.SessionTimeout = defaultSessionTimeout
	}

	log := &sessionLog{granted: make(chan struct{}, 1)}
	raw, events, err := zk.Connect(config.Hosts, config.SessionTimeout,
		zk.WithLogger(log), zk.WithHostProvider(&hostList{}), zk.WithDialer(newDialer(config).dial))
	if err != nil {
		return nil, fmt.Errorf("bad ZooKeeper address %q: %w", config, err)
	}

	conn := &Conn{Conn: raw, Events: events, ACL: acl, log: log}
	if err := conn.awaitSession(ctx, config.Digest); err != nil {
		go raw.Close() // It waits a second for a server that is not there.
		return nil, fmt.Errorf("cannot reach ZooKeeper at %s: %w", config, err)
	}
	return conn, nil
}

func (c *Conn) awaitSession(ctx context.Context, digest string) error {
	timeout := time.NewTimer(dialTimeout)
	defer timeout.Stop()

	authenticated := make(chan error, 1)
	for granted := c.log.granted; ; {
		select {
		case <-granted:
			granted = nil
			for len(c.Events) > 0 {
				<-c.Events
			}
			if digest == "" {
				return nil
			}
			go func() { authenticated <- c.AddAuth("digest", []byte(digest)) }()
		case err := <-authenticated:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-timeout.C:
			if err := c.log.lastError.Load(); err != nil {
				return *err
			}
			return fmt.Errorf("no answer in %v", dialTimeout)
		}
	}
}

// sessionLog picks out of go-zookeeper's log what it reveals nowhere else.
type sessionLog struct {
	granted   chan struct{}
	timeout   atomic.Int64
	lastError atomic.Pointer[error]
}

func (l *sessionLog) Printf(format string, args ...any) {
	if len(args) == 0 {
		return
	}

	switch last := args[len(args)-1].(type) {
	case error:
		l.lastError.Store(&last)
	case int32:
		if strings.HasPrefix(format, "authenticated:") {
			l.timeout.Store(int64(time.Duration(last) * time.Millisecond))
			select {
			case l.granted <- struct{}{}:
			default:
			}
		}
	}
}

// hostList leaves names to be resolved at each attempt. go-zookeeper's own
// provider resolves them once, and fails if any one is unknown.
type hostList struct {
	hosts       []string
	next, tried int
}

func (h *hostList) Init(hosts []string) error {
	for _, host := range hosts {
		name, port, err := net.SplitHostPort(host)
		if err != nil {
			return err
		}
		if name == "" {
			return errors.New("a host name is empty")
		}
		if _, err := net.LookupPort("tcp", port); err != nil {
			return err
		}
	}
	h.hosts = hosts
	return nil
}

func (h *hostList) Len() int { return len(h.hosts) }

func (h *hostList) Next() (host string, triedAll bool) {
	host = h.hosts[h.next%len(h.hosts)]
	triedAll = h.tried > 0 && h.tried%len(h.hosts) == 0
	h.next++
	h.tried++
	return host, triedAll
}

func (h *hostList) Connected() { h.tried = 0 }
