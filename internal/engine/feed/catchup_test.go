package feed

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store/hbase"
)

// waiter is a CatchUp under way, on a fake clock.
type waiter struct {
	*world
	result chan error
}

func catchingUp(t *testing.T, prepare func(*world), test func(waiter)) {
	synctest.Test(t, func(t *testing.T) {
		w := waiter{newWorld(t), make(chan error, 1)}
		table, _ := w.attach("users", "a")
		w.with(func() { prepare(w.world) })
		go func() { w.result <- w.feed.CatchUp(t.Context(), table) }()
		test(w)
	})
}

// round lets some time pass, ships these servers' logs, and checks whether that ends the wait.
func (w waiter) round(wantDone bool, servers ...string) {
	w.t.Helper()
	time.Sleep(300 * time.Millisecond)
	for _, server := range servers {
		w.ship(server)
	}

	time.Sleep(300 * time.Millisecond)
	if done := len(w.result) > 0; done != wantDone {
		w.t.Fatalf("done is %v, want %v", done, wantDone)
	}
	if wantDone {
		w.check(<-w.result)
	}
}

// The first marker may have overtaken another call of its batch.
func TestCatchUpTakesTwoBatchesOfEveryServer(t *testing.T) {
	catchingUp(t, func(w *world) { w.logs = append(w.logs, queue{server: serverB}) }, func(w waiter) {
		w.round(false, "a:1")
		w.round(false, "a:1")
		w.round(false, "b:1")
		w.round(false, "b:1")
		w.round(true, "a:1")
	})
}

func TestCatchUpWaitsForADeadServersLogs(t *testing.T) {
	catchingUp(t, func(w *world) { w.logs = append(w.logs, queue{server: serverB, dead: true}) }, func(w waiter) {
		for range 3 {
			w.round(false, "a:1")
		}
		w.with(func() { w.logs = w.logs[:1] })
		w.round(false, "a:1")
		w.round(true, "a:1")
	})
}

// Markers reach a restarted server at the address of its old run, whose log is unsent.
func TestCatchUpNoticesARestart(t *testing.T) {
	catchingUp(t, func(*world) {}, func(w waiter) {
		w.round(false, "a:1")
		w.with(func() { w.logs = append(w.logs, queue{server: hbase.Server{Host: "a", Port: 1, StartCode: 2}}) })
		for range 3 {
			w.round(false, "a:1")
		}
		w.with(func() { w.logs = w.logs[1:] })
		w.round(false, "a:1")
		w.round(true, "a:1")
	})
}

func TestLostConfirmationIsMadeUpFor(t *testing.T) {
	catchingUp(t, func(*world) {}, func(w waiter) {
		w.round(false)
		w.with(func() { clear(w.markers) })
		time.Sleep(resendEvery)
		w.round(false, "a:1")
		w.round(true, "a:1")
	})
}

func TestCatchUpSaysWhyItFails(t *testing.T) {
	for want, prepare := range map[string]func(*world){
		"a:1 has not shipped its log": func(*world) {},
		"no hibase-server is running": func(w *world) { w.registered = nil },
		"has been removed":            func(w *world) { clear(w.peers) },
		"enable_peer 'hibase'":        func(w *world) { w.peers[PeerID] = hbase.Peer{ID: PeerID, ClusterKey: ":/feed", Disabled: true} },
		"family a of users is not":    func(w *world) { w.scopes["users:a"] = 0 },
		"exclude_namespaces 'dr'":     func(w *world) { w.peers["dr"] = hbase.Peer{ID: "dr", AllTables: true} },
		"DURABILITY => 'SKIP_WAL'":    func(w *world) { w.skipsWAL = true },
		"stopped region server a:1":   func(w *world) { w.logs[0].dead = true },
		"several logs at once":        func(w *world) { w.logs[0].streams = 2 },
		"no region server has a":      func(w *world) { w.logs = nil },
		"b:1 is decommissioned":       func(w *world) { w.logs = append(w.logs, queue{server: serverB, draining: true}) },
	} {
		catchingUp(t, prepare, func(w waiter) {
			if err := <-w.result; err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
			if _, foreign := w.peers["dr"]; foreign && len(w.markers) > 0 {
				t.Error("a marker was written for an operator's peer to choke on")
			}
		})
	}
}

func TestCatchUpKeepsTheCallersDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		table, _ := w.attach("users", "a")
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := w.feed.CatchUp(ctx, table); !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "a:1") {
			t.Error(err)
		}
	})
}

func TestLag(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		expect := func(least, most time.Duration, logs int, warning string) {
			t.Helper()
			s, err := w.feed.Status(t.Context())
			warnings := strings.Join(s.Warnings, "\n")
			w.check(err)
			if s.Lag < least || s.Lag > most || s.QueuedLogs != logs || !strings.Contains(warnings, warning) || (warning == "" && warnings != "") {
				t.Errorf("status %+v", s)
			}
		}

		expect(0, 0, 0, "")
		w.attach("users", "a")
		time.Sleep(heartbeat)
		go w.feed.measure(t.Context())
		for range 2 {
			time.Sleep(200 * time.Millisecond)
			w.ship("a:1")
		}

		time.Sleep(heartbeat)
		expect(180*time.Millisecond, 220*time.Millisecond, 0, "")

		w.logs[0].logs = 4
		time.Sleep(time.Minute)
		expect(time.Minute, time.Minute+2*time.Second, 3, "holding 3 logs")
		w.registered = nil
		expect(time.Minute, time.Minute+2*time.Second, 3, "no hibase-server is running")
	})
}

func TestFollowAndUnfollow(t *testing.T) {
	w := newWorld(t)
	w.scopes["users:c"] = 1
	w.peers["dr"] = hbase.Peer{ID: "dr", Tables: map[string][]string{"users": nil}}
	expect := func(notices []string, want ...string) {
		t.Helper()
		if got := strings.Join(notices, "\n"); got != strings.Join(want, "\n") {
			t.Errorf("notices:\n%s\nwant:\n%s", got, strings.Join(want, "\n"))
		}
	}

	first, notices := w.attach("users", "a", "c")
	expect(notices, "created table hibase:feed, through which the lag is measured", "added replication peer hibase for users",
		"set REPLICATION_SCOPE to 1 on family a of users", "warning: replication peer dr will now get the edits of family a of users")
	second, notices := w.attach("users", "a")
	expect(notices)
	third, notices := w.attach("orders")
	expect(notices[:2], "set replication peer hibase to ship orders (a, b, c)", "set REPLICATION_SCOPE to 1 on family a of orders")

	expect(w.detach(first), "set replication peer hibase to ship users (a)")
	expect(w.detach(second), "left REPLICATION_SCOPE at 1 on family a of users, since replication peer dr ships it",
		"removed users from replication peer hibase")
	w.check(w.DropTable(t.Context(), "orders"))
	expect(w.detach(third), "removed replication peer hibase")
	if len(w.peers) != 1 || w.scopes["users:c"] != 1 {
		t.Errorf("the operator's settings changed: %v, %v", w.peers, w.scopes)
	}
}

func TestOperatorsPeerOfOurNameIsLeftAlone(t *testing.T) {
	w := newWorld(t)
	w.peers[PeerID] = hbase.Peer{ID: PeerID, ClusterKey: "far:2181:/hbase"}
	table := &schema.Table{Source: "users", Attached: &schema.Attachment{Feed: true, Scoped: []string{"a"}}}
	if _, err := w.feed.Follow(t.Context(), table); !errors.Is(err, errPeerTaken) {
		t.Errorf("Follow gave %v", err)
	}
	if notices, err := w.feed.Unfollow(t.Context(), table); err != nil || len(notices) > 0 || w.peers[PeerID].ClusterKey != "far:2181:/hbase" {
		t.Errorf("Unfollow gave %q, %v and left %v", notices, err, w.peers)
	}
}
