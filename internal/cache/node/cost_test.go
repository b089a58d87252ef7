package node_test

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"testing"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// elsewhere is a set store whose sets take none of this process's heap.
type elsewhere struct{ *setstore.Memory }

func (elsewhere) Apply(context.Context, []setstore.Change) error { return nil }

// smallRows gives every row the same 40 bytes.
type smallRows struct{}

func (smallRows) LoadRows(_ context.Context, ids []string) (blocks []sets.Packed, _ error) {
	for _, id := range ids {
		blocks = append(blocks, sets.RowBlock(id, make([]byte, 40)))
	}
	return blocks, nil
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // the first leaves what pools hold
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestRowAtRestCostsNoMoreThanItIsCharged(t *testing.T) {
	const batch, batches, redisKey = 500, 40, 80
	simulate(t, func(r *rig) {
		n, err := node.Start(r.Context(), node.Config{
			Name: "n1", Policy: hotcache.Config{Capacity: 64 << 20}, Registry: membership.NewMemory(),
			Indexes: r, Rows: smallRows{}, Logger: slog.New(slog.DiscardHandler),
			OpenSetStore: func(context.Context, uint64) (setstore.Store, error) { return elsewhere{&setstore.Memory{}}, nil },
		})
		r.must(err)
		defer n.Close()
		r.within(time.Second, "the node serves", n.Serving)

		rows := 0
		grow := func() (status noderpc.Status, heap, inRedis int64) {
			for range batches {
				var ids []string
				for range batch {
					rows++
					ids = append(ids, sets.RowID(9, 1, fmt.Appendf(nil, "key-%08d", rows)))
				}
				fetched, err := n.Fetch(r.Context(), ids)
				r.must(err)
				inRedis = int64(len(fetched.Blocks[0]) + len(ids[0]) + redisKey)
			}
			status, _ = n.Status(r.Context(), 0)
			return status, liveHeap(), inRedis
		}

		// The first rows fill the sizer's samples, which do not grow with the cache. Tables
		// grow by doubling, so the cost is checked at several sizes.
		first, before, _ := grow()
		for range 4 {
			status, after, inRedis := grow()
			added := int64(status.Rows - first.Rows)
			heap := (after - before) / added
			charged := (status.Bytes - first.Bytes) / added
			t.Logf("%d rows: each is charged %d bytes, and has %d of heap and %d in Redis", status.Rows, charged, heap, inRedis)

			// The collector wants as much again as the node holds.
			if status.Rows != rows || 2*heap+inRedis > charged {
				t.Error("rows are missing, or cost more than they are charged")
			}
		}
	})
}
