package feed

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/store/zookeeper"
)

// queue is one server's logs that HBase keeps for the feed, the open one included.
type queue struct {
	server hbase.Server
	// dead says that the server has stopped, whether or not another has taken its
	// logs over; draining, that it may not be given a region.
	dead, draining bool
	logs           int
	// streams counts the logs that the server writes side by side.
	streams int
}

// queues reads HBase's replication/rs/HOLDER/QUEUE/LOG, where QUEUE is the peer's
// ID, followed for logs that were taken over by the servers that held them before.
func (z *znodes) queues(ctx context.Context) ([]queue, error) {
	return ask(ctx, z, func(conn *zookeeper.Conn) ([]queue, error) {
		root := z.hbase + "/replication/rs"
		if _, err := conn.Sync(root); err != nil {
			return nil, err
		}

		var lists [3][]string
		for i, name := range []string{root, z.hbase + "/rs", z.hbase + "/draining"} {
			var err error
			if lists[i], err = children(conn, name); err != nil {
				return nil, err
			}
		}

		holders, live, draining := lists[0], lists[1], lists[2]
		held := make([][]queue, len(holders))
		var group errgroup.Group
		for i, holder := range holders {
			group.Go(func() error {
				ids, err := children(conn, root+"/"+holder)
				for _, id := range ids {
					peer, origin, takenOver := strings.Cut(id, "-")
					if peer != PeerID {
						continue
					}

					logs, err := children(conn, root+"/"+holder+"/"+id)
					if err != nil {
						return err
					}

					q := queue{server: parseServer(holder), logs: len(logs), streams: countStreams(logs)}
					q.dead = takenOver || !slices.Contains(live, holder)
					q.draining = slices.Contains(draining, holder)
					if takenOver {
						q.server = parseServer(origin)
					}
					held[i] = append(held[i], q)
				}

				return err
			})
		}
		err := group.Wait()
		return slices.Concat(held...), err
	})
}

// parseServer reads the "host,port,startcode" that a name begins with.
func parseServer(name string) (server hbase.Server) {
	host, rest, _ := strings.Cut(name, ",")
	port, rest, _ := strings.Cut(rest, ",")
	code, _, _ := strings.Cut(rest, "-")
	server.Host = host
	server.Port, _ = strconv.Atoi(port)
	server.StartCode, _ = strconv.ParseUint(code, 10, 64)
	return server
}

// countStreams counts the logs' distinct names without their ".timestamp".
func countStreams(logs []string) int {
	streams := map[string]bool{}
	for _, log := range logs {
		streams[log[:max(strings.LastIndexByte(log, '.'), 0)]] = true
	}
	return len(streams)
}
