package hibase

import (
	"crypto/tls"
	"log/slog"
	"time"
)

// NoLocalCache, as [Options.LocalCache], turns the local level off.
const NoLocalCache = -1

const defaultCacheSize = 64 << 20

// Options says where the data is and how to reach it. Exactly one of Dir and
// ZooKeeper must be set.
type Options struct {
	// Dir is the folder of an embedded store, which is created if it is missing.
	// One process at a time can open it.
	Dir string
	// ZooKeeper lists the "host:port" addresses of an HBase cluster's ensemble.
	ZooKeeper []string
	// HBaseParent is HBase's zookeeper.znode.parent. The default is /hbase.
	HBaseParent string

	// ZooKeeperDigest is "user:password", for digest authentication.
	ZooKeeperDigest string
	// RedisUser, RedisPassword and RedisTLS apply to every node's Redis. Without a
	// user, the password is that of Redis's default user.
	RedisUser     string
	RedisPassword string
	RedisTLS      *tls.Config
	// Token and NodeTLS apply to every cache node.
	Token   string
	NodeTLS *tls.Config

	// NoCache reads indexes from the store, and NoIndex leaves them unused. Writes
	// keep both right all the same.
	NoCache, NoIndex bool
	// Fresh applies [WithFresh] to every statement.
	Fresh bool

	// LocalCache is the most bytes of hot sets to lease into this process. Zero is
	// 64 MiB, and [NoLocalCache] none.
	LocalCache int64
	// CacheSize is the most bytes in an embedded store's cache. Zero is 64 MiB.
	CacheSize int64
	// SortMemory is the most bytes that one query may hold to sort or group. Zero
	// is 64 MiB.
	SortMemory int64

	// StatementTimeout bounds each statement, from its text to its last row, as a
	// deadline on its context would; zero is no limit. It bounds CREATE INDEX too,
	// but not [DB.Load], [DB.Build] or [DB.Verify].
	StatementTimeout time.Duration
	// HBaseRetryFor is how long a call to HBase goes on retrying. Zero is until the
	// statement's deadline, or without one, four minutes: longer than HBase takes by
	// default to recover from a crash.
	HBaseRetryFor time.Duration
	// HBaseCallTimeout is how long one attempt waits for its answer. Zero is 20 seconds,
	// or a third of HBaseRetryFor if that is less, but at least a second.
	HBaseCallTimeout time.Duration

	// Logger hears of faults that no call returns. Nil discards them.
	Logger *slog.Logger
	// OnBuild, if set, follows the builds that CREATE INDEX runs.
	OnBuild func(BuildProgress)
}
