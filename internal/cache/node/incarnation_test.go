package node_test

import (
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

func TestCacheRidesOutFaults(t *testing.T) {
	const (
		prompt     = 50 * time.Millisecond
		oneSession = sim.SessionTimeout + 3*time.Second
		outage     = 3 * sim.SessionTimeout
	)

	for _, test := range []struct {
		name      string
		befall    func(server)
		writeWait time.Duration
	}{
		{"node stopped", server.Stop, prompt},
		{"node killed", server.Kill, oneSession},
		{"node frozen", func(s server) { s.Freeze(outage) }, oneSession},
		{"node cut off from ZooKeeper", func(s server) { s.Cut(sim.ZooKeeper, outage) }, oneSession},
		{"node cut off from Redis", func(s server) { s.Cut(s.redis.Name, outage) }, oneSession},
		{"Redis frozen", func(s server) { s.redis.Freeze(outage) }, oneSession},
		{"Redis flushed", func(s server) { s.redis.Flush() }, prompt},
		{"Redis full", func(s server) { s.redis.Fill(outage) }, prompt},
		{"Redis restarted", func(s server) { s.redis.Restart() }, oneSession},
		{"Redis damaged", func(s server) {
			s.redis.Rewrite(func(_ string, block sets.Packed) sets.Packed { return block[:len(block)-1] })
		}, prompt},
	} {
		t.Run(test.name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				n := r.start("n1", roomy, 0)
				r.start("n2", roomy, 0)
				id := ownedBy("n1", "n1", "n2")
				reader := r.client("reader", 0)
				holder := r.client("holder", roomy)
				writer := r.client("writer", 0)
				holder.lease(id)
				n.redis.Save()
				test.befall(n)
				defer async(func() {
					began := time.Now()
					r.client("hurried", 0).read(id)
					if time.Since(began) > 2*time.Second {
						t.Errorf("a read waited %v", time.Since(began))
					}
				})()

				if took := writer.write(id, "new"); took > test.writeWait {
					t.Errorf("the write waited %v; want at most %v", took, test.writeWait)
				}

				for began := time.Now(); time.Since(began) < outage+2*oneSession; time.Sleep(50 * time.Millisecond) {
					holder.expectFresh(id, "new")
					reader.expectFresh(id, "new")
				}

				reader.expect(id, "new", 1)
				holder.lease(id)
				if !n.Dead() && !n.node.Serving() {
					t.Error("the node has not come back")
				}
			})
		})
	}
}

func TestSetStoreLeaseCannotOutlastTheSession(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		reader := r.client("reader", 0)
		writer := r.client("writer", 0)
		reader.read(set(1))
		reader.Cut(sim.ZooKeeper, time.Minute)
		proof := r.Trap(sim.StallAfter, n.Calling(sim.ZooKeeper, "Prove"))
		r.within(2*sim.SessionTimeout, "the node is out", func() bool { return len(r.Members()) == 0 })
		writer.write(set(1), "new")
		proof.Release()
		time.Sleep(20 * time.Millisecond)
		reader.expect(set(1), fromStore, 0)
	})
}

func TestNodeWithoutItsLeaseAcknowledgesNothing(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		r.start("n2", roomy, 0)
		id := ownedBy("n1", "n1", "n2")
		reader := r.client("reader", 0)
		writer := r.client("writer", 0)
		proof := r.Trap(sim.StallAfter, n.Calling(sim.ZooKeeper, "Prove"))
		r.caught(proof)
		n.Cut(sim.ZooKeeper, time.Minute)
		writer.Cut(sim.ZooKeeper, 3*sim.SessionTimeout)
		time.Sleep(2 * sim.SessionTimeout)
		proof.Release()
		reader.read(id)
		reader.expect(id, "", 1)
		writer.write(id, "new")
		reader.expectFresh(id, "new")
	})
}

func TestOwnerGoesOnlyOnceNothingIsServedInItsName(t *testing.T) {
	changes := map[string]func(*rig, server){
		"stopped":       func(_ *rig, n server) { n.Stop() },
		"Redis refuses": func(r *rig, n server) { r.caught(r.Trap(sim.Refuse, n.Calling(n.redis.Name, "Lease"))) },
		"another joins": func(r *rig, _ server) { r.launch("n2", roomy, 0) },
	}

	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				n := r.start("n1", roomy, 0)
				id := ownedBy("n2", "n1", "n2")
				reader := r.client("reader", 0)
				holder := r.client("holder", roomy)
				writer := r.client("writer", 0)
				holder.lease(id)
				r.caught(r.Trap(sim.StallAfter, holder.Calling("n1", "Renew")))
				reader.Cut(sim.ZooKeeper, time.Minute)
				holder.Cut(sim.ZooKeeper, time.Minute)
				defer async(func() { change(r, n) })()

				time.Sleep(350 * time.Millisecond)
				writer.write(id, "new")
				reader.expectFresh(id, "new")
				holder.expectFresh(id, "new")
			})
		})
	}
}

func TestOldSnapshotIsNotServed(t *testing.T) {
	simulate(t, func(r *rig) {
		n := r.start("n1", roomy, 0)
		c := r.client("c", 0)
		c.read(set(1))
		n.redis.Save()
		c.write(set(1), "new")
		n.redis.Restart()
		c.expect(set(1), fromStore, 0)
	})
}

func TestNewOwnerWaitsForTheOld(t *testing.T) {
	simulate(t, func(r *rig) {
		old := r.start("n1", roomy, 0)
		id := ownedBy("n2", "n1", "n2")
		behind := r.client("behind", roomy)
		ahead := r.client("ahead", 0)
		behind.lease(id)
		behind.Cut(sim.ZooKeeper, time.Minute)
		old.Cut(sim.ZooKeeper, 700*time.Millisecond)
		r.launch("n2", roomy, 0)
		time.Sleep(50 * time.Millisecond)
		ahead.write(id, "new")
		for range 2 {
			behind.expectFresh(id, "new")
			ahead.expectFresh(id, "new")
		}

		ahead.expect(id, "new", 1)
		behind.Cut(sim.ZooKeeper, time.Second)
		behind.write(id, "newer")
		ahead.expectFresh(id, "newer")
	})
}

func TestSetThatComesBackIsReadAnew(t *testing.T) {
	for name, capacity := range map[string]int64{"from Redis": roomy, "from disk": 1 << 10} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				r.start("n1", capacity, roomy)
				id := ownedBy("n2", "n1", "n2")
				c := r.client("c", 0)
				c.read(id)
				c.expect(id, "", 1)
				passing := r.start("n2", capacity, 0)
				c.write(id, "new")
				passing.Stop()
				time.Sleep(100 * time.Millisecond)
				c.expectFresh(id, "new")
			})
		})
	}
}

func TestNothingOutlivesAnIncarnation(t *testing.T) {
	for name, capacity := range map[string]int64{"in Redis": roomy, "on disk": 1 << 10} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				n := r.start("n1", capacity, roomy)
				c := r.client("c", 0)
				c.read(set(1))
				c.expect(set(1), "", 1)
				n.Cut(n.redis.Name, 2*sim.SessionTimeout)
				r.within(2*sim.SessionTimeout, "the node is out", func() bool { return len(r.Members()) == 0 })
				c.write(set(1), "new")
				r.within(4*sim.SessionTimeout, "the node is back", n.node.Serving)
				time.Sleep(100 * time.Millisecond)
				c.expectFresh(set(1), "new")
				if held := len(n.redis.Sets()); held > 1 {
					t.Errorf("Redis holds %d sets; the last stay's were not swept", held)
				}
			})
		})
	}
}

func TestWriterDoesNotTrustAnEmptyRing(t *testing.T) {
	simulate(t, func(r *rig) {
		writer := r.client("writer", 0)
		writer.Cut(sim.ZooKeeper, 2*time.Second)
		r.start("n1", roomy, 0)
		reader := r.client("reader", 0)
		reader.read(set(1))
		writer.write(set(1), "new")
		reader.expect(set(1), "new", 0)
	})
}

func TestHeatIsHandedOver(t *testing.T) {
	const count = 40
	for name, change := range map[string]func(*rig, server){
		"a node joins":  func(r *rig, _ server) { r.start("n3", roomy, 0) },
		"a node leaves": func(_ *rig, n server) { n.Stop() },
		"a node restarts": func(r *rig, n server) {
			n.Stop()
			r.start(n.Name, roomy, 0)
		},
		"a node crashes": func(r *rig, n server) {
			time.Sleep(3 * time.Second)
			n.Kill()
			r.start(n.Name, roomy, 0)
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				n := r.start("n1", roomy, 0)
				r.start("n2", roomy, 0)
				c := r.client("c", 0)
				for i := range count {
					r.put(set(i), "hot")
					c.read(set(i))
				}

				change(r, n)
				time.Sleep(time.Second)
				for i := range count {
					c.expect(set(i), "hot", 1)
				}
			})
		})
	}
}
