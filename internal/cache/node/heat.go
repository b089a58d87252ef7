package node

import (
	"bytes"
	"cmp"
	"context"
	"encoding/gob"
	"slices"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Heat outlives an incarnation in a row per node beside the catalog, which every node
// reads on entering an epoch. That one path serves a restart, a crash, a join and
// a departure. Only names and scores are kept: the sets are read anew.
const (
	savedHeatSize = 6 << 20
	// saveTimeout is short because a ring change waits for it.
	saveTimeout  = 500 * time.Millisecond
	heatLifetime = 24 * time.Hour
)

func (n *Node) traffic() (total int64) {
	n.count(func(c *noderpc.Counters) { total = c.Hits + c.LocalHits + c.DiskHits + c.Misses })
	return total
}

func (s *incarnation) saveHeat() {
	if !s.node.KeepHeat {
		return
	}

	s.mu.Lock()
	hottest := s.policy.Hottest(0)
	s.mu.Unlock()

	if len(hottest) == 0 {
		return // what an earlier incarnation saved is worth more
	}

	size := 0
	if over := slices.IndexFunc(hottest, func(set hotcache.Set) bool {
		size += len(set.Key) + 24
		return size > savedHeatSize
	}); over >= 0 {
		hottest = hottest[:over]
	}

	var data bytes.Buffer
	err := gob.NewEncoder(&data).Encode(hottest)
	if err == nil {
		ctx, cancel := context.WithTimeout(context.Background(), saveTimeout)
		defer cancel()
		put := schema.Put(catalog.Table, append(catalog.Heat.Prefix(0), s.member.Name...), data.Bytes(), time.Now().UnixMilli())
		put.Lazy = true
		_, err = s.node.Store.Mutate(ctx, []store.Mutation{put})
	}

	if err != nil {
		s.node.Logger.Warn("heat not saved", "cause", err)
	}
}

// adoptHeat takes over the sets that were hot anywhere and are this node's now.
func (s *incarnation) adoptHeat(view *membership.View, self int) {
	if !s.node.KeepHeat {
		return
	}

	ctx, cancel := context.WithTimeout(s.ctx, fillTimeout)
	defer cancel()

	s.workers.Go(func() {
		_ = wait.For(ctx, view.Replaced)
		cancel() // the next epoch must not wait for a slow store
	})

	var inherited []hotcache.Set
	err := catalog.Each(ctx, s.node.Store, catalog.Heat.Prefix(0), func(row store.Row) error {
		cell := row.Cells[0]
		var saved []hotcache.Set
		if time.Since(time.UnixMilli(cell.Timestamp)) > heatLifetime || gob.NewDecoder(bytes.NewReader(cell.Value)).Decode(&saved) != nil {
			_, err := s.node.Store.Mutate(ctx, []store.Mutation{schema.Delete(catalog.Table, row.Key, cell.Timestamp)})
			return err
		}

		inherited = append(inherited, slices.DeleteFunc(saved, func(set hotcache.Set) bool {
			return view.Ring().Owner(set.Key) != self || !s.node.Indexes.InUse(ctx, set.Key)
		})...)
		return nil
	})

	if err != nil && ctx.Err() == nil {
		s.node.Logger.Warn("heat not inherited", "cause", err)
	}

	slices.SortStableFunc(inherited, func(a, b hotcache.Set) int { return cmp.Compare(b.Heat, a.Heat) })
	s.mu.Lock()
	defer s.mu.Unlock()

	for _, set := range inherited {
		// Old heat may fill free room, but displaces nothing that is hot now.
		if s.sets[set.Key] != nil || s.policy.Contains(set.Key) || s.policy.Used()+set.Size > s.capacity {
			continue
		}

		st := s.track(set.Key)
		st.size, st.pinned = set.Size, set.Pinned
		if s.policy.Restore(set) {
			s.countResident(set.Key, 1)
			s.warming = append(s.warming, set.Key)
		}
		s.forgetIfIdle(st)
	}
	wait.Signal(s.wakeRefill)
}
