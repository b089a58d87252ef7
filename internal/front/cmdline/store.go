package cmdline

import (
	"cmp"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/size"
)

// DefaultDir is the embedded store's folder when nothing names a store.
const DefaultDir = "./hibase-data"

// DefaultMemory is the default of each of the limits on memory.
const DefaultMemory = 64 * size.MiB

// Store is the flags that become hibase.Options.
type Store struct {
	flags                             *pflag.FlagSet
	options                           hibase.Options
	zooKeeper                         string
	localCache, cacheSize, sortMemory size.Bytes
	redisTLS, nodeTLS                 clientTLS
}

// AddStore declares the flags. The meaning of --cache-size and the default of
// --statement-timeout are the command's to give.
func AddStore(flags *pflag.FlagSet, cacheSizeUsage string, statementTimeout time.Duration) *Store {
	s := &Store{flags: flags, localCache: DefaultMemory}
	o := &s.options
	flags.SortFlags = false

	flags.StringVar(&o.Dir, "dir", "", "`PATH` of an embedded store (HIBASE_DIR; default "+DefaultDir+")")
	flags.StringVar(&s.zooKeeper, "zk", "", "ZooKeeper `HOSTS` of an HBase cluster, as HOST:PORT[,...] (HIBASE_ZK)")
	flags.StringVar(&o.HBaseParent, "hbase-parent", "", "HBase's parent `ZNODE` (HIBASE_HBASE_PARENT; default /hbase)")

	flags.BoolVar(&o.NoCache, "no-cache", false, "read indexes from the store, past every cache level")
	flags.BoolVar(&o.NoIndex, "no-index", false, "answer queries without indexes")
	flags.BoolVar(&o.Fresh, "fresh", false, "each query first waits for outside writers' edits up to now")
	flags.Var(&s.localCache, "local-cache", "memory for hot sets in this process; 0 turns that level off")
	flags.Var(&s.cacheSize, "cache-size", cacheSizeUsage)
	flags.Var(&s.sortMemory, "sort-memory", "memory that one sort or grouping may use (default 64MiB)")

	flags.DurationVar(&o.StatementTimeout, "statement-timeout", statementTimeout, "the longest that a statement may run; 0 is no limit (HIBASE_STATEMENT_TIMEOUT)")
	flags.DurationVar(&o.HBaseRetryFor, "hbase-retry-for", 0, "how long a call to HBase is retried (HIBASE_HBASE_RETRY_FOR; default: the statement's timeout, or 4m)")
	flags.DurationVar(&o.HBaseCallTimeout, "hbase-call-timeout", 0, "how long one attempt waits for HBase (HIBASE_HBASE_CALL_TIMEOUT; default 20s)")

	flags.StringVar(&o.Token, "token", "", "the `SECRET` that the servers ask for (HIBASE_TOKEN)")
	flags.StringVar(&o.ZooKeeperDigest, "zk-digest", "", "`USER:PASSWORD` for ZooKeeper (HIBASE_ZK_DIGEST)")
	flags.StringVar(&o.RedisUser, "redis-user", "", "the `NAME` of a Redis user other than the default (HIBASE_REDIS_USER)")
	flags.StringVar(&o.RedisPassword, "redis-password", "", "the `SECRET` that Redis asks for (HIBASE_REDIS_PASSWORD)")
	s.nodeTLS.add(flags, "node", "the cache nodes")
	s.redisTLS.add(flags, "redis", "Redis")
	flags.StringVar(&s.redisTLS.cert, "redis-cert", "", "PEM `FILE` of a client certificate for Redis")
	flags.StringVar(&s.redisTLS.key, "redis-key", "", "PEM `FILE` of that certificate's key")
	return s
}

// Named reports whether a flag or a variable says where the data is.
func (s *Store) Named() bool {
	return s.flags.Changed("dir") || s.flags.Changed("zk") || os.Getenv("HIBASE_DIR")+os.Getenv("HIBASE_ZK") != ""
}

// Options combines the flags with the environment; a flag beats a variable.
func (s *Store) Options() (o hibase.Options, err error) {
	o = s.options
	if o.Dir, o.ZooKeeper, err = s.location(); err != nil {
		return o, err
	}

	// Variables are read here, not made defaults, which help would print.
	for flag, field := range map[string]*string{
		"hbase-parent": &o.HBaseParent, "token": &o.Token, "zk-digest": &o.ZooKeeperDigest,
		"redis-user": &o.RedisUser, "redis-password": &o.RedisPassword,
	} {
		if !s.flags.Changed(flag) {
			*field = os.Getenv(variable(flag))
		}
	}

	if err := s.readTimeouts(&o); err != nil {
		return o, err
	}

	for flag, amount := range map[string]size.Bytes{"cache-size": s.cacheSize, "sort-memory": s.sortMemory} {
		if s.flags.Changed(flag) && amount == 0 {
			return o, Usagef("--%s must be above 0", flag)
		}
	}

	o.LocalCache = cmp.Or(int64(s.localCache), hibase.NoLocalCache)
	o.CacheSize = int64(s.cacheSize)
	o.SortMemory = int64(s.sortMemory)

	if o.RedisTLS, err = s.redisTLS.config(); err != nil {
		return o, err
	}
	o.NodeTLS, err = s.nodeTLS.config()
	return o, err
}

// variable returns the name of the environment variable that stands in for a flag.
func variable(flag string) string {
	return "HIBASE_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

func (s *Store) readTimeouts(o *hibase.Options) error {
	for flag, field := range map[string]*time.Duration{
		"statement-timeout": &o.StatementTimeout, "hbase-retry-for": &o.HBaseRetryFor, "hbase-call-timeout": &o.HBaseCallTimeout,
	} {
		if text := os.Getenv(variable(flag)); text != "" && !s.flags.Changed(flag) {
			duration, err := time.ParseDuration(text)
			if err != nil || duration < 0 {
				return Usagef("%s is %q, which is not a duration such as 500ms or 30s", variable(flag), text)
			}
			*field = duration
		}
		if *field < 0 {
			return Usagef("--%s cannot be negative", flag)
		}
	}
	return nil
}

func (s *Store) location() (dir string, zooKeeper []string, err error) {
	dir = s.options.Dir
	hosts := s.zooKeeper
	switch hasDir, hasHosts := s.flags.Changed("dir"), s.flags.Changed("zk"); {
	case hasDir && hasHosts:
		return "", nil, Usagef("--dir and --zk name two stores; give one")
	case (hasDir || hasHosts) && dir+hosts == "":
		return "", nil, Usagef("--dir or --zk is empty")
	case !hasDir && !hasHosts:
		dir = os.Getenv("HIBASE_DIR")
		hosts = os.Getenv("HIBASE_ZK")
		if dir != "" && hosts != "" {
			return "", nil, Usagef("HIBASE_DIR and HIBASE_ZK name two stores; choose with --dir or --zk")
		}
	}

	if hosts == "" {
		return cmp.Or(dir, DefaultDir), nil, nil
	}
	if zooKeeper = strings.Fields(strings.ReplaceAll(hosts, ",", " ")); len(zooKeeper) == 0 {
		return "", nil, Usagef("%q names no ZooKeeper host", hosts)
	}
	return "", zooKeeper, nil
}
