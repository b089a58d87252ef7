package node_test

import (
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/testkit/sim"
)

func TestWhatAHolderCostsAWrite(t *testing.T) {
	for _, test := range []struct {
		name        string
		befall      func(client)
		least, most time.Duration
	}{
		{"live", func(client) {}, 0, 20 * time.Millisecond},
		{"closed", client.Stop, 0, 20 * time.Millisecond},
		{"frozen", func(c client) { c.Freeze(time.Minute) }, 500 * time.Millisecond, 1300 * time.Millisecond},
		{"killed", client.Kill, 500 * time.Millisecond, 1300 * time.Millisecond},
	} {
		t.Run(test.name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				r.start("n1", roomy, 0)
				reader := r.client("reader", roomy)
				writer := r.client("writer", 0)
				reader.lease(set(1))
				time.Sleep(2 * time.Second)
				reader.expect(set(1), "", 1)
				test.befall(reader)
				if took := writer.write(set(1), "new"); took < test.least || took > test.most {
					t.Errorf("the write took %v; want %v to %v", took, test.least, test.most)
				}

				reader.expectFresh(set(1), "new")
				if took := writer.write(set(1), "newer"); took > 20*time.Millisecond {
					t.Errorf("the next write took %v", took)
				}
			})
		})
	}
}

func TestSecondWriteWaitsForTheSameHolder(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		reader := r.client("reader", roomy)
		writer := r.client("writer", 0)
		reader.lease(set(1))
		reader.Freeze(3 * time.Second)
		defer async(func() { writer.write(set(1), "first") })()
		time.Sleep(50 * time.Millisecond)
		writer.write(set(1), "second")
		reader.expectFresh(set(1), "second")
	})
}

func TestLeaseCountsFromBeforeTheRequest(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		reader := r.client("reader", roomy)
		writer := r.client("writer", 0)
		reader.lease(set(1))
		late := r.Trap(sim.StallAfter, reader.Calling("n1", "Renew"))
		r.caught(late)
		writer.write(set(1), "new")
		r.Trap(sim.StallBefore, reader.Calling("n1", "Renew"))
		late.Release()
		time.Sleep(time.Millisecond)
		reader.expectFresh(set(1), "new")
	})
}

func TestRevocationMayOvertakeItsGrant(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		reader := r.client("reader", roomy)
		writer := r.client("writer", 0)
		reader.lease(set(0))
		reader.read(set(1))
		time.Sleep(100 * time.Millisecond)
		grant := r.Trap(sim.StallAfter, reader.Calling("n1", "Report"))
		reader.read(set(1))
		reader.read(set(1))
		r.caught(grant)
		writer.write(set(1), "new")
		grant.Release()
		time.Sleep(time.Millisecond)
		reader.expectFresh(set(1), "new")
	})
}

func TestLeaseIsRecordedBeforeItsSetIsRead(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		reader := r.client("reader", roomy)
		writer := r.client("writer", 0)
		grant := r.Trap(sim.StallAfter, n.Calling(n.redis.Name, "Get"))
		for range 10 {
			reader.read(set(1))
		}

		r.caught(grant)
		writer.write(set(1), "new")
		time.Sleep(time.Second)
		grant.Release()
		time.Sleep(100 * time.Millisecond)
		reader.expectFresh(set(1), "new")
	})
}

func TestNoLeaseOutlastsTheNodes(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		reader := r.client("reader", roomy)
		writer := r.client("writer", 0)
		reader.lease(set(1))
		n.Cut(sim.ZooKeeper, time.Minute)
		reader.Cut(sim.ZooKeeper, time.Minute)
		r.within(2*sim.SessionTimeout, "the node is out", func() bool { return len(r.Members()) == 0 })
		writer.write(set(1), "new")
		reader.expectFresh(set(1), "new")
	})
}

func TestSetThatIsWrittenOftenIsNotLeased(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		reader := r.client("reader", roomy)
		writer := r.client("writer", 0)
		reader.read(set(1))
		for range 10 {
			writer.write(set(1), "busy")
			for range 20 {
				time.Sleep(10 * time.Millisecond)
				if _, tally := reader.read(set(1)); tally.Local > 0 {
					t.Fatal("the set was leased")
				}
			}
		}
		reader.lease(set(1))
	})
}

func TestSetIsSoonLocalAgainAfterAWrite(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		reader := r.client("reader", roomy)
		writer := r.client("writer", 0)
		reader.lease(set(1))
		writer.write(set(1), "new")
		written := time.Now()
		reader.lease(set(1))
		if time.Since(written) > 750*time.Millisecond {
			t.Errorf("it took %v", time.Since(written))
		}
	})
}

func TestLocalHitsCountAtTheOwnerByExit(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		reader := r.client("reader", roomy)
		reader.lease(set(1))
		for range 99 {
			reader.read(set(1))
		}

		reader.Stop()
		if got := n.status().LocalHits; got != 100 {
			t.Errorf("the owner counted %d local hits; want 100", got)
		}
	})
}

func TestLocalLevelCanBeOffOrSmall(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		for budget, most := range map[int64]int{0: 0, 2 << 10: 5} {
			reader := r.client("reader", budget)
			local := 0
			for range 30 {
				local = 0
				for i := range 20 {
					_, tally := reader.read(set(i))
					local += tally.Local
				}
			}

			if local > most {
				t.Errorf("%d sets are local in %d bytes", local, budget)
			}
		}
	})
}
