package hibase

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/cache/diskcache"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/engine/assemble"
)

const (
	defaultNodeCacheSize  = 256 << 20
	defaultDiskCacheSize  = 1 << 30
	defaultSessionTimeout = 5 * time.Second
)

// NodeOptions describes a cache node. Only Redis is required.
type NodeOptions struct {
	// Redis is the "host:port" of the node's own Redis, as clients reach it.
	Redis string
	// Listen is the address of the node's RPC; the default is a free port on
	// loopback. Any other host needs [Options.Token].
	Listen string
	// Advertise is the address by which others reach Listen, if that differs.
	Advertise string
	// TLS, if set, protects the RPC.
	TLS *tls.Config

	// CacheSize is the most bytes that the node and its Redis spend on sets. Zero
	// is 256 MiB.
	CacheSize int64
	// Weight sets the node's share of the ring. Zero is CacheSize in units of 256 MiB.
	Weight float64
	// Policy is "heat" (the default), "periodic", "lru" or "slru". Alpha is the
	// weight of the latest period and Period its length in requests; zero leaves
	// them to the policy.
	Policy string
	Alpha  float64
	Period int
	// DiskCache, if set, is a folder for up to DiskCacheSize bytes of the sets that
	// Redis has no room for. Zero is 1 GiB.
	DiskCache     string
	DiskCacheSize int64

	// SessionTimeout is how long a silent node stays on the ring, and so how long
	// its crash holds up writes. Zero is five seconds.
	SessionTimeout time.Duration
	// FeedListen is where HBase sends other programs' edits; the default is a free
	// port on loopback. If it names every interface, HBase is given Advertise's host.
	// FeedAllow, if set, limits the senders to those networks.
	FeedListen string
	FeedAllow  []netip.Prefix
}

// Node is a running cache node.
type Node struct {
	db   *DB
	name string
	node *assemble.Node
	once sync.Once
	// stops undo StartNode, and run last to first.
	stops []func()
}

// StartNode makes this process a cache node, as hibase-server does. It returns once
// Redis has answered; the node then joins the ring, and again after any failure.
// A DB runs one node at a time.
func (db *DB) StartNode(ctx context.Context, options NodeOptions) (*Node, error) {
	switch {
	case db.closed.Load():
		return nil, ErrClosed
	case db.options.Dir != "":
		return nil, fault.Invalidf("an embedded store has its cache built in; a node needs a cluster")
	case options.Redis == "":
		return nil, fault.Invalidf("a node needs the address of its Redis")
	case options.CacheSize < 0 || options.SessionTimeout < 0 || options.Weight < 0 || math.IsNaN(options.Weight) || math.IsInf(options.Weight, 0):
		return nil, fault.Invalidf("a node's cache size, weight and session timeout must be finite and not negative")
	}

	n := &Node{db: db}
	if err := n.start(ctx, options); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	db.onClose(func() { _ = n.Close() })
	return n, nil
}

func (n *Node) start(ctx context.Context, o NodeOptions) error {
	db := n.db
	cluster := db.options.cluster()
	listener, err := n.listen(o)
	if err != nil {
		return err
	}
	n.stops = append(n.stops, func() { _ = listener.Close() })

	// The node has a session of its own, whose end takes it off the ring.
	registry, err := cluster.OpenRegistry(ctx, cmp.Or(o.SessionTimeout, defaultSessionTimeout))
	if err != nil {
		return err
	}
	n.stops = append(n.stops, registry.Close)

	size := cmp.Or(o.CacheSize, defaultNodeCacheSize)
	config := node.Config{
		Name: n.name, Weight: cmp.Or(o.Weight, float64(size)/defaultNodeCacheSize),
		Policy:   hotcache.Config{Policy: o.Policy, Capacity: size, Alpha: o.Alpha, Period: o.Period},
		Registry: registry, KeepHeat: true,
		OpenSetStore: func(ctx context.Context, incarnation uint64) (setstore.Store, error) {
			return setstore.OwnRedis(ctx, cluster.Redis, o.Redis, incarnation)
		},
	}

	if o.DiskCache != "" {
		if config.Disk, err = diskcache.Open(o.DiskCache, cmp.Or(o.DiskCacheSize, defaultDiskCacheSize)); err != nil {
			return err
		}
		n.stops = append(n.stops, func() { _ = config.Disk.Close() }) // it holds nothing worth keeping
	}

	if n.node, err = db.engine.StartNode(ctx, config); err != nil {
		return err
	}
	n.stops = append(n.stops, n.node.Close)

	n.node.Serve(listener, db.options.Token)
	return n.receiveFeed(ctx, o)
}

// listen opens the RPC's port, and names the node after it.
func (n *Node) listen(o NodeOptions) (net.Listener, error) {
	address, err := net.ResolveTCPAddr("tcp", cmp.Or(o.Listen, "127.0.0.1:0"))
	switch {
	case err != nil:
		return nil, fault.Invalidf("the node's address: %w", err)
	case !address.IP.IsLoopback() && n.db.options.Token == "":
		return nil, fault.Invalidf("a node that listens on %s, off loopback, needs a token", o.Listen)
	case o.Advertise == "" && (address.IP == nil || address.IP.IsUnspecified()):
		return nil, fault.Invalidf("a node that listens on %s needs an address to advertise (--advertise)", o.Listen)
	}

	if _, _, err := net.SplitHostPort(o.Advertise); o.Advertise != "" && err != nil {
		return nil, fault.Invalidf("the address to advertise: %w", err)
	}

	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("the node's address: %w", err)
	}

	n.name = cmp.Or(o.Advertise, listener.Addr().String())
	if o.TLS != nil {
		return tls.NewListener(listener, o.TLS), nil
	}
	return listener, nil
}

// Ready reports whether the node is serving its share of the ring.
func (n *Node) Ready() bool { return n.node.Serving() }

// Status describes the node, without asking any other service.
func (n *Node) Status() NodeStatus {
	own, _ := n.node.Status(context.Background(), 0) // only its RPC can fail
	status := nodeStatus(own)
	status.Name = n.name
	view := n.node.Registry.Last()
	for i, member := range view.Members {
		if member.Name == n.name {
			status.Redis = member.Redis
			status.Share = view.Ring().Share(i)
		}
	}

	return status
}

// Close saves the node's heat and leaves the ring, which delays no query or write.
func (n *Node) Close() error {
	n.once.Do(func() {
		for _, stop := range slices.Backward(n.stops) {
			stop()
		}
	})
	return nil
}
