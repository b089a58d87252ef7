package membership

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

// ZooKeeper keeps each member in an ephemeral znode. The epoch is the ID of the
// transaction that last added or removed one.
type ZooKeeper struct {
	Latest
	config zookeeper.Config
	conn   *zookeeper.Conn
	parent string
	stop   context.CancelFunc
	done   sync.WaitGroup
}

// znode is a member's data.
type znode struct {
	Member
	Ack int64 `json:"ack"`
}

// OpenZooKeeper follows the members under a parent znode, which it creates.
func OpenZooKeeper(ctx context.Context, config zookeeper.Config, parent string) (*ZooKeeper, error) {
	conn, err := zookeeper.Dial(ctx, config)
	if err != nil {
		return nil, err
	}

	z := &ZooKeeper{config: config, conn: conn, parent: parent}
	if _, err := z.Read(ctx); err != nil {
		conn.Close()
		return nil, err
	}

	background, stop := context.WithCancel(context.Background())
	z.stop = stop
	z.done.Go(func() { z.watch(background) })
	return z, nil
}

// Close implements Registry.
func (z *ZooKeeper) Close() {
	z.stop()
	z.conn.Close()
	z.done.Wait()
}

func (z *ZooKeeper) watch(ctx context.Context) {
	for failures := 0; ctx.Err() == nil; {
		// The watch is set before the read, so that no change falls between them.
		var changed <-chan zk.Event
		err := z.call(ctx, func() (err error) {
			_, _, changed, err = z.conn.ChildrenW(z.parent)
			return err
		})

		if _, readErr := z.Read(ctx); err != nil || readErr != nil {
			_ = wait.Sleep(ctx, wait.Backoff(failures+4, 500*time.Millisecond))
			failures++
			continue
		}

		failures = 0
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

// call stops waiting for a request when ctx ends, which go-zookeeper cannot.
// Results may be read only if it returns nil.
func (z *ZooKeeper) call(ctx context.Context, request func() error) error {
	result := make(chan error, 1)
	go func() { result <- request() }()
	var err error
	select {
	case err = <-result:
	case <-ctx.Done():
		err = ctx.Err()
	}

	if err != nil {
		return fmt.Errorf("ZooKeeper at %s: %w", z.config, err)
	}
	return nil
}

// Read implements Registry.
func (z *ZooKeeper) Read(ctx context.Context) (*View, error) {
	for {
		err := z.call(ctx, z.read)
		if err == nil {
			return z.Last(), nil
		}
		if !errors.Is(err, zk.ErrNoNode) { // else a member left meanwhile, or the parent was just made
			return nil, err
		}
	}
}

func (z *ZooKeeper) read() error {
	// Without a sync, a follower may answer from the past.
	if _, err := z.conn.Sync(z.parent); err != nil {
		return err
	}

	names, stat, err := z.conn.Children(z.parent)
	if errors.Is(err, zk.ErrNoNode) {
		if err := CreatePath(z.conn, z.parent); err != nil {
			return err
		}
	}
	if err != nil {
		return err
	}

	// A member never changes, so a known epoch needs no more reads.
	if last := z.Last(); last != nil && last.Epoch >= stat.Pzxid {
		return nil
	}

	slices.Sort(names)
	members := make([]Member, len(names))
	for i, name := range names {
		data, err := readZnode(z.conn, path.Join(z.parent, name))
		if err != nil {
			return err
		}
		members[i] = data.Member
	}
	z.Offer(stat.Pzxid, members)
	return nil
}

func readZnode(conn *zookeeper.Conn, path string) (data znode, err error) {
	raw, _, err := conn.Get(path)
	if err != nil {
		return data, err
	}
	if err := json.Unmarshal(raw, &data); err != nil {
		return data, fmt.Errorf("%s is not a HiBase node: %w", path, err)
	}
	return data, nil
}

// CreatePath creates a persistent znode and its parents, where they are missing.
func CreatePath(conn *zookeeper.Conn, name string) error {
	if name == "/" {
		return nil
	}
	if exists, _, err := conn.Exists(name); exists || err != nil {
		return err
	}
	if err := CreatePath(conn, path.Dir(name)); err != nil {
		return err
	}
	if _, err := conn.Create(name, nil, 0, conn.ACL); !errors.Is(err, zk.ErrNodeExists) {
		return err
	}
	return nil
}

func (z *ZooKeeper) pathOf(m Member) string {
	return path.Join(z.parent, strconv.FormatUint(m.Incarnation, 16))
}

// Join implements Registry. The member gets a connection of its own, so that
// closing it ends the incarnation and nothing else.
func (z *ZooKeeper) Join(ctx context.Context, m Member) (Session, error) {
	conn, err := zookeeper.Dial(ctx, z.config)
	if err != nil {
		return nil, err
	}

	s := &zooSession{registry: z, conn: conn, member: m}
	err = z.call(ctx, func() error {
		_, err := conn.Create(z.pathOf(m), s.data(0), zk.FlagEphemeral, conn.ACL)
		return err
	})
	if err != nil {
		conn.Close()
		return nil, err
	}
	return s, nil
}

type zooSession struct {
	registry *ZooKeeper
	conn     *zookeeper.Conn
	member   Member
	left     atomic.Bool
}

func (s *zooSession) data(ack int64) []byte {
	data, _ := json.Marshal(znode{s.member, ack}) // strings and finite numbers cannot fail
	return data
}

func (s *zooSession) Timeout() time.Duration { return s.conn.SessionTimeout() }

func (s *zooSession) Leave() {
	s.left.Store(true)
	s.conn.Close()
}

func (s *zooSession) Prove(ctx context.Context) error {
	if s.left.Load() {
		return ErrExpired
	}

	own := s.registry.pathOf(s.member)
	return s.registry.call(ctx, func() error {
		if _, err := s.conn.Sync(own); err != nil {
			return err
		}
		exists, stat, err := s.conn.Exists(own)
		if err == nil && (!exists || stat.EphemeralOwner != s.conn.SessionID()) {
			return ErrExpired
		}
		return err
	})
}

func (s *zooSession) Ack(ctx context.Context, epoch int64) error {
	return s.registry.call(ctx, func() error {
		_, err := s.conn.Set(s.registry.pathOf(s.member), s.data(epoch), -1)
		return err
	})
}

func (s *zooSession) Agreed(ctx context.Context, v *View) (bool, error) {
	behind := false
	err := s.registry.call(ctx, func() error {
		for _, m := range v.Members {
			data, err := readZnode(s.conn, s.registry.pathOf(m))
			behind = data.Ack != v.Epoch
			if behind || err != nil {
				return err
			}
		}
		return nil
	})
	return err == nil && !behind, err
}
