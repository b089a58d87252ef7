package contract

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/cache/membership"
)

// Ring is a membership without members.
type Ring struct {
	// Open returns another process's link to it. For RemoteMembership, silence keeps
	// that process from being heard for the rest of the test.
	Open func() (registry membership.Registry, silence func())
}

// Membership checks what every membership does.
func Membership(t *testing.T, setup Setup[Ring]) {
	setup.run(t, "each change starts an epoch", changesStartEpochs)
	setup.run(t, "agreement takes every member", agreementTakesEveryMember)
	setup.run(t, "a member that left is gone", leavingIsFinal)
}

// RemoteMembership checks, besides, what only befalls one in another process.
func RemoteMembership(t *testing.T, setup Setup[Ring]) {
	Membership(t, setup)
	setup.run(t, "a silent member outlasts its proof, and then goes", silentMemberGoes)
}

// Member returns the nth member of a test.
func Member(n int) membership.Member {
	return membership.Member{Name: nodeName(n), Incarnation: 1<<63 + uint64(n), Redis: "redis", RedisRun: "run", Weight: 0.5}
}

func join(t *testing.T, registry membership.Registry, n int) membership.Session {
	t.Helper()
	session, err := registry.Join(t.Context(), Member(n))
	must(t, err)
	t.Cleanup(session.Leave)
	return session
}

func has(view *membership.View, members ...int) bool {
	return len(view.Members) == len(members) &&
		!slices.ContainsFunc(members, func(n int) bool { return !slices.Contains(view.Members, Member(n)) })
}

func read(t *testing.T, registry membership.Registry, members ...int) *membership.View {
	t.Helper()
	view, err := registry.Read(t.Context())
	must(t, err)
	if !has(view, members...) {
		t.Fatalf("the members are %+v, want those numbered %v", view.Members, members)
	}
	return view
}

func replaced(view *membership.View) bool {
	select {
	case <-view.Replaced:
		return true
	default:
		return false
	}
}

func changesStartEpochs(t *testing.T, ring Ring) {
	nodes, _ := ring.Open()
	reader, _ := ring.Open()
	listener, _ := ring.Open()

	last := read(t, reader)
	expect := func(members ...int) {
		t.Helper()
		view := read(t, reader, members...)
		if view.Epoch <= last.Epoch || !replaced(last) || replaced(view) {
			t.Fatalf("epoch %d (replaced: %v) follows %d (replaced: %v)", view.Epoch, replaced(view), last.Epoch, replaced(last))
		}
		if read(t, reader, members...) != view || reader.Last() != view {
			t.Fatal("one epoch has two views")
		}
		eventually(t, "a process that does not ask has heard", func() bool { return has(listener.Last(), members...) })
		last = view
	}

	first := join(t, nodes, 1)
	expect(1)
	second := join(t, nodes, 2)
	expect(1, 2)
	first.Leave()
	expect(2)
	second.Leave()
	expect()
}

func agreementTakesEveryMember(t *testing.T, ring Ring) {
	registries := make([]membership.Registry, 2)
	sessions := make([]membership.Session, 2)
	for n := range sessions {
		registries[n], _ = ring.Open()
		sessions[n] = join(t, registries[n], n)
	}

	ack := func(n int, members ...int) *membership.View {
		t.Helper()
		view := read(t, registries[n], members...)
		must(t, sessions[n].Ack(t.Context(), view.Epoch))
		return view
	}
	expect := func(view *membership.View, want bool, when string) {
		t.Helper()
		if agreed, err := sessions[0].Agreed(t.Context(), view); agreed != want || (agreed && err != nil) {
			t.Fatalf("%s, Agreed gave %v and %v", when, agreed, err)
		}
	}

	pair := ack(0, 0, 1)
	expect(pair, false, "with one of two")
	ack(1, 0, 1)
	expect(pair, true, "with both")

	must(t, sessions[1].Prove(t.Context()))
	expect(pair, true, "after a proof")
	if replaced(pair) {
		t.Fatal("an acknowledgement or a proof started an epoch")
	}

	// The same members again are another epoch, in which sets have been elsewhere.
	join(t, registries[1], 2).Leave()
	again := ack(0, 0, 1)
	expect(again, false, "with one acknowledgement of an earlier epoch")
	ack(1, 0, 1)
	expect(again, true, "with both again")
	expect(pair, false, "for an epoch that both have left")

	sessions[1].Leave()
	expect(again, false, "with a member gone")
}

func leavingIsFinal(t *testing.T, ring Ring) {
	registry, _ := ring.Open()
	session := join(t, registry, 1)
	view := read(t, registry, 1)
	must(t, session.Prove(t.Context()))

	session.Leave()
	session.Leave()
	if err := session.Prove(t.Context()); !errors.Is(err, membership.ErrExpired) {
		t.Errorf("Prove gave %v", err)
	}
	if err := session.Ack(t.Context(), view.Epoch); err == nil {
		t.Error("Ack succeeded")
	}
	read(t, registry)
}

func silentMemberGoes(t *testing.T, ring Ring) {
	observer, _ := ring.Open()
	registry, silence := ring.Open()
	session := join(t, registry, 1)
	read(t, observer, 1)

	asked := time.Now()
	must(t, session.Prove(t.Context()))
	silence()

	eventually(t, "the member is gone", func() bool { return has(observer.Last()) })
	if lasted := time.Since(asked); lasted < membership.Proved(session.Timeout()) {
		t.Errorf("it lasted %v after its proof, with a timeout of %v", lasted, session.Timeout())
	}
}
