// Package cacheclient is a process's side of the cache. It finds sets in its own
// memory, then in their owners' set stores, then through the owners; and it tells
// owners what was read and what is about to be written.
//
// A read never fails and never waits long: what no level gives promptly, the
// caller reads from the store. An invalidation does the opposite, and waits or
// fails unless every owner has acknowledged it. So does a hold, by which a small write
// patches its sets in place of dropping them.
//
// Statements that run at the same time share their calls to each node and its Redis.
package cacheclient

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/base/share"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
)

// Connection reaches one incarnation of a node.
type Connection struct {
	Node     noderpc.Node
	SetStore setstore.Reader
	Close    func()
}

// Config describes a client.
type Config struct {
	Registry membership.Registry
	// Connect does no I/O.
	Connect func(membership.Member) Connection
	// LocalBytes is the local level's budget; zero turns it off.
	LocalBytes int64
}

// Client is safe for concurrent use.
type Client struct {
	Config
	local   *local
	routing atomic.Pointer[routing]
	// tickets starts anywhere, so that no two clients' holds meet.
	tickets atomic.Uint64
	// rerouting orders changes to routing.
	rerouting sync.Mutex
	ctx       context.Context
	stop      context.CancelFunc
	workers   sync.WaitGroup
}

// routing is a view with a link to each of its members.
type routing struct {
	view  *membership.View
	links []*link
}

// link is the client's dealings with one incarnation of a node.
type link struct {
	Connection
	member membership.Member
	// ctx ends when the member has left, or the client closes.
	ctx  context.Context
	stop context.CancelFunc
	// avoidUntil keeps queries from a node that just failed.
	avoidUntil atomic.Pointer[time.Time]
	// wake tells the reporter that there is news.
	wake chan struct{}
	// gets go to the node's Redis, and the others to the node.
	gets, fetches share.Queue[*lookup]
	holds         share.Queue[*claim]
	invalidations share.Queue[*invalidation]
	outbox        outbox
	// holding is guarded by the local level's lock.
	holding
}

// New returns a client, which connects to nodes as it needs them.
func New(config Config) *Client {
	c := &Client{Config: config, local: newLocal(config.LocalBytes)}
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.routing.Store(&routing{})
	c.tickets.Store(rand.Uint64())
	return c
}

// Close sends the last reports and gives back the leases.
func (c *Client) Close() {
	c.rerouting.Lock()
	c.stop()
	c.rerouting.Unlock()
	c.workers.Wait()
}

// route returns the routing for a view, or for a later one.
func (c *Client) route(view *membership.View) *routing {
	if r := c.routing.Load(); r.view == view {
		return r
	}

	c.rerouting.Lock()
	defer c.rerouting.Unlock()

	old := c.routing.Load()
	if old.view != nil && old.view.Epoch >= view.Epoch {
		return old
	}

	unused := map[uint64]*link{}
	for _, l := range old.links {
		unused[l.member.Incarnation] = l
	}

	next := &routing{view: view}
	for _, member := range view.Members {
		l := unused[member.Incarnation]
		delete(unused, member.Incarnation)
		if l == nil {
			l = c.connect(member)
		}
		next.links = append(next.links, l)
	}

	for _, l := range unused {
		l.stop()
	}
	c.routing.Store(next)
	return next
}

func (c *Client) connect(member membership.Member) *link {
	l := &link{Connection: c.Connect(member), member: member, wake: make(chan struct{}, 1)}
	l.ctx, l.stop = context.WithCancel(c.ctx)
	l.outbox = outbox{filled: make(chan struct{}, 1), urgent: make(chan struct{}, 1)}
	c.shareCalls(l)
	if c.ctx.Err() != nil {
		l.Close()
		return l
	}

	c.workers.Go(func() {
		defer l.Close()
		var sender sync.WaitGroup
		sender.Go(func() { c.sendOutcomes(l) })
		c.attend(l)
		sender.Wait()
	})
	return l
}

func (c *Client) shareCalls(l *link) {
	// A call of mostShared sets gains nothing from more. After patience, a call is taken
	// to be waiting for something that the next need not wait for.
	const mostShared, patience = 512, 25 * time.Millisecond
	l.gets = share.Queue[*lookup]{Limit: mostShared, Patience: patience, Send: func(ctx context.Context, lookups []*lookup) { c.get(ctx, l, lookups) }}
	l.fetches = share.Queue[*lookup]{Limit: mostShared, Patience: patience, Send: func(ctx context.Context, lookups []*lookup) { c.fetch(ctx, l, lookups) }}
	l.holds = share.Queue[*claim]{Limit: mostShared, Patience: patience, Send: func(ctx context.Context, claims []*claim) { c.patch(ctx, l, claims, attemptTimeout) }}
	l.invalidations = share.Queue[*invalidation]{Limit: mostShared, Patience: patience, Send: l.invalidate}
	if l.member.Protocol == 0 {
		l.fetches.Limit = 1
		l.fetches.Patience = time.Nanosecond
	}
}

// portion is the part of a request that one node owns.
type portion struct {
	link *link
	ids  []string
	// places are the positions of ids in the request.
	places []int
}

// split groups the chosen sets by owner. The view must have members.
func (r *routing) split(ids []string, chosen func(place int) bool) []portion {
	ring := r.view.Ring()
	var portions []portion
	for place, id := range ids {
		if !chosen(place) {
			continue
		}

		owner := r.links[ring.Owner(id)]
		at := 0
		for at < len(portions) && portions[at].link != owner {
			at++
		}
		if at == len(portions) {
			portions = append(portions, portion{link: owner})
		}
		portions[at].ids = append(portions[at].ids, id)
		portions[at].places = append(portions[at].places, place)
	}

	return portions
}

// together does n jobs at once, the last on the caller's goroutine.
func together(n int, job func(i int)) {
	if n == 1 {
		job(0)
		return
	}

	var others sync.WaitGroup
	for i := range n - 1 {
		others.Go(func() { job(i) })
	}
	if n > 0 {
		job(n - 1)
	}
	others.Wait()
}

// Owners counts sets by the name of their owner.
func (c *Client) Owners(ids []string) map[string]int {
	owners := map[string]int{}
	if r := c.route(c.Registry.Last()); len(r.links) > 0 {
		for _, s := range r.split(ids, func(int) bool { return true }) {
			owners[s.link.member.Name] = len(s.ids)
		}
	}
	return owners
}

// EachNode calls every member of the latest known view at once, and returns it.
func (c *Client) EachNode(call func(view *membership.View, i int, node noderpc.Node)) *membership.View {
	r := c.route(c.Registry.Last())
	together(len(r.links), func(i int) { call(r.view, i, r.links[i].Node) })
	return r.view
}

func (l *link) avoid() {
	const rest = 2 * time.Second
	until := time.Now().Add(rest)
	l.avoidUntil.Store(&until)
}

func (l *link) avoided() bool {
	until := l.avoidUntil.Load()
	return until != nil && time.Now().Before(*until)
}
