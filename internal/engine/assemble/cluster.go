package assemble

import (
	"context"
	"path"
	"time"

	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/feed"
	"github.com/hibase-db/hibase/internal/store/hbase"
)

// openTimeout leaves an opening that fails time to close, within its ten seconds.
const openTimeout = 8500 * time.Millisecond

// Cluster says how to reach a cluster's services.
type Cluster struct {
	// HBase also names the ZooKeeper that holds the ring. Its Parent must be set.
	HBase hbase.Config
	Redis setstore.RedisAccess
	Nodes noderpc.Access
}

// OpenCluster connects to a cluster. It fills in the config's services.
func OpenCluster(ctx context.Context, cluster Cluster, config engine.Config) (*Database, error) {
	d := &Database{answerBy: time.Now().Add(openTimeout)}
	return d.unless(d.openCluster(ctx, cluster, config))
}

func (d *Database) openCluster(ctx context.Context, cluster Cluster, config engine.Config) error {
	client, err := hbase.Open(ctx, cluster.HBase)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, client.Close)

	registry, err := cluster.OpenRegistry(ctx, 0)
	if err != nil {
		return err
	}
	d.onClose(registry.Close)

	config.Store = client
	config.Registry = registry
	config.Connect = cluster.connect
	if err := d.open(ctx, config); err != nil {
		return err
	}

	d.Feed = feed.New(client, d.Catalog, cluster.HBase.ZooKeeper, cluster.HBase.Parent)
	d.Definitions.Feed = d.Feed
	d.onClose(d.Feed.Close)
	return nil
}

// OpenRegistry opens the ring in a ZooKeeper session of its own. A timeout of zero
// is the default.
func (c Cluster) OpenRegistry(ctx context.Context, sessionTimeout time.Duration) (*membership.ZooKeeper, error) {
	session := c.HBase.ZooKeeper
	session.SessionTimeout = sessionTimeout
	return membership.OpenZooKeeper(ctx, session, path.Join("/hibase", c.HBase.Parent, "nodes"))
}

func (c Cluster) connect(member membership.Member) cacheclient.Connection {
	node := noderpc.NewClient(member.Name, c.Nodes)
	redis := setstore.ReadRedis(c.Redis, member.Redis, member.RedisRun, member.Incarnation)
	return cacheclient.Connection{Node: node, SetStore: redis, Close: func() {
		node.Close()
		redis.Close()
	}}
}
