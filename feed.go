package hibase

import (
	"context"
	"net"

	"github.com/hibase-db/hibase/internal/engine/feed"
)

func (n *Node) receiveFeed(ctx context.Context, o NodeOptions) error {
	host, _, _ := net.SplitHostPort(o.Advertise) // none leaves the machine's name
	receiver, err := n.db.engine.Feed.StartNode(ctx, feed.NodeConfig{
		Syncer: n.db.engine.Writer, Listen: o.FeedListen, Host: host, Allow: o.FeedAllow, Log: n.db.options.Logger,
	})
	if err == nil {
		n.stops = append(n.stops, receiver.Close)
	}
	return err
}

func (db *DB) addFeed(ctx context.Context, s *Status) {
	if db.engine.Feed == nil {
		return
	}

	status, err := db.engine.Feed.Status(ctx)
	s.Warnings = append(s.Warnings, status.Warnings...)
	switch {
	case err != nil:
		s.Warnings = append(s.Warnings, "the feed's lag is not known: "+err.Error())
	case len(status.Tables) > 0:
		s.Feed = &FeedStatus{Tables: status.Tables, LagSeconds: status.Lag.Seconds(), QueuedLogs: status.QueuedLogs}
	}
}
