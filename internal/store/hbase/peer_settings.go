package hbase

import (
	"context"
	"fmt"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// otherPeerSettings returns the encoded fields of a peer that Peer does not have, such
// as its bandwidth. An update resets whatever it leaves out.
func (c *Client) otherPeerSettings(ctx context.Context, id string) (fields []byte, err error) {
	response, err := c.askMaster(ctx, "ListReplicationPeers", func(*wire.Builder) {})
	if err != nil {
		return nil, fmt.Errorf("listing replication peers: %w", err)
	}

	var d wire.Decoder
	for peer := range d.Each(response, pb.ListPeersResponsePeer) {
		if d.String(peer, pb.PeerDescriptionID) != id {
			continue
		}

		for f := range d.Fields(d.Bytes(peer, pb.PeerDescriptionConfig)) {
			switch f.Num {
			case pb.PeerClusterKey, pb.PeerConfiguration, pb.PeerSerial:
			case pb.PeerTable, pb.PeerNamespace, pb.PeerReplicateAll, pb.PeerExcludedTable, pb.PeerExcludedNamespace:
			default:
				fields = append(fields, f.Raw...)
			}
		}
	}
	return fields, d.Err
}
