package node_test

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

func TestEmptySetIsCachedAndInvalidated(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		c := r.client("c", 0)
		c.expect(set(1), "", 0)
		c.expect(set(1), "", 1)
		c.write(set(1), "new")
		c.expect(set(1), "new", 0)
	})
}

func TestConcurrentMissesShareAFill(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		c := r.client("c", 0)
		r.put(set(1), "42")
		stalled := r.Trap(sim.StallAfter, n.Calling(sim.Store, "Scan"))
		var readers sync.WaitGroup
		for range 5 {
			readers.Go(func() { c.expect(set(1), "42", 0) })
		}

		time.Sleep(100 * time.Millisecond)
		stalled.Release()
		readers.Wait()
		if got := n.status(); got.Fills != 1 || got.Misses != 5 {
			t.Errorf("%d fills for %d misses; want 1 for 5", got.Fills, got.Misses)
		}
	})
}

func TestCancelledFillNeitherLandsNorTakesReaders(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		c := r.client("c", 0)
		r.put(set(1), "42")
		stalled := r.Trap(sim.StallAfter, n.Calling(sim.Store, "Scan"))
		first := async(func() { c.read(set(1)) })
		r.caught(stalled)
		c.write(set(1), "43")
		time.AfterFunc(100*time.Millisecond, stalled.Release)
		c.expect(set(1), "43", 0)
		first()
		c.expect(set(1), "43", 1)
	})
}

func TestInvalidationWaitsForAPutOnItsWay(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		c := r.client("c", 0)
		r.put(set(1), "42")
		stalled := r.Trap(sim.StallBefore, n.Calling(n.redis.Name, "Apply"))
		first := async(func() { c.read(set(1)) })
		r.caught(stalled)
		time.AfterFunc(100*time.Millisecond, stalled.Release)
		c.write(set(1), "43")
		first()
		c.expect(set(1), "43", 0)
	})
}

func TestSecondInvalidationWaitsForTheFirstsDelete(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		c := r.client("c", 0)
		c.expect(set(1), "", 0)
		stalled := r.Trap(sim.StallBefore, n.Calling(n.redis.Name, "Apply"))
		defer async(func() { c.write(set(1), "43") })()
		r.caught(stalled)
		time.AfterFunc(100*time.Millisecond, stalled.Release)
		c.write(set(1), "44")
		c.expect(set(1), "44", 0)
	})
}

func TestHotSetIsRefilledAfterAWrite(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		c := r.client("c", 0)
		c.read(set(2))
		for range 20 {
			c.read(set(1))
		}

		time.Sleep(100 * time.Millisecond)
		c.write(set(1), "hot")
		c.write(set(2), "lukewarm")
		time.Sleep(100 * time.Millisecond)
		c.expect(set(1), "hot", 1)
		c.expect(set(2), "lukewarm", 0)
	})
}

func TestBurstOfWritesIsNotRefilled(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		c := r.client("c", 0)
		for range 20 {
			c.read(set(1))
		}

		for _, text := range []string{"first", "second"} {
			time.Sleep(200 * time.Millisecond)
			c.write(set(1), text)
		}
		time.Sleep(100 * time.Millisecond)
		c.expect(set(1), "second", 0)
	})
}

func TestPendingSetIsRefreshedOnceItIsVerified(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		c := r.client("c", roomy)
		r.putValue(set(1), schema.PendingValue)
		c.expect(set(1), "pending", 0)
		c.expect(set(1), "pending", 1)
		r.put(set(1), "verified") // step 5 tells nobody
		time.Sleep(100 * time.Millisecond)
		c.expect(set(1), "verified", 1)
		if len(r.resolved) > 0 {
			t.Error("a live write was resolved")
		}
	})
}

func TestSetThatStaysPendingIsResolved(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		c := r.client("c", 0)
		r.putValue(set(1), schema.PendingValue)
		c.expect(set(1), "pending", 0)
		time.Sleep(time.Second)
		c.expect(set(1), "pending", 1)
		time.Sleep(4 * time.Second)
		c.expect(set(1), "resolved", 1)
	})
}

func TestPinnedSetsOutlastHotterOnes(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", 16<<10, 0)
		c := r.client("c", 0)
		c.read(setOf(pinnedIndex, 0))
		c.read(set(0))
		for range 10 {
			for i := 1; i <= 30; i++ {
				c.read(set(i))
				c.read(set(i))
			}
		}

		c.expect(setOf(pinnedIndex, 0), "", 1)
		c.expect(set(0), "", 0)
		if got := n.status(); got.Evictions == 0 || got.Bytes > got.Capacity || len(n.redis.Sets()) != got.Sets {
			t.Errorf("%+v, with %d sets in Redis", got, len(n.redis.Sets()))
		}
	})
}

func TestOversizedSetIsLeftToTheStore(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", 16<<10, 0)
		c := r.client("c", 0)
		r.put(set(1), strings.Repeat("x", 8<<10))
		c.expect(set(1), fromStore, 0)
		c.write(set(1), "small")
		c.expect(set(1), fromStore, 0)
		if fills := n.status().Fills; fills != 1 {
			t.Errorf("the set was read %d times; want once", fills)
		}

		time.Sleep(11 * time.Second)
		c.write(set(1), "small")
		c.expect(set(1), "small", 0)
	})
}

func TestSetsOutOfUseAreDropped(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		c := r.client("c", 0)
		c.read(set(1))
		time.Sleep(10 * time.Second)
		if cached := n.redis.Sets(); len(cached) != 1 {
			t.Fatalf("while the set is in use, Redis holds %q", cached)
		}

		r.mu.Lock()
		r.unused = true
		r.mu.Unlock()
		r.within(5*time.Second, "Redis is empty", func() bool { return len(n.redis.Sets()) == 0 })
	})
}

func TestDiskServesEvictedSetsUntilTheyAreWritten(t *testing.T) {
	const count = 30
	simulate(t, func(r *rig) {
		n := r.start("n1", 8<<10, roomy)
		c := r.client("c", 0)
		for _, text := range []string{"old", "new"} {
			for i := range count {
				c.write(set(i), text)
			}

			for i := range count {
				c.expectFresh(set(i), text)
			}

			time.Sleep(100 * time.Millisecond)
			before := n.status()
			for i := range count {
				c.expect(set(i), text, 1)
			}
			if after := n.status(); after.Fills != before.Fills || after.DiskHits-before.DiskHits < count/2 {
				t.Errorf("counters went from %+v to %+v; want disk hits and no fill", before.Counters, after.Counters)
			}
		}
	})
}

func TestWriteCancelsASpillOnItsWay(t *testing.T) {
	const count = 30
	simulate(t, func(r *rig) {
		n := r.start("n1", 8<<10, roomy)
		c := r.client("c", 0)
		spill := r.Trap(sim.StallAfter, n.Calling(n.redis.Name, "Get"))
		var all []string
		var work sync.WaitGroup
		for i := range count {
			all = append(all, set(i))
			work.Go(func() { c.read(set(i)) })
			time.Sleep(10 * time.Millisecond)
		}

		r.caught(spill)
		for _, id := range all {
			work.Go(func() { c.write(id, "new") })
		}

		time.Sleep(100 * time.Millisecond)
		spill.Release()
		work.Wait()
		for _, id := range all {
			c.expectFresh(id, "new")
		}
	})
}

func TestAuditFindsAndDropsSetsThatDiffer(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		c := r.client("c", 0)
		for i := range 3 {
			r.put(set(i), "old")
			c.read(set(i))
		}

		r.put(set(1), "behind the cache's back")
		n.redis.Rewrite(func(id string, block sets.Packed) sets.Packed {
			if id == set(2) {
				return block[1:]
			}
			return block
		})

		for i, want := range [][]string{{set(1), set(2)}, {set(1), set(2)}, nil} {
			got, err := n.node.Audit(context.Background(), noderpc.Audit{Index: plainIndex, Repair: i == 1})
			if err != nil || !slices.Equal(got.Differ, want) {
				t.Fatalf("audit %d = %q, %v; want %q", i, got.Differ, err, want)
			}
		}
	})
}

func TestMalformedSetNameIsRefused(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		if _, err := n.node.Fetch(context.Background(), []string{set(1), "\xff"}); err == nil || !strings.Contains(err.Error(), "malformed") {
			t.Errorf("Fetch = %v", err)
		}
	})
}
