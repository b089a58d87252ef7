package membership

import (
	"context"
	"errors"
	"path"

	"github.com/go-zookeeper/zk"
)

// The catalog's witness (see catalog.Witness) is one znode beside the members'
// parent. It shares the registry's session, as ZooKeeper limits those of a machine.

func (z *ZooKeeper) witnessPath() string { return path.Join(path.Dir(z.parent), "catalog") }

// Announce implements catalog.Witness.
func (z *ZooKeeper) Announce(ctx context.Context, token string) error {
	return z.call(ctx, func() error {
		name := z.witnessPath()
		_, err := z.conn.Set(name, []byte(token), -1)
		if !errors.Is(err, zk.ErrNoNode) {
			return err
		}

		if err := CreatePath(z.conn, path.Dir(name)); err != nil {
			return err
		}
		_, err = z.conn.Create(name, []byte(token), 0, z.conn.ACL)
		return err
	})
}

// Confirm implements catalog.Witness.
func (z *ZooKeeper) Confirm(ctx context.Context) (string, error) {
	return z.readWitness(ctx, func() ([]byte, error) {
		// A server that has lost its quorum still answers reads, and syncs. A
		// transaction needs the quorum, and the session's next read comes after it.
		session := z.conn.SessionID()
		if _, err := z.conn.Multi(&zk.CheckVersionRequest{Path: z.witnessPath(), Version: -1}); err != nil {
			return nil, err
		}

		token, _, err := z.conn.Get(z.witnessPath())
		if err == nil && z.conn.SessionID() != session {
			err = ErrExpired
		}
		return token, err
	})
}

// Peek implements catalog.Witness.
func (z *ZooKeeper) Peek(ctx context.Context) (string, error) {
	return z.readWitness(ctx, func() ([]byte, error) {
		token, _, err := z.conn.Get(z.witnessPath())
		return token, err
	})
}

// readWitness takes a missing znode for an empty one.
func (z *ZooKeeper) readWitness(ctx context.Context, read func() ([]byte, error)) (string, error) {
	var token []byte
	err := z.call(ctx, func() (err error) {
		if token, err = read(); errors.Is(err, zk.ErrNoNode) {
			return nil
		}
		return err
	})
	if err != nil {
		return "", err
	}
	return string(token), nil
}
