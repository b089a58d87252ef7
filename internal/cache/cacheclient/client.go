// Package cacheclient is a process's side of the cache. It finds sets in its own
// memory, then on their owners' shelves, then through the owners; and it tells
// owners what was read and what is about to be written.
//
// A read never fails and never waits long: what no level gives promptly, the
// caller reads from the store. An invalidation does the opposite, and waits or
// fails unless every owner has acknowledged it.
package cacheclient

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/cache/setstore"
)

// Connection reaches one stay of a node.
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

// link is the client's dealings with one stay of a node.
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
	// holding is guarded by the local level's lock.
	holding
}

// New returns a client, which connects to nodes as it needs them.
func New(config Config) *Client {
	c := &Client{Config: config, local: newLocal(config.LocalBytes)}
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.routing.Store(&routing{})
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
	if c.ctx.Err() != nil {
		l.Close()
		return l
	}

	c.workers.Go(func() {
		defer l.Close()
		c.attend(l)
	})
	return l
}

// share is the part of a request that one node owns.
type share struct {
	link *link
	ids  []string
	// places are the positions of ids in the request.
	places []int
}

// split groups the chosen sets by owner. The view must have members.
func (r *routing) split(ids []string, chosen func(place int) bool) []share {
	ring := r.view.Ring()
	var shares []share
	for place, id := range ids {
		if !chosen(place) {
			continue
		}

		owner := r.links[ring.Owner(id)]
		at := 0
		for at < len(shares) && shares[at].link != owner {
			at++
		}
		if at == len(shares) {
			shares = append(shares, share{link: owner})
		}
		shares[at].ids = append(shares[at].ids, id)
		shares[at].places = append(shares[at].places, place)
	}

	return shares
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
