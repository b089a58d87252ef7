package assemble

import (
	"context"
	"sync"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/chores"
	"github.com/hibase-db/hibase/internal/store/pebblestore"
)

// OpenEmbedded opens the store in a folder, and runs a ring of one node in this process,
// with cacheSize bytes of memory for its Redis. It fills in the config's services.
func OpenEmbedded(ctx context.Context, dir string, cacheSize int64, config engine.Config) (*Database, error) {
	d := &Database{}
	return d.unless(d.openEmbedded(ctx, dir, cacheSize, config))
}

func (d *Database) openEmbedded(ctx context.Context, dir string, cacheSize int64, config engine.Config) error {
	files, err := pebblestore.Open(dir)
	if err != nil {
		return err
	}
	d.closers = append(d.closers, files.Close)

	var only *Node
	var setStores memorySetStores
	started := make(chan struct{})
	config.Store = files
	config.Alone = true
	config.Registry = membership.NewMemory()
	config.Connect = func(member membership.Member) cacheclient.Connection {
		<-started // the node can be on the ring before StartNode has returned it
		return cacheclient.Connection{Node: only.Node, SetStore: setStores.of(member.Incarnation), Close: func() {}}
	}
	var floor chores.VersionFloor
	if config.Clock == nil {
		config.Clock = time.Now
	}
	config.Clock = floor.Above(config.Clock)

	if err := d.open(ctx, config); err != nil {
		return err
	}
	if err := floor.Load(ctx, files); err != nil {
		return err
	}

	purger := &chores.Purger{Store: files, Floor: &floor, Writer: d.Writer, Definitions: d.Definitions, Logger: d.Logger}
	purger.Track()
	d.onClose(inBackground(purger.Run))

	only, err = d.StartNode(ctx, node.Config{
		Name: "embedded", Weight: 1, Policy: hotcache.Config{Capacity: cacheSize},
		OpenSetStore: func(_ context.Context, incarnation uint64) (setstore.Store, error) {
			return setStores.of(incarnation), nil
		},
	})
	if err != nil {
		return err
	}
	close(started)
	d.onClose(only.Close)

	for !only.Serving() {
		if err := wait.Sleep(ctx, 100*time.Microsecond); err != nil {
			return err
		}
	}
	return nil
}

// memorySetStores gives each incarnation of the embedded node a set store of its own.
type memorySetStores struct{ byIncarnation sync.Map }

func (m *memorySetStores) of(incarnation uint64) *setstore.Memory {
	own, _ := m.byIncarnation.LoadOrStore(incarnation, &setstore.Memory{})
	return own.(*setstore.Memory)
}
