package contract

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// SetServer is an empty server of set stores.
type SetServer struct {
	// Own connects a node, and Read a client that has learnt of that connection.
	Own  func(incarnation uint64) (setstore.Store, error)
	Read func(own setstore.Store, incarnation uint64) setstore.Reader

	// The rest is for RemoteSetStore.

	// SetFull takes all the server's free memory, or gives it back.
	SetFull func(full bool)
	// Restart saves a snapshot, and comes back with it.
	Restart func()
}

// SetStore checks what every set store does.
func SetStore(t *testing.T, setup Setup[SetServer]) {
	setup.run(t, "changes apply in order", changesApplyInOrder)
	setup.run(t, "many sets of all sizes", manySets)
	setup.run(t, "nothing is read without a lease", leaseGuardsReads)
	setup.run(t, "incarnations share nothing", incarnationsShareNothing)
}

// RemoteSetStore checks, besides, what only befalls a server in another process.
func RemoteSetStore(t *testing.T, setup Setup[SetServer]) {
	SetStore(t, setup)
	setup.run(t, "a damaged block is a miss", damageIsAMiss)
	setup.run(t, "a sweep spares only its own", sweepSparesOnlyItsOwn)
	setup.run(t, "a full server deletes and renews", fullServer)
	setup.run(t, "another run is refused", anotherRunIsRefused)
}

// tenant is both sides of one incarnation's set store.
type tenant struct {
	*testing.T
	own    setstore.Store
	reader setstore.Reader
}

func (s SetServer) open(t *testing.T, incarnation uint64) tenant {
	t.Helper()
	own, err := s.Own(incarnation)
	must(t, err)
	t.Cleanup(own.Close)

	reader := s.Read(own, incarnation)
	t.Cleanup(reader.Close)
	return tenant{t, own, reader}
}

func (n tenant) lease(term time.Duration) {
	n.Helper()
	now, err := n.own.Now(n.Context())
	must(n.T, err)
	must(n.T, n.own.Lease(n.Context(), now.Add(term)))
}

func (n tenant) apply(changes ...setstore.Change) {
	n.Helper()
	must(n.T, n.own.Apply(n.Context(), changes))
}

// expect checks that both sides find the sets as these changes would leave them.
func (n tenant) expect(want ...setstore.Change) {
	n.Helper()
	var ids []string
	for _, c := range want {
		ids = append(ids, c.ID)
	}

	for _, side := range []setstore.Reader{n.own, n.reader} {
		blocks, err := side.Get(n.Context(), ids)
		if err != nil || len(blocks) != len(ids) {
			n.Fatalf("Get of %d sets gave %d and %v", len(ids), len(blocks), err)
		}
		for i, c := range want {
			if !bytes.Equal(blocks[i], c.Block) || (blocks[i] == nil) != (c.Block == nil) {
				n.Fatalf("set %q is %.60q, want %.60q", c.ID, blocks[i], c.Block)
			}
		}
	}
}

func (n tenant) expectNoLease(when string) {
	n.Helper()
	for _, side := range []setstore.Reader{n.own, n.reader} {
		if blocks, err := side.Get(n.Context(), []string{"a"}); !errors.Is(err, setstore.ErrNoLease) || blocks != nil {
			n.Fatalf("%s, Get gave %q and %v", when, blocks, err)
		}
	}
}

// Put returns a change that gives a set one entry, which holds the text.
func Put(id, text string) setstore.Change {
	var packer sets.Packer
	packer.Add(schema.Entry{Key: []byte("e"), Value: append([]byte{0}, text...)})
	return setstore.Change{ID: id, Block: packer.Finish(id)}
}

func none(id string) setstore.Change { return setstore.Change{ID: id} }

func changesApplyInOrder(t *testing.T, server SetServer) {
	n := server.open(t, 1)
	n.lease(time.Hour)
	n.apply()
	n.expect()

	n.apply(Put("a", "1"), Put("b", "1"), none("a"), none("c"), Put("c", "1"), Put("b", "2"), none("d"))
	n.expect(none("a"), Put("b", "2"), Put("c", "1"), none("d"), Put("b", "2"))
	if n.own.Holds(t.Context(), "a") || !n.own.Holds(t.Context(), "b") {
		t.Error("Holds disagrees with Get")
	}

	// A block that was handed out stays as it was.
	kept, err := n.reader.Get(t.Context(), []string{"b"})
	must(t, err)
	n.apply(Put("b", "3"), none("c"))
	n.expect(Put("b", "3"), none("c"))
	if !bytes.Equal(kept[0], Put("b", "2").Block) {
		t.Errorf("a block has changed to %q", kept[0])
	}
}

func manySets(t *testing.T, server SetServer) {
	n := server.open(t, 1)
	n.lease(time.Hour)

	var changes []setstore.Change
	for i := range 1000 {
		id := fmt.Sprintf("\x00\r\n*%d \xff", i)
		switch {
		case i%7 == 0:
			changes = append(changes, none(id))
		case i%250 == 1:
			changes = append(changes, Put(id, strings.Repeat("large", 140_000)))
		default:
			changes = append(changes, Put(id, strings.Repeat("\r\n$-1", i%50)))
		}
	}

	n.apply(changes...)
	n.expect(changes...)
}

func leaseGuardsReads(t *testing.T, server SetServer) {
	n := server.open(t, 1)
	n.apply(Put("a", "1"))
	n.expectNoLease("before the first lease")

	n.lease(time.Hour)
	n.expect(Put("a", "1"))
	must(t, n.own.Lease(t.Context(), time.Time{}))
	n.expectNoLease("after the lease was ended")

	// The end is a time and not a term, so a renewal that comes late gives nothing.
	n.lease(-time.Millisecond)
	n.expectNoLease("after a late renewal")

	n.lease(time.Hour)
	n.lease(20 * time.Millisecond)
	time.Sleep(25 * time.Millisecond)
	n.expectNoLease("after the lease ran out")

	n.lease(time.Hour)
	n.expect(Put("a", "1"))
}

func incarnationsShareNothing(t *testing.T, server SetServer) {
	old := server.open(t, 0x1)
	old.lease(time.Hour)
	old.apply(Put("a", "old"))

	next := server.open(t, 0x10)
	next.expectNoLease("under another incarnation's lease")
	next.lease(time.Hour)
	next.expect(none("a"))

	next.apply(Put("a", "new"))
	old.apply(none("a"))
	next.expect(Put("a", "new"))
}

func damageIsAMiss(t *testing.T, server SetServer) {
	n := server.open(t, 1)
	n.lease(time.Hour)

	flipped := Put("flipped", "1")
	flipped.Block[len(flipped.Block)/2] ^= 1
	n.apply(flipped, setstore.Change{ID: "misplaced", Block: Put("a", "1").Block}, setstore.Change{ID: "short", Block: sets.Packed{1}}, Put("a", "1"))

	n.expect(none("flipped"), none("misplaced"), none("short"), Put("a", "1"))
	if !n.own.Holds(t.Context(), "flipped") {
		t.Error("Holds hides a damaged block, so that an audit would miss it")
	}
}

func sweepSparesOnlyItsOwn(t *testing.T, server SetServer) {
	// One number begins with the other's digits.
	old := server.open(t, 0x10)
	next := server.open(t, 0x1)
	for _, n := range []tenant{old, next} {
		n.lease(time.Hour)
		n.apply(Put("a", "1"))
	}

	must(t, next.own.Sweep(t.Context()))
	next.expect(Put("a", "1"))
	old.expectNoLease("after another's sweep")
	if old.own.Holds(t.Context(), "a") {
		t.Error("the sweep left an earlier incarnation's set")
	}
}

func fullServer(t *testing.T, server SetServer) {
	n := server.open(t, 1)
	n.lease(time.Hour)
	n.apply(Put("a", "1"), Put("b", "1"), Put("c", "1"), Put("e", "1"))

	server.SetFull(true)
	if err := n.own.Apply(t.Context(), []setstore.Change{none("a"), Put("d", "1"), none("b"), Put("e", "2")}); !errors.Is(err, setstore.ErrFull) {
		t.Fatalf("a put gave %v", err)
	}
	n.lease(2 * time.Hour)
	n.expect(none("a"), none("b"), Put("c", "1"), none("d"), none("e"))

	// A new incarnation must get in, since its sweep is what makes room.
	next := server.open(t, 2)
	now, err := next.own.Now(t.Context())
	must(t, err)
	if err := next.own.Lease(t.Context(), now.Add(time.Hour)); !errors.Is(err, setstore.ErrFull) {
		t.Fatalf("a first lease gave %v", err)
	}
	must(t, next.own.Sweep(t.Context()))

	server.SetFull(false)
	next.lease(time.Hour)
	next.apply(Put("d", "1"))
	next.expect(Put("d", "1"))
}

func anotherRunIsRefused(t *testing.T, server SetServer) {
	n := server.open(t, 1)
	n.lease(time.Hour)
	n.apply(Put("a", "1"))
	n.expect(Put("a", "1"))

	server.Restart()
	for range 3 { // the first calls may only find their connections closed
		_, readErr := n.reader.Get(t.Context(), []string{"a"})
		_, clockErr := n.own.Now(t.Context())
		applyErr := n.own.Apply(t.Context(), []setstore.Change{none("a"), Put("b", "1")})
		if readErr == nil || clockErr == nil || applyErr == nil {
			t.Fatalf("after a restart, Get gave %v, Now %v and Apply %v", readErr, clockErr, applyErr)
		}
	}

	// The set and its lease did come back, so only the run told them apart.
	again := server.open(t, 1)
	again.expect(Put("a", "1"), none("b"))
	_, oldRun := n.own.Identity()
	if _, run := again.own.Identity(); run == oldRun {
		t.Errorf("both runs are %q", run)
	}
}
