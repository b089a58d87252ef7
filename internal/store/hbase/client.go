// Package hbase is a native RPC client for HBase 2.5 and later, with simple
// authentication. *Client is a store.Store.
//
// A connection carries one call at a time, written and read by the goroutine
// that makes it, so a reply needs no hand-off and a call that is given up takes
// its connection with it.
//
// Small gets of concurrent callers travel to a server in one call, and so do small
// mutations. Only a first attempt is shared; retries are each caller's own.
//
// Region locations are cached, and looked up again after a failure that casts
// doubt on them. While ZooKeeper or hbase:meta cannot be read, the last known
// location stays in use.
//
// A mutation with a condition or with store.ServerTime is sent again only
// after a failure that proves it was not applied. A conditional mutation never
// uses an asynchronous log, so no reader sees it before it is durable.
package hbase

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/user"
	"path"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

const (
	// With its default session, HBase notices a crash after 90 seconds, and then has
	// to replay the server's log.
	defaultRetryFor = 4 * time.Minute
	openTimeout     = 8 * time.Second
	minCallTimeout  = time.Second
	maxCallTimeout  = 20 * time.Second
)

// ErrClosed is returned by calls on a closed Client.
var ErrClosed = errors.New("the HBase client is closed")

// Config says how to reach a cluster.
type Config struct {
	ZooKeeper zookeeper.Config
	// Parent is HBase's zookeeper.znode.parent; the default is /hbase.
	Parent string
	// User is the name given to HBase; the default is the process's user.
	User string
	// RetryFor is how long a call goes on retrying. By default it does so until its
	// context's deadline, or without one for four minutes.
	RetryFor time.Duration
	// CallTimeout is how long one attempt waits for an answer. The default is 20
	// seconds, or a third of RetryFor if that is less, but at least a second.
	CallTimeout time.Duration
}

// Client is safe for concurrent use.
type Client struct {
	user        string
	retryFor    time.Duration
	callTimeout time.Duration
	// retryToDeadline lets a caller's deadline take the place of retryFor.
	retryToDeadline bool
	registry        registry

	// life ends when the client is closed.
	life context.Context
	end  context.CancelFunc

	lookups singleflight.Group
	mu      sync.RWMutex
	layouts map[string]layout
	pools   map[endpoint]*pool
}

var _ store.Store = (*Client)(nil)

// Open checks that ZooKeeper and HBase answer, and fails within ten seconds if
// they do not.
func Open(ctx context.Context, config Config) (*Client, error) {
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()

	conn, err := zookeeper.Dial(ctx, config.ZooKeeper)
	if err != nil {
		return nil, err
	}

	c := newClient(config, &zkRegistry{conn: conn, parent: path.Join("/", cmp.Or(config.Parent, "hbase"))})
	if err := c.probe(ctx); err != nil {
		c.Close()
		return nil, fmt.Errorf("cannot use the HBase of ZooKeeper %s: %w", config.ZooKeeper, err)
	}
	return c, nil
}

func newClient(config Config, registry registry) *Client {
	c := &Client{
		user:     config.User,
		retryFor: cmp.Or(max(config.RetryFor, 0), defaultRetryFor),
		registry: registry,
		layouts:  map[string]layout{},
		pools:    map[endpoint]*pool{},
	}

	c.retryToDeadline = config.RetryFor <= 0
	c.callTimeout = cmp.Or(max(config.CallTimeout, 0), min(max(c.retryFor/3, minCallTimeout), maxCallTimeout))
	c.life, c.end = context.WithCancel(context.Background())
	if c.user == "" {
		c.user = "hibase"
		if current, err := user.Current(); err == nil {
			c.user = current.Username
		}
	}
	return c
}

// probe reads hbase:meta, which needs no master.
func (c *Client) probe(ctx context.Context) error {
	return c.retry(ctx, func() error {
		server, err := c.registry.meta(ctx)
		if err != nil {
			return err
		}
		if err := checkVersion(c.registry.version(ctx, server)); err != nil {
			return err
		}
		_, err = c.disabled(ctx, c.metaRegion(server), "hbase:meta")
		return err
	})
}

// checkVersion lets an unknown version pass.
func checkVersion(version string) error {
	var major, minor int
	if read, _ := fmt.Sscanf(version, "%d.%d", &major, &minor); read == 2 && (major < 2 || (major == 2 && minor < 5)) {
		return fmt.Errorf("HBase %s is not supported; 2.5 or later is needed", version)
	}
	return nil
}

// Close ends the calls in progress.
func (c *Client) Close() error {
	c.end()
	c.mu.Lock()
	for _, p := range c.pools {
		p.close()
	}
	c.mu.Unlock()
	c.registry.close()
	return nil
}

func (c *Client) pool(service, address string) *pool {
	key := endpoint{service: service, address: address}
	c.mu.Lock()
	defer c.mu.Unlock()

	p := c.pools[key]
	if p == nil {
		p = newPool(key, c.user, c.callTimeout)
		c.pools[key] = p
		if c.life.Err() != nil {
			p.close()
		}
	}
	return p
}
