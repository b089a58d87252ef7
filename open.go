package hibase

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/feed"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

var (
	// ErrInvalid is in every error that a statement or its data caused, as opposed
	// to a service. Trying again will not help.
	ErrInvalid = fault.ErrInvalid
	// ErrClosed is returned by calls on a closed [DB].
	ErrClosed = errors.New("the database is closed")
)

// DB is an open database. It is safe for concurrent use, and a program needs one.
type DB struct {
	options Options
	engine  *engine.Engine
	// feed is nil for an embedded store.
	feed *feed.Feed

	closed atomic.Bool
	mu     sync.Mutex
	// closers undo Open and StartNode, and run last to first.
	closers []func() error
}

// Open opens an embedded store, or connects to a cluster. A service that does not
// answer is named within ten seconds.
func Open(ctx context.Context, options Options) (*DB, error) {
	switch {
	case (options.Dir == "") == (len(options.ZooKeeper) == 0):
		return nil, fault.Invalidf("exactly one of Options.Dir and Options.ZooKeeper must be set")
	case options.CacheSize < 0 || options.SortMemory < 0:
		return nil, fault.Invalidf("Options.CacheSize and Options.SortMemory cannot be negative")
	}

	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	options.HBaseParent = path.Join("/", cmp.Or(options.HBaseParent, "/hbase"))
	db := &DB{options: options}
	open := db.openCluster
	if options.Dir != "" {
		open = db.openEmbedded
	}
	if err := open(ctx); err != nil {
		return nil, errors.Join(err, db.Close())
	}

	return db, nil
}

// Close stops the DB's nodes, gives back its leases and frees what it holds. A
// program that exits without it delays writes to its hottest sets by a second.
func (db *DB) Close() (err error) {
	db.closed.Store(true)
	db.mu.Lock()
	defer db.mu.Unlock()
	for _, closer := range slices.Backward(db.closers) {
		err = errors.Join(err, closer())
	}
	db.closers = nil
	return err
}

// onClose has Close call closer, or calls it now if that is too late.
func (db *DB) onClose(closer func()) {
	db.mu.Lock()
	defer db.mu.Unlock()

	if db.closed.Load() {
		closer()
		return
	}

	db.closers = append(db.closers, func() error {
		closer()
		return nil
	})
}

func (db *DB) usable() error {
	if db.closed.Load() {
		return ErrClosed
	}
	return nil
}

// startEngine completes a configuration from the options.
func (db *DB) startEngine(ctx context.Context, config engine.Config) (err error) {
	o := db.options
	config.LocalBytes = max(cmp.Or(o.LocalCache, defaultCacheSize), 0)
	config.NoCache, config.NoIndex, config.Fresh, config.SortMemory, config.Logger = o.NoCache, o.NoIndex, o.Fresh, o.SortMemory, o.Logger
	if o.OnBuild != nil {
		config.OnBuild = func(index string, p builder.Progress) { o.OnBuild(buildProgress(index, p)) }
	}
	if db.engine, err = engine.Open(ctx, config); err == nil {
		db.onClose(db.engine.Close)
	}

	return err
}

func (db *DB) openCluster(ctx context.Context) error {
	client, err := hbase.Open(ctx, hbase.Config{ZooKeeper: db.zooKeeper(0), Parent: db.options.HBaseParent})
	if err != nil {
		return err
	}

	db.closers = append(db.closers, client.Close)
	registry, err := db.openRegistry(ctx, 0)
	if err != nil {
		return err
	}

	db.onClose(registry.Close)
	if err := db.startEngine(ctx, engine.Config{Store: client, Registry: registry, Connect: db.connect}); err != nil {
		return err
	}
	db.openFeed(client)
	return nil
}

func (db *DB) zooKeeper(sessionTimeout time.Duration) zookeeper.Config {
	return zookeeper.Config{Hosts: db.options.ZooKeeper, Digest: db.options.ZooKeeperDigest, SessionTimeout: sessionTimeout}
}

// znode returns the path of one of HiBase's own znodes for this HBase.
func (db *DB) znode(name string) string { return path.Join("/hibase", db.options.HBaseParent, name) }

func (db *DB) openRegistry(ctx context.Context, sessionTimeout time.Duration) (*membership.ZooKeeper, error) {
	return membership.OpenZooKeeper(ctx, db.zooKeeper(sessionTimeout), db.znode("nodes"))
}

func (db *DB) redisAccess() setstore.RedisAccess {
	return setstore.RedisAccess{Password: db.options.RedisPassword, TLS: db.options.RedisTLS}
}

func (db *DB) connect(member membership.Member) cacheclient.Connection {
	node := noderpc.NewClient(member.Name, noderpc.Access{Token: db.options.Token, TLS: db.options.NodeTLS})
	redis := setstore.ReadRedis(db.redisAccess(), member.Redis, member.RedisRun, member.Incarnation)
	return cacheclient.Connection{Node: node, SetStore: redis, Close: func() {
		node.Close()
		redis.Close()
	}}
}
