package assemble

import (
	"cmp"
	"context"
	"net"

	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/engine/chores"
)

// Node is a cache node that does its share of a database's chores.
type Node struct {
	*node.Node
	stopChores func()
	stopRPC    func()
}

// StartNode starts a cache node. It fills in the config's Indexes and Rows, and unless they
// are set, its Store, Registry and Logger.
func (d *Database) StartNode(ctx context.Context, config node.Config) (*Node, error) {
	duties := chores.Config{
		Catalog: d.Catalog, Layouts: d.Layouts, Writer: d.Writer, Cache: d.Cache,
		Definitions: d.Definitions, Logger: d.Logger,
	}
	if !d.Alone {
		duties.Node = config.Name
	}
	maintainer := chores.NewMaintainer(duties)

	config.Indexes, config.Rows = maintainer, maintainer
	config.Store = cmp.Or(config.Store, d.Store)
	config.Registry = cmp.Or(config.Registry, d.Registry)
	config.Logger = cmp.Or(config.Logger, d.Logger)
	started, err := node.Start(ctx, config)
	if err != nil {
		return nil, err
	}
	return &Node{Node: started, stopChores: inBackground(maintainer.Run), stopRPC: func() {}}, nil
}

// Serve answers the nodes' RPC on a listener, in the background, until Close.
func (n *Node) Serve(listener net.Listener, token string) {
	n.stopRPC = inBackground(func(ctx context.Context) { noderpc.Serve(ctx, listener, n.Node, token) })
}

// Close saves the node's heat and leaves the ring.
func (n *Node) Close() {
	n.stopChores()
	n.Node.Close()
	// The RPC outlives the node's leaving, which waits for readers' goodbyes.
	n.stopRPC()
}
