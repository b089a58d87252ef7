package hibase

import (
	"cmp"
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
	"github.com/hibase-db/hibase/internal/store/pebblestore"
)

// openEmbedded runs a ring of one node in this process, with memory for its Redis.
func (db *DB) openEmbedded(ctx context.Context) error {
	files, err := pebblestore.Open(db.options.Dir)
	if err != nil {
		return err
	}

	db.closers = append(db.closers, files.Close)
	var only *node.Node
	var setStores memorySetStores
	err = db.startEngine(ctx, engine.Config{
		Store: files, Alone: true, Registry: membership.NewMemory(),
		Connect: func(member membership.Member) cacheclient.Connection {
			return cacheclient.Connection{Node: only, SetStore: setStores.of(member.Incarnation), Close: func() {}}
		},
	})

	if err != nil {
		return err
	}

	only, err = node.Start(ctx, node.Config{
		Name: "embedded", Weight: 1, Policy: hotcache.Config{Capacity: cmp.Or(db.options.CacheSize, defaultCacheSize)},
		Store: files, Registry: db.engine.Registry, Indexes: db.engine.Maintainer(), Logger: db.options.Logger,
		OpenSetStore: func(_ context.Context, incarnation uint64) (setstore.Store, error) {
			return setStores.of(incarnation), nil
		},
	})
	if err != nil {
		return err
	}

	db.onClose(only.Close)
	db.onClose(inBackground(db.engine.Maintainer().Run))
	for !only.Serving() {
		if err := wait.Sleep(ctx, 100*time.Microsecond); err != nil {
			return err
		}
	}
	return nil
}

// memorySetStores gives each stay of the embedded node a shelf of its own.
type memorySetStores struct{ byStay sync.Map }

func (m *memorySetStores) of(incarnation uint64) *setstore.Memory {
	own, _ := m.byStay.LoadOrStore(incarnation, &setstore.Memory{})
	return own.(*setstore.Memory)
}

// inBackground starts a loop, and returns what ends it and waits for it.
func inBackground(loop func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() { loop(ctx) })
	return func() {
		cancel()
		done.Wait()
	}
}
