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

// ZooKeeper keeps each member in an ephemeral znode, under one parent.
type ZooKeeper struct {
	*Tracker
	znodes *znodes
	stop   context.CancelFunc
	done   sync.WaitGroup
}

// OpenZooKeeper follows the members under a parent znode, which it creates.
func OpenZooKeeper(ctx context.Context, config zookeeper.Config, parent string) (*ZooKeeper, error) {
	conn, err := zookeeper.Dial(ctx, config)
	if err != nil {
		return nil, err
	}

	ensemble := &znodes{config: config, conn: conn, parent: parent}
	first, err := ensemble.List(ctx, false)
	if err != nil {
		conn.Close()
		return nil, err
	}

	background, stop := context.WithCancel(context.Background())
	z := &ZooKeeper{Tracker: Track(ensemble, first), znodes: ensemble, stop: stop}
	z.done.Go(func() { z.watch(background) })
	return z, nil
}

// Close implements Registry.
func (z *ZooKeeper) Close() {
	z.stop()
	z.znodes.conn.Close()
	z.done.Wait()
}

func (z *ZooKeeper) watch(ctx context.Context) {
	var changed <-chan zk.Event
	for failures := 0; ctx.Err() == nil; {
		// The watch is set before the read, so that no change falls between them.
		var err error
		if changed == nil {
			changed, err = z.znodes.watch(ctx)
		}
		if errors.Join(err, z.Refresh(ctx)) != nil {
			_ = wait.Sleep(ctx, wait.Backoff(failures+4, 500*time.Millisecond))
			failures++
			continue
		}
		failures = 0

		select {
		case <-changed:
			changed = nil
		case <-z.znodes.conn.Events: // a watch does not notice a server that has gone back in time
		case <-ctx.Done():
		}
	}
}

// znodes is the Ensemble. A ring is named after the making of its parent znode, and
// is mature once the parent holds that name.
type znodes struct {
	config zookeeper.Config
	conn   *zookeeper.Conn
	parent string
	// last saves reading what cannot have changed.
	last atomic.Pointer[Listing]
}

// znode is a member's data.
type znode struct {
	Member
	Ack int64 `json:"ack"`
}

func (z *znodes) watch(ctx context.Context) (<-chan zk.Event, error) {
	return zookeeper.Await(ctx, z.config, func() (<-chan zk.Event, error) {
		_, _, changed, err := z.conn.ChildrenW(z.parent)
		return changed, err
	})
}

// List implements Ensemble.
func (z *znodes) List(ctx context.Context, proof bool) (Listing, error) {
	return zookeeper.Await(ctx, z.config, func() (Listing, error) {
		for ctx.Err() == nil {
			listing, err := z.list(proof)
			if !errors.Is(err, zk.ErrNoNode) {
				return listing, err
			}

			// A member left meanwhile, or there is no parent.
			if err := CreatePath(z.conn, z.parent); err != nil {
				return Listing{}, err
			}
		}
		return Listing{}, ctx.Err()
	})
}

func (z *znodes) list(proof bool) (listing Listing, err error) {
	// Without one of these, a follower may answer from the past.
	if proof {
		err = checkByQuorum(z.conn, z.parent)
	} else {
		_, err = z.conn.Sync(z.parent)
	}
	if err != nil {
		return listing, err
	}

	names, stat, err := z.conn.Children(z.parent)
	if err != nil {
		return listing, err
	}

	// A member never changes, and a ring stays mature.
	listing = Listing{Ring: RingID(fmt.Sprintf("%x-%x", stat.Ctime, stat.Czxid)), Zxid: stat.Pzxid}
	if last := z.last.Load(); last != nil && last.Ring == listing.Ring {
		if last.Zxid == listing.Zxid {
			return *last, nil
		}
		listing.Mature = last.Mature
	}

	if !listing.Mature && stat.DataLength > 0 {
		mark, _, err := z.conn.Get(z.parent)
		if err != nil {
			return listing, err
		}
		listing.Mature = RingID(mark) == listing.Ring
	}

	slices.Sort(names)
	for _, name := range names {
		data, err := readZnode(z.conn, path.Join(z.parent, name))
		if err != nil {
			return listing, err
		}
		listing.Members = append(listing.Members, data.Member)
	}

	z.last.Store(&listing)
	return listing, nil
}

// checkByQuorum checks that a znode exists, in a transaction. That is a write, which
// only a leader with a quorum can commit, and yet changes nothing and fires no watch.
func checkByQuorum(conn *zookeeper.Conn, path string) error {
	_, err := conn.Multi(&zk.CheckVersionRequest{Path: path, Version: -1})
	return err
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

// MarkMature implements Ensemble.
func (z *znodes) MarkMature(ctx context.Context, ring RingID) error {
	_, err := zookeeper.Await(ctx, z.config, func() (*zk.Stat, error) { return z.conn.Set(z.parent, []byte(ring), -1) })
	return err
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

func (z *znodes) pathOf(m Member) string {
	return path.Join(z.parent, strconv.FormatUint(m.Incarnation, 16))
}
