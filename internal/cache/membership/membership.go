// Package membership says which cache nodes are alive, and lets them agree on
// a ring before any of them acts on it.
//
// Every join and departure starts a new epoch. A node takes up an epoch's sets
// only once every member has acknowledged that very epoch, which a member does
// after it has let go of the sets it lost. A member that is gone holds nothing,
// because no lease outlasts its session. Tracker says how that still holds when
// ZooKeeper loses its quorum or its data.
package membership

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/hibase-db/hibase/ring"
)

// ErrExpired reports that a member's session has ended.
var ErrExpired = errors.New("the session has expired")

// Member is one incarnation of a node in the ring. Its fields never change.
type Member struct {
	// Name is the address of the node's RPC, and its place on the ring.
	Name string `json:"name"`
	// Incarnation is new each time the node joins, and prefixes its keys in Redis.
	Incarnation uint64 `json:"stay"`
	// Redis is the address of the node's Redis, and RedisRun that process's run
	// ID: a Redis that has restarted may hold an old snapshot.
	Redis    string  `json:"redis"`
	RedisRun string  `json:"redis_run"`
	Weight   float64 `json:"weight"`
	// Protocol is the version of the RPC that the node speaks; the first one is 0.
	Protocol int `json:"protocol,omitempty"`
}

// View is the members of one epoch.
type View struct {
	// Epoch rises with each view of one Registry. Those of two need not compare.
	Epoch   int64
	Members []Member
	// Replaced is closed once a later view is known.
	Replaced chan struct{}

	ringID RingID
	zxid   int64

	once sync.Once
	ring *ring.Ring
}

// Ring returns the view's ring, whose positions are those of Members.
func (v *View) Ring() *ring.Ring {
	v.once.Do(func() {
		members := make([]ring.Member, len(v.Members))
		for i, m := range v.Members {
			members[i] = ring.Member{Name: m.Name, Weight: m.Weight}
		}
		v.ring = ring.New(members)
	})
	return v.ring
}

// Registry is a process's link to the membership.
type Registry interface {
	// Last returns the latest view that this process has heard of, at once.
	Last() *View
	// Read asks for the present view. One without members is certain: no cache
	// serves what it read before the call. One with members can be out of date, which
	// those members know.
	Read(ctx context.Context) (*View, error)
	// Join adds a member for as long as its session lasts.
	Join(ctx context.Context, m Member) (Session, error)
	Close()
}

// Session is one member's presence.
type Session interface {
	// Prove returns nil only if the member stays in the ring for at least
	// Proved(Timeout) from the start of the call, unless it leaves or the whole ring
	// is replaced. It returns ErrExpired if the member is surely gone.
	Prove(ctx context.Context) error
	Timeout() time.Duration
	// Ack says that the member holds nothing that is not its own in this epoch. It
	// may fail if the epoch is not the latest.
	Ack(ctx context.Context, epoch int64) error
	// Agreed reports whether every member of the view has acknowledged its epoch.
	Agreed(ctx context.Context, v *View) (bool, error)
	Leave()
}

// Proved returns the part of a session's timeout that Prove vouches for.
func Proved(timeout time.Duration) time.Duration { return timeout * 3 / 5 }

// Latest holds the newest view that a registry has seen.
type Latest struct {
	mu   sync.RWMutex
	view *View
}

// Last returns that view.
func (l *Latest) Last() *View {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.view
}

// Offer keeps a view if it is the newest, and returns the newest.
func (l *Latest) Offer(epoch int64, members []Member) *View {
	return l.offer(&View{Epoch: epoch, Members: members})
}

func (l *Latest) offer(view *View) *View {
	l.mu.Lock()
	defer l.mu.Unlock()

	if old := l.view; old == nil || view.Epoch > old.Epoch {
		view.Replaced = make(chan struct{})
		l.view = view
		if old != nil {
			close(old.Replaced)
		}
	}
	return l.view
}
