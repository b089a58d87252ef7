package feed

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

// znodes is the coordinator. Under its base, "hbaseid" and "rs" are what HBase
// expects of a peer cluster.
type znodes struct {
	config zookeeper.Config
	// hbase is HBase's parent znode.
	hbase string

	mu     sync.Mutex
	conn   *zookeeper.Conn
	closed bool
}

func (z *znodes) base() string { return path.Join("/hibase", z.hbase, "feed") }

func (z *znodes) close() {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.closed = true
	if z.conn != nil {
		z.conn.Close()
	}
}

func (z *znodes) connect(ctx context.Context) (conn *zookeeper.Conn, err error) {
	z.mu.Lock()
	defer z.mu.Unlock()
	switch {
	case z.closed:
		return nil, zk.ErrClosing
	case z.conn == nil:
		z.conn, err = zookeeper.Dial(ctx, z.config)
	}
	return z.conn, err
}

// ask stops waiting for a request when ctx ends, which go-zookeeper cannot.
func ask[T any](ctx context.Context, z *znodes, request func(*zookeeper.Conn) (T, error)) (none T, err error) {
	conn, err := z.connect(ctx)
	if err != nil {
		return none, err
	}

	return zookeeper.Await(ctx, z.config, func() (T, error) { return request(conn) })
}

// publish creates a znode that region servers can read without our digest.
func publish(conn *zookeeper.Conn, name, data string, flags int32) error {
	_, err := conn.Create(name, []byte(data), flags, slices.Concat(conn.ACL, zk.WorldACL(zk.PermRead)))
	if errors.Is(err, zk.ErrNodeExists) {
		return nil
	}
	return err
}

func (z *znodes) prepare(conn *zookeeper.Conn) error {
	id := make([]byte, 16)
	rand.Read(id)
	return errors.Join(
		membership.CreatePath(conn, path.Dir(z.base())),
		publish(conn, z.base(), "", 0),
		publish(conn, z.base()+"/hbaseid", fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:]), 0),
		publish(conn, z.base()+"/rs", "", 0))
}

// clusterKey prefers a node's addresses for ZooKeeper to this process's, which may
// be a tunnel's or a published port's: nodes share a network with region servers.
func (z *znodes) clusterKey(ctx context.Context) (string, error) {
	return ask(ctx, z, func(conn *zookeeper.Conn) (string, error) {
		if err := z.prepare(conn); err != nil {
			return "", err
		}

		names, err := children(conn, z.base()+"/rs")
		for _, name := range names {
			if hosts, _, _ := conn.Get(z.base() + "/rs/" + name); len(hosts) > 0 {
				return string(hosts) + ":" + z.base(), nil
			}
		}
		return z.config.String() + ":" + z.base(), err
	})
}

func (z *znodes) register(ctx context.Context, receiver hbase.Server) error {
	name := z.base() + "/rs/" + receiver.String()
	_, err := ask(ctx, z, func(conn *zookeeper.Conn) (bool, error) {
		if exists, _, err := conn.Exists(name); exists || err != nil {
			return exists, err
		}
		if err := z.prepare(conn); err != nil {
			return false, err
		}
		return true, publish(conn, name, z.config.String(), zk.FlagEphemeral)
	})

	return err
}

func (z *znodes) unregister(ctx context.Context, receiver hbase.Server) {
	_, _ = ask(ctx, z, func(conn *zookeeper.Conn) (bool, error) { // the session's end does it otherwise
		return true, conn.Delete(z.base()+"/rs/"+receiver.String(), -1)
	})
}

func (z *znodes) receivers(ctx context.Context) ([]string, error) {
	return ask(ctx, z, func(conn *zookeeper.Conn) ([]string, error) { return children(conn, z.base()+"/rs") })
}

// children takes a missing znode for an empty one.
func children(conn *zookeeper.Conn, name string) ([]string, error) {
	names, _, err := conn.Children(name)
	if errors.Is(err, zk.ErrNoNode) {
		return nil, nil
	}
	slices.Sort(names)
	return names, err
}

// lock has a session of its own, so that closing it frees the lock whatever became
// of the requests.
func (z *znodes) lock(ctx context.Context) (unlock func(), err error) {
	own := &znodes{config: z.config, hbase: z.hbase}
	for held := false; !held && err == nil; {
		held, err = ask(ctx, own, func(conn *zookeeper.Conn) (bool, error) {
			name := z.base() + "-lock"
			if err := membership.CreatePath(conn, path.Dir(name)); err != nil {
				return false, err
			}
			if _, err := conn.Create(name, nil, zk.FlagEphemeral, conn.ACL); !errors.Is(err, zk.ErrNodeExists) {
				return err == nil, err
			}
			return false, wait.Sleep(ctx, 50*time.Millisecond)
		})
	}

	if err != nil {
		own.close()
		return nil, fmt.Errorf("waiting for another ATTACH or DETACH: %w", err)
	}
	return own.close, nil
}
