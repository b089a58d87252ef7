package membership

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

// ephemeral is a member's Presence in ZooKeeper. It has a connection of its own, so
// that closing it ends the incarnation and nothing else.
type ephemeral struct {
	znodes *znodes
	conn   *zookeeper.Conn
	member Member
	// sessionID owns the znode. The connection gets another if this one expires.
	sessionID int64
	left      atomic.Bool

	mu     sync.Mutex
	expiry expiry
}

// Join implements Ensemble.
func (z *znodes) Join(ctx context.Context, m Member) (Presence, error) {
	// It is the leader that opens a session.
	e := &ephemeral{znodes: z, member: m, expiry: expiry{heard: time.Now()}}
	conn, err := zookeeper.Dial(ctx, z.config)
	if err != nil {
		return nil, err
	}
	e.conn = conn
	e.sessionID = conn.SessionID()

	_, err = zookeeper.Await(ctx, z.config, func() (string, error) { return conn.Create(z.pathOf(m), e.data(0), zk.FlagEphemeral, conn.ACL) })
	if err != nil {
		conn.Close()
		return nil, err
	}
	return e, nil
}

func (e *ephemeral) data(ack int64) []byte {
	data, _ := json.Marshal(znode{e.member, ack}) // strings and finite numbers cannot fail
	return data
}

func (e *ephemeral) Timeout() time.Duration { return e.conn.SessionTimeout() }

func (e *ephemeral) Leave() {
	e.left.Store(true)
	e.conn.Close()
}

// Prove takes one write if it is called often, and after a silence two, some way apart.
func (e *ephemeral) Prove(ctx context.Context) error {
	asked := time.Now()
	for {
		sent := time.Now()
		if err := e.write(ctx); err != nil {
			return err
		}

		timeout := e.Timeout()
		e.mu.Lock()
		e.expiry.wrote(roundTrip{sent, time.Now()}, timeout)
		proved := e.expiry.proves(asked, timeout)
		again := e.expiry.nextConfirmation(timeout)
		e.mu.Unlock()

		if proved {
			return nil
		}
		if err := wait.Sleep(ctx, time.Until(again)); err != nil {
			return err
		}
	}
}

func (e *ephemeral) write(ctx context.Context) error {
	_, err := zookeeper.Await(ctx, e.znodes.config, func() (bool, error) { return true, checkByQuorum(e.conn, e.znodes.pathOf(e.member)) })
	if errors.Is(err, zk.ErrNoNode) || e.left.Load() || e.conn.SessionID() != e.sessionID {
		return ErrExpired
	}
	return err
}

func (e *ephemeral) Ack(ctx context.Context, zxid int64) error {
	_, err := zookeeper.Await(ctx, e.znodes.config, func() (*zk.Stat, error) { return e.conn.Set(e.znodes.pathOf(e.member), e.data(zxid), -1) })
	return err
}

func (e *ephemeral) AnyAck(ctx context.Context, members []Member, matches func(zxid int64) bool) (bool, error) {
	return zookeeper.Await(ctx, e.znodes.config, func() (bool, error) {
		for _, m := range members {
			data, err := readZnode(e.conn, e.znodes.pathOf(m))
			if err != nil && !errors.Is(err, zk.ErrNoNode) {
				return false, err
			}
			if matches(data.Ack) {
				return true, nil
			}
		}
		return false, nil
	})
}
