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

	"github.com/hibase-db/hibase/builder"
	"github.com/hibase-db/hibase/index"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/assemble"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

var (
	// ErrInvalid is in every error that a statement or its data caused, as opposed
	// to a service. Trying again will not help.
	ErrInvalid = fault.ErrInvalid
	// ErrUnknownOutcome is in the error of a write that may have happened, or may yet:
	// entirely or not at all for each row. Read the rows before trying it again, unless
	// doing it twice is harmless. A write that timed out or was cancelled can have it
	// too, so test for it first.
	ErrUnknownOutcome = index.ErrUnknownOutcome
	// ErrClosed is returned by calls on a closed [DB].
	ErrClosed = errors.New("the database is closed")
)

// DB is an open database. It is safe for concurrent use, and a program needs one.
type DB struct {
	options Options
	engine  *assemble.Database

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
	case min(options.StatementTimeout, options.HBaseRetryFor, options.HBaseCallTimeout) < 0:
		return nil, fault.Invalidf("Options.StatementTimeout, HBaseRetryFor and HBaseCallTimeout cannot be negative")
	}

	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	options.HBaseParent = path.Join("/", cmp.Or(options.HBaseParent, "/hbase"))

	opened, err := options.open(ctx)
	if err != nil {
		return nil, err
	}
	return &DB{options: options, engine: opened, closers: []func() error{opened.Close}}, nil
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

func (o Options) open(ctx context.Context) (*assemble.Database, error) {
	config := engine.Config{
		LocalBytes: max(cmp.Or(o.LocalCache, defaultCacheSize), 0),
		NoCache:    o.NoCache, NoIndex: o.NoIndex, Fresh: o.Fresh, SortMemory: o.SortMemory, Logger: o.Logger,
	}
	if o.OnBuild != nil {
		config.OnBuild = func(index string, p builder.Progress) { o.OnBuild(buildProgress(index, p)) }
	}

	if o.Dir != "" {
		return assemble.OpenEmbedded(ctx, o.Dir, cmp.Or(o.CacheSize, defaultCacheSize), config)
	}
	return assemble.OpenCluster(ctx, o.cluster(), config)
}

func (o Options) cluster() assemble.Cluster {
	return assemble.Cluster{
		HBase: hbase.Config{
			ZooKeeper: zookeeper.Config{Hosts: o.ZooKeeper, Digest: o.ZooKeeperDigest}, Parent: o.HBaseParent,
			RetryFor: o.HBaseRetryFor, CallTimeout: o.HBaseCallTimeout,
		},
		Redis: setstore.RedisAccess{User: o.RedisUser, Password: o.RedisPassword, TLS: o.RedisTLS},
		Nodes: noderpc.Access{Token: o.Token, TLS: o.NodeTLS},
	}
}
