package bench

import (
	"cmp"
	"context"
	"path"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/assemble"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

// openInternals opens a client of the cluster whose parts the benchmark can reach, to
// time them alone and to write around them. It has no local level.
func openInternals(ctx context.Context, o hibase.Options) (*assemble.Database, error) {
	return assemble.OpenCluster(ctx, assemble.Cluster{
		HBase: hbase.Config{
			ZooKeeper: zookeeper.Config{Hosts: o.ZooKeeper, Digest: o.ZooKeeperDigest},
			Parent:    path.Join("/", cmp.Or(o.HBaseParent, "/hbase")),
			RetryFor:  o.HBaseRetryFor, CallTimeout: o.HBaseCallTimeout,
		},
		Redis: setstore.RedisAccess{Password: o.RedisPassword, TLS: o.RedisTLS},
		Nodes: noderpc.Access{Token: o.Token, TLS: o.NodeTLS},
	}, engine.Config{Logger: o.Logger})
}
