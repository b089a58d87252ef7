package node_test

import (
	"context"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// forgotten is long enough for an owner to forget an outcome, and too short for it to
// give up a hold.
const forgotten = 300 * time.Millisecond

// patching is a write of a set's one entry, taken a step at a time.
type patching struct {
	client
	id, text string
	hold     sets.Hold
}

// hold begins step 3.
func (c client) hold(id, text string, version int64) patching {
	patch := sets.Patch{ID: id, Version: version, Key: sets.Range(id).Start, Value: append([]byte{0}, text...)}
	return patching{c, id, text, c.cache.Hold(context.Background(), []sets.Patch{patch})}
}

// land takes the write as far as its acknowledgement. The store's entry is pending.
func (w patching) land() patching {
	w.rig.putValue(w.id, schema.PendingValue)
	if err := w.hold.Secure(context.Background(), time.Now()); err != nil {
		w.rig.Error(err)
	}
	return w
}

// tell is the cache's half of step 5.
func (w patching) tell() {
	w.hold.End(func(int) sets.Stage { return sets.Applied })
	time.Sleep(10 * time.Millisecond)
}

// patch is a whole write.
func (c client) patch(id, text string, version int64) {
	w := c.hold(id, text, version).land()
	c.rig.put(id, text)
	w.tell()
}

// expectTrue allows a read to leave the entry, or the whole set, to the store.
func (c client) expectTrue(id, want string) {
	c.rig.Helper()
	if got, _ := c.read(id); got != want && got != "pending" && got != fromStore {
		c.rig.Fatalf("%s read %q; want %q", c.Name, got, want)
	}
}

// cast is a node whose Redis has sets 0 and 1, both "old", and its clients. The holder
// has leased set 0, and the others have no local level.
type cast struct {
	*rig
	node                   server
	holder, reader, writer client
}

func withCast(t *testing.T, test func(cast)) {
	simulate(t, func(r *rig) {
		c := cast{r, r.start("n1", roomy, 0), r.client("holder", roomy), r.client("reader", 0), r.client("writer", 0)}
		for n := range 2 {
			r.put(set(n), "old")
			c.reader.expect(set(n), "old", 0)
		}
		c.holder.lease(set(0))
		time.Sleep(100 * time.Millisecond)
		test(c)
	})
}

func TestPatchKeepsASetAtEveryLevel(t *testing.T) {
	withCast(t, func(c cast) {
		fills := c.node.status().Fills
		w := c.writer.hold(set(0), "new", 7).land()
		c.reader.expect(set(0), "pending", 1)
		c.holder.expect(set(0), "pending", 1)

		w.tell()
		for range 2 {
			c.reader.expect(set(0), "new", 1)
			if got, tally := c.holder.read(set(0)); got != "new" || tally.Local != 1 {
				t.Errorf("the holder read %q with %+v", got, tally)
			}
			time.Sleep(time.Second) // for the set to go back to Redis
		}
		if more := c.node.status().Fills - fills; more != 0 {
			t.Errorf("the set was read from the store %d times", more)
		}
	})
}

func TestReaderWaitsForAnOutcomeAndSaysSo(t *testing.T) {
	withCast(t, func(c cast) {
		w := c.writer.hold(set(0), "new", 7).land()
		defer async(func() {
			time.Sleep(20 * time.Millisecond)
			w.tell()
		})()
		if got, tally := c.holder.read(set(0)); got != "new" || !tally.Waited {
			t.Errorf("the holder read %q with %+v", got, tally)
		}
	})
}

func TestEarlierOutcomeMayComeLast(t *testing.T) {
	withCast(t, func(c cast) {
		first := c.writer.hold(set(0), "first", 7).land()
		c.client("rival", 0).patch(set(0), "second", 8)
		time.Sleep(forgotten)
		first.tell()
		c.reader.expect(set(0), "second", 1)
		c.holder.expect(set(0), "second", 1)
	})
}

func TestInvalidationOvertakesAHold(t *testing.T) {
	withCast(t, func(c cast) {
		first := c.writer.hold(set(0), "first", 7).land()
		c.client("rival", 0).write(set(0), "second")
		c.reader.expectTrue(set(0), "second")
		first.tell()
		c.reader.expectTrue(set(0), "second")
		c.holder.expectTrue(set(0), "second")
	})
}

func TestLostOutcomeLeavesItsEntryToTheStore(t *testing.T) {
	withCast(t, func(c cast) {
		c.Trap(sim.Refuse, c.writer.AtOutcome)
		c.writer.patch(set(0), "new", 7)
		c.within(2*time.Second, "the set is read again", func() bool {
			c.reader.expectTrue(set(0), "new")
			c.holder.expectTrue(set(0), "new")
			got, _ := c.holder.read(set(0))
			return got == "new"
		})
	})
}

func TestOutcomeOutlivesTheHoldThatItTravelsWith(t *testing.T) {
	withCast(t, func(c cast) {
		first := c.writer.hold(set(1), "new", 7).land()
		shared := c.Trap(sim.Refuse, func(call sim.Call) bool { return c.writer.AtHold(call) && len(call.Patches.Outcomes) > 0 })
		first.hold.End(func(int) sets.Stage { return sets.Applied })
		c.writer.hold(set(2), "other", 7)
		c.caught(shared)
		c.reader.expect(set(1), "new", 1)
	})
}

// stallFill has a reader miss set 2, and stops the fill once it has read "old".
func (c cast) stallFill() (fill *sim.Trap, wait func()) {
	c.put(set(2), "old")
	fill = c.Trap(sim.StallAfter, c.node.Calling(sim.Store, "Scan"))
	wait = async(func() { c.reader.read(set(2)) })
	c.caught(fill)
	return fill, wait
}

func TestFillLandsBeneathTheWritesThatItMissed(t *testing.T) {
	withCast(t, func(c cast) {
		fill, wait := c.stallFill()
		c.writer.patch(set(2), "new", 7)
		time.Sleep(forgotten)
		fill.Release()
		wait()
		c.reader.expect(set(2), "new", 1)
	})
}

func TestCancelledFillGivesNothingToWhoJoinedAfterAPatch(t *testing.T) {
	withCast(t, func(c cast) {
		fill, wait := c.stallFill()
		defer wait()
		c.writer.patch(set(2), "new", 7)

		var got string
		joined := async(func() { got, _ = c.holder.read(set(2)) })
		time.Sleep(20 * time.Millisecond)
		c.writer.write(set(2), "new")
		fill.Release()
		joined()
		if got != fromStore && got != "new" {
			t.Errorf("the late reader got %q", got)
		}
	})
}

func TestHoldThatCameLateBringsNoValue(t *testing.T) {
	withCast(t, func(c cast) {
		late := c.Trap(sim.LandLate, c.writer.AtHold)
		first := c.writer.hold(set(0), "first", 7).land()
		c.client("rival", 0).patch(set(0), "second", 8)
		time.Sleep(forgotten)
		c.reader.expectTrue(set(0), "second")

		late.Release()
		time.Sleep(10 * time.Millisecond)
		first.tell()
		c.reader.expectTrue(set(0), "second")
	})
}

// A new owner knows nothing of a hold, and so must not fill before the marks are stored.
func TestHoldThroughARingChange(t *testing.T) {
	changes := map[string]func(r *rig) (id string, change func()){
		"a node joins": func(r *rig) (string, func()) {
			return ownedBy("n2", "n1", "n2"), func() { r.launch("n2", roomy, 0) }
		},
		"a node leaves": func(r *rig) (string, func()) {
			return ownedBy("n2", "n1", "n2"), r.start("n2", roomy, 0).Stop
		},
	}

	for name, prepare := range changes {
		for when, marksTake := range map[string]time.Duration{"within its term": 200 * time.Millisecond, "past its term": 600 * time.Millisecond} {
			t.Run(name+" "+when, func(t *testing.T) {
				simulate(t, func(r *rig) {
					r.start("n1", roomy, 0)
					id, change := prepare(r)
					reader := r.client("reader", 0)
					r.put(id, "old")

					w := r.client("writer", 0).hold(id, "new", 7)
					marked := time.Now().Add(marksTake)
					time.Sleep(10 * time.Millisecond)
					defer async(change)()

					// The marks and their time are the test's to choose, so the reads run beside it.
					var reads []func()
					for time.Until(marked) > 0 {
						reads = append(reads, async(func() { reader.read(id) }))
						time.Sleep(20 * time.Millisecond)
					}
					w.land().tell()
					for _, wait := range reads {
						wait()
					}

					time.Sleep(forgotten)
					reader.expectTrue(id, "new")
				})
			})
		}
	}
}

func TestHoldWaitsForAFrozenHolder(t *testing.T) {
	withCast(t, func(c cast) {
		c.holder.Freeze(3 * time.Second)
		c.writer.patch(set(0), "new", 7)
		c.holder.expectTrue(set(0), "new")
	})
}

func TestHoldWaitsForAnEarlierRevocation(t *testing.T) {
	withCast(t, func(c cast) {
		c.holder.Freeze(3 * time.Second)
		defer async(func() { c.client("rival", 0).write(set(0), "first") })()
		time.Sleep(50 * time.Millisecond)
		c.writer.patch(set(0), "second", 7)
		c.holder.expectTrue(set(0), "second")
	})
}

func TestLeaseComesWithTheOpenHolds(t *testing.T) {
	withCast(t, func(c cast) {
		w := c.writer.hold(set(1), "new", 7).land()
		c.holder.lease(set(1))
		c.holder.expect(set(1), "pending", 1)
		w.tell()
		if got, tally := c.holder.read(set(1)); got != "new" || tally.Local != 1 {
			t.Errorf("the holder read %q with %+v", got, tally)
		}
	})
}

// stallGrant stops the holder when it has been granted set 1, and has yet to install it.
func (c cast) stallGrant() *sim.Trap {
	grant := c.Trap(sim.StallAfter, c.holder.Calling("n1", "Report"))
	c.holder.read(set(1))
	c.holder.read(set(1))
	c.caught(grant)
	return grant
}

func TestPatchMayOvertakeItsGrant(t *testing.T) {
	withCast(t, func(c cast) {
		grant := c.stallGrant()
		c.writer.patch(set(1), "new", 7)
		grant.Release()
		time.Sleep(time.Millisecond)
		if got, tally := c.holder.read(set(1)); got != "new" || tally.Local != 1 {
			t.Errorf("the holder read %q with %+v", got, tally)
		}
	})
}

// expectOldWriteSeen has the holder read two sets, and wait for a write to the first.
// Meanwhile its copy of the second comes into use, with the hold of a write that was
// acknowledged before the read began.
func (r *rig) expectOldWriteSeen(holder, writer client, first, second string, meanwhile *sim.Trap) {
	r.Helper()
	awaited := writer.hold(first, "new", 9).land()
	blocks := make([]sets.Packed, 2)
	var tally cacheclient.Tally
	read := async(func() { tally = holder.cache.Read(context.Background(), []string{first, second}, blocks) })

	time.Sleep(time.Millisecond)
	meanwhile.Release()
	time.Sleep(20 * time.Millisecond)
	awaited.tell()
	read()

	if tally.Local != 2 || !tally.Waited {
		r.Fatalf("the read did not take the path meant: %+v", tally)
	}
	if !blocks[1].Pending() {
		r.Errorf("the holder read %q after a write was acknowledged", blocks[1].Entries()[0].Value)
	}
}

func TestCopyInstalledDuringAWaitShowsItsHolds(t *testing.T) {
	withCast(t, func(c cast) {
		grant := c.stallGrant()
		c.writer.hold(set(1), "new", 7).land()
		c.expectOldWriteSeen(c.holder, c.writer, set(0), set(1), grant)
	})
}

func TestLeaseRegainedDuringAWaitShowsItsHolds(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start("n1", roomy, 0)
		r.start("n2", roomy, 0)
		holder := r.client("holder", roomy)
		writer := r.client("writer", 0)
		first := ownedBy("n1", "n1", "n2")
		second := ownedBy("n2", "n1", "n2")
		for _, id := range []string{first, second} {
			r.put(id, "old")
			holder.lease(id)
		}

		// The write waits out the lease, which the holder then renews.
		renewal := r.Trap(sim.StallBefore, holder.Calling("n2", "Renew"))
		r.caught(renewal)
		time.Sleep(600 * time.Millisecond)
		writer.hold(second, "new", 7).land()
		r.expectOldWriteSeen(holder, writer, first, second, renewal)
	})
}

func TestOwnWriteKeepsNoReaderWaitingUntilItIsSent(t *testing.T) {
	withCast(t, func(c cast) {
		w := c.holder.hold(set(0), "new", 7)
		time.Sleep(10 * time.Millisecond)
		if got, tally := c.holder.read(set(0)); got != "old" || tally.Waited {
			t.Errorf("before the write was sent, its process read %q with %+v", got, tally)
		}

		w.land()
		c.holder.expect(set(0), "pending", 1)

		// Its own outcome needs no trip to the owner.
		c.Trap(sim.StallBefore, c.holder.AtOutcome)
		w.tell()
		c.holder.expect(set(0), "new", 1)
	})
}

func TestPatchReachesASetOnTheDisk(t *testing.T) {
	const count = 20
	simulate(t, func(r *rig) {
		n := r.start("n1", 4<<10, roomy)
		c := r.client("c", 0)
		for i := range count {
			r.put(set(i), "old")
			c.read(set(i))
		}

		time.Sleep(time.Second)
		for i := range count {
			c.patch(set(i), "new", 7)
		}

		time.Sleep(time.Second)
		for i := range count {
			c.expect(set(i), "new", 1)
		}
		if n.status().DiskHits == 0 {
			t.Error("no set was on the disk")
		}
	})
}

func TestPatchRevokesAReleasedHoldersLease(t *testing.T) {
	simulate(t, func(r *rig) {
		r.ActAsReleased("released")
		r.start("n1", roomy, 0)
		released := r.client("released", roomy)
		r.put(set(0), "old")
		released.lease(set(0))

		r.client("writer", 0).hold(set(0), "new", 7).land()
		for range 5 {
			if got, tally := released.read(set(0)); got != "pending" || tally.Local != 0 {
				t.Fatalf("the released client read %q with %+v", got, tally)
			}
			time.Sleep(50 * time.Millisecond)
		}
	})
}
