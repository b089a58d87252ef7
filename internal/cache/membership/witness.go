package membership

import (
	"context"
	"errors"
	"path"

	"github.com/go-zookeeper/zk"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

// The catalog's witness (see catalog.Witness) is one znode beside the members'
// parent. It shares the registry's session, as ZooKeeper limits those of a machine.

func (z *ZooKeeper) witnessPath() string { return path.Join(path.Dir(z.znodes.parent), "catalog") }

// Announce implements catalog.Witness.
func (z *ZooKeeper) Announce(ctx context.Context, token string) error {
	_, err := zookeeper.Await(ctx, z.znodes.config, func() (string, error) {
		name := z.witnessPath()
		if _, err := z.znodes.conn.Set(name, []byte(token), -1); !errors.Is(err, zk.ErrNoNode) {
			return name, err
		}

		if err := CreatePath(z.znodes.conn, path.Dir(name)); err != nil {
			return name, err
		}
		return z.znodes.conn.Create(name, []byte(token), 0, z.znodes.conn.ACL)
	})
	return err
}

// Confirm implements catalog.Witness.
func (z *ZooKeeper) Confirm(ctx context.Context) (string, error) {
	return z.readWitness(ctx, func() ([]byte, error) {
		// A server that has lost its quorum still answers reads, and syncs. A
		// transaction needs the quorum, and the session's next read comes after it.
		session := z.znodes.conn.SessionID()
		if err := checkByQuorum(z.znodes.conn, z.witnessPath()); err != nil {
			return nil, err
		}

		token, _, err := z.znodes.conn.Get(z.witnessPath())
		if err == nil && z.znodes.conn.SessionID() != session {
			err = ErrExpired
		}
		return token, err
	})
}

// Peek implements catalog.Witness.
func (z *ZooKeeper) Peek(ctx context.Context) (string, error) {
	return z.readWitness(ctx, func() ([]byte, error) {
		token, _, err := z.znodes.conn.Get(z.witnessPath())
		return token, err
	})
}

// readWitness takes a missing znode for an empty one.
func (z *ZooKeeper) readWitness(ctx context.Context, read func() ([]byte, error)) (string, error) {
	token, err := zookeeper.Await(ctx, z.znodes.config, read)
	if errors.Is(err, zk.ErrNoNode) {
		return "", nil
	}
	return string(token), err
}
