package feed

import (
	"context"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

// HBase is what the feed needs of *hbase.Client.
type HBase interface {
	store.Store
	MutateWith(ctx context.Context, mutations []store.Mutation, options hbase.WriteOptions) ([]store.Outcome, error)
	PutAt(ctx context.Context, address string, put store.Mutation) error
	AwaitVisible(ctx context.Context, table string, key, encodedRegion []byte, sequence uint64) error

	Servers(ctx context.Context) ([]hbase.Server, error)
	Regions(ctx context.Context, table string) ([]hbase.Region, error)
	RegionAges(ctx context.Context, table string) (oldest, newest uint64, err error)
	TableState(ctx context.Context, table string) (hbase.TableState, error)
	SkipsWAL(ctx context.Context, table string) (bool, error)
	Move(ctx context.Context, table string, key []byte, to hbase.Server) error
	Split(ctx context.Context, table string, key []byte) error

	ReplicationScope(ctx context.Context, table, family string) (int, error)
	SetReplicationScope(ctx context.Context, table, family string, scope int) error
	ListReplicationPeers(ctx context.Context) ([]hbase.Peer, error)
	PeersShipping(ctx context.Context, table, family string) ([]string, error)
	AddReplicationPeer(ctx context.Context, p hbase.Peer) error
	UpdateReplicationPeer(ctx context.Context, p hbase.Peer) error
	RemoveReplicationPeer(ctx context.Context, id string) error
}

// coordinator is what the feed keeps in ZooKeeper, and reads of HBase's state there.
type coordinator interface {
	// base is the znode under which the feed poses as a cluster.
	base() string
	// clusterKey prepares that znode, and returns how HBase is to find it.
	clusterKey(ctx context.Context) (string, error)
	lock(ctx context.Context) (unlock func(), err error)
	// register lists a receiver until the session ends, unless it is listed.
	register(ctx context.Context, receiver hbase.Server) error
	unregister(ctx context.Context, receiver hbase.Server)
	receivers(ctx context.Context) ([]string, error)
	queues(ctx context.Context) ([]queue, error)
	close()
}

// Feed is one process's view of the feed. It is safe for concurrent use.
type Feed struct {
	hbase   HBase
	catalog *catalog.Catalog
	zoo     coordinator

	mu sync.Mutex
	// sound holds when each table's setup was last found right; ID 0 is the peer's.
	sound map[uint64]time.Time
}

// New returns the feed of the HBase under a parent znode. It opens a ZooKeeper
// session only once it needs one.
func New(client HBase, c *catalog.Catalog, config zookeeper.Config, parent string) *Feed {
	return newFeed(client, c, &znodes{config: config, hbase: path.Join("/", parent)})
}

func newFeed(client HBase, c *catalog.Catalog, zoo coordinator) *Feed {
	return &Feed{hbase: client, catalog: c, zoo: zoo, sound: map[uint64]time.Time{}}
}

// Close ends the feed's session.
func (f *Feed) Close() { f.zoo.close() }

// followed returns the tables that have a feed.
func followed(s *catalog.Snapshot) []*schema.Table {
	return slices.DeleteFunc(slices.Clone(s.Tables), func(t *schema.Table) bool { return t.Attached == nil || !t.Attached.Feed })
}
