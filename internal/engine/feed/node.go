package feed

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/store/hbase"
)

// NodeConfig says how a node receives the feed.
type NodeConfig struct {
	Syncer Syncer
	// Listen is "host:port"; empty is a free port on loopback.
	Listen string
	// Host is given to region servers if Listen names every interface. The default
	// is the machine's name.
	Host string
	// Allow lists the networks that may connect; empty is any.
	Allow []netip.Prefix
	Log   *slog.Logger
}

// Node receives edits, syncs parked rows and measures the lag.
type Node struct {
	applier
	server hbase.Server
	stop   context.CancelFunc
	done   sync.WaitGroup
}

// StartNode listens, and tells HBase where.
func (f *Feed) StartNode(ctx context.Context, config NodeConfig) (*Node, error) {
	return f.startNode(ctx, config, defaultLimits)
}

func (f *Feed) startNode(ctx context.Context, config NodeConfig, limits limits) (*Node, error) {
	listener, err := net.Listen("tcp", cmp.Or(config.Listen, "127.0.0.1:0"))
	if err != nil {
		return nil, fmt.Errorf("listening for the feed: %w", err)
	}

	n := &Node{applier: applier{Feed: f, syncer: config.Syncer, log: cmp.Or(config.Log, slog.New(slog.DiscardHandler)), limits: limits}}
	if n.server, err = advertise(listener.Addr().(*net.TCPAddr), config.Host); err == nil {
		err = f.zoo.register(ctx, n.server)
	}
	if err != nil {
		listener.Close()
		return nil, fmt.Errorf("announcing the feed's address: %w", err)
	}

	life, stop := context.WithCancel(context.Background())
	n.stop = stop
	n.done.Go(func() {
		(&receiver{apply: n.apply, allow: config.Allow, log: n.log, limits: limits}).serve(life, listener)
	})
	n.every(life, func() { _ = f.zoo.register(life, n.server) }) // anew after a session's end
	n.every(life, func() { n.measure(life) })
	n.every(life, func() {
		if len(followed(f.catalog.Last())) > 0 {
			n.done.Go(func() { n.unpark(life) })
		}
	})
	n.done.Go(func() {
		for wait.Sleep(life, examineEvery/2+rand.N(examineEvery)) == nil {
			f.examineAll(life)
		}
	})
	return n, nil
}

func advertise(address *net.TCPAddr, host string) (server hbase.Server, err error) {
	switch {
	case !address.IP.IsUnspecified():
		host = address.IP.String()
	case host == "":
		host, err = os.Hostname()
	}
	return hbase.Server{Host: host, Port: address.Port, StartCode: uint64(time.Now().UnixMilli())}, err
}

// every repeats work about once a heartbeat, out of step with other nodes.
func (n *Node) every(life context.Context, work func()) {
	n.done.Go(func() {
		for wait.Sleep(life, heartbeat/2+rand.N(heartbeat/2)) == nil {
			work()
		}
	})
}

// Address returns where region servers send edits.
func (n *Node) Address() string { return n.server.Address() }

// Close stops the node. HBase sends its unanswered calls to another.
func (n *Node) Close() {
	n.stop()
	n.done.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	n.zoo.unregister(ctx, n.server)
}
