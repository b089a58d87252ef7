package sim

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/cache/cacheclient"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
)

// Connect returns the process's connection to a member.
func (p *Process) Connect(m membership.Member) cacheclient.Connection {
	var node noderpc.Node = remoteNode{p, m.Name}
	if p.speaksReleased(m.Name) {
		node = releasedLink{remoteNode{p, m.Name}}
	}

	return cacheclient.Connection{
		Node:     node,
		SetStore: &remoteSetStore{from: p, redis: p.world.Redis(m.Redis), run: m.RedisRun, incarnation: m.Incarnation, timeout: readerTimeout},
		Close:    func() {},
	}
}

// listen makes the process the one that answers at its name.
func (p *Process) listen(node noderpc.Node) {
	p.world.mu.Lock()
	defer p.world.mu.Unlock()
	p.node, p.world.listening[p.Name] = node, p
}

// remoteNode calls whichever process has an address now.
type remoteNode struct {
	from    *Process
	address string
}

func callNode[Request, Reply any](ctx context.Context, n remoteNode, method string, request Request,
	serve func(noderpc.Node, context.Context, Request) (Reply, error),
) (Reply, error) {
	w := n.from.world
	w.mu.Lock()
	server := w.listening[n.address]
	w.mu.Unlock()

	c := Call{From: n.from, To: n.address, Method: method, timeout: time.Minute, server: server}
	c.Patches, _ = any(request).(noderpc.Patches)
	if server == nil {
		return send(ctx, c, func() (none Reply, err error) { return none, errRefused })
	}

	// A caller that dies closes its connection, which the node notices.
	connection, cancel := context.WithCancel(server.life)
	stopWatching := context.AfterFunc(n.from.life, cancel)
	hangUp := func() {
		stopWatching()
		cancel()
	}

	sent := time.Now()
	reply, err := send(ctx, c, func() (none Reply, _ error) {
		defer hangUp()
		reply, err := serve(server.node, connection, request)
		if err != nil {
			return none, overTheWire(err)
		}
		return reply, nil
	})

	// One that only loses interest keeps it, and the node goes on with the call.
	hurried := errors.Is(err, context.DeadlineExceeded) && time.Since(sent) < noderpc.SuspectAfter
	if !hurried && !errors.Is(err, context.Canceled) {
		hangUp()
	}
	return reply, err
}

// overTheWire leaves of an error what the real RPC does: its text.
func overTheWire(err error) error {
	if err.Error() == noderpc.ErrNotOwner.Error() {
		return noderpc.ErrNotOwner
	}
	return errors.New(err.Error())
}

func (n remoteNode) Fetch(ctx context.Context, ids []string) (noderpc.Fetched, error) {
	if len(callersOf(ctx)) > 1 {
		n.from.world.count(func(t *Tally) { t.SharedReads++ })
	}
	return callNode(ctx, n, "Fetch", slices.Clone(ids), noderpc.Node.Fetch)
}

func (n remoteNode) Invalidate(ctx context.Context, ids []string) error {
	_, err := callNode(ctx, n, "Invalidate", slices.Clone(ids), func(node noderpc.Node, ctx context.Context, ids []string) (bool, error) {
		return true, node.Invalidate(ctx, ids)
	})
	return err
}

func (n remoteNode) Patch(ctx context.Context, patches noderpc.Patches) (noderpc.Patched, error) {
	w := n.from.world
	return callNode(ctx, n, "Patch", patches, func(node noderpc.Node, ctx context.Context, patches noderpc.Patches) (noderpc.Patched, error) {
		w.logPatches(patches)
		patched, err := node.Patch(ctx, patches)
		if patched.Shared {
			w.count(func(t *Tally) { t.SharedHolds++ })
		}
		return patched, err
	})
}

func (n remoteNode) Report(ctx context.Context, report noderpc.Report) (noderpc.Granted, error) {
	return callNode(ctx, n, "Report", report, noderpc.Node.Report)
}

func (n remoteNode) Renew(ctx context.Context, renewal noderpc.Renewal) (noderpc.Renewed, error) {
	return callNode(ctx, n, "Renew", renewal, noderpc.Node.Renew)
}

func (n remoteNode) Status(ctx context.Context, hottest int) (noderpc.Status, error) {
	return callNode(ctx, n, "Status", hottest, noderpc.Node.Status)
}

func (n remoteNode) Audit(ctx context.Context, audit noderpc.Audit) (noderpc.Audited, error) {
	return callNode(ctx, n, "Audit", audit, noderpc.Node.Audit)
}
