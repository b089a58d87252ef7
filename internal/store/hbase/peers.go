package hbase

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// Peer is a receiver of replicated edits.
type Peer struct {
	// ID cannot contain '-'.
	ID string
	// ClusterKey is "zk1,zk2:2181:/znode", and cannot be updated.
	ClusterKey string
	// Tables maps each table to ship to its families; none means all of them.
	Tables map[string][]string
	// AllTables ships every table, and excludes Tables.
	AllTables     bool
	Configuration map[string]string
	Serial        bool
	// Disabled holds edits back. An update leaves it as it is.
	Disabled bool
}

// ListReplicationPeers returns every peer, with the settings that Peer has.
func (c *Client) ListReplicationPeers(ctx context.Context) ([]Peer, error) {
	response, err := c.askMaster(ctx, "ListReplicationPeers", func(*wire.Builder) {})
	if err != nil {
		return nil, fmt.Errorf("listing replication peers: %w", err)
	}

	var (
		d     wire.Decoder
		peers []Peer
	)

	for message := range d.Each(response, pb.ListPeersResponsePeer) {
		peers = append(peers, decodePeer(&d, message))
	}
	return peers, d.Err
}

func decodePeer(d *wire.Decoder, message []byte) Peer {
	p := Peer{
		ID:        d.String(message, pb.PeerDescriptionID),
		Disabled:  d.Uint(d.Bytes(message, pb.PeerDescriptionState), pb.ReplicationStateDisabled) != 0,
		AllTables: true, Tables: map[string][]string{}, Configuration: map[string]string{},
	}

	for f := range d.Fields(d.Bytes(message, pb.PeerDescriptionConfig)) {
		switch f.Num {
		case pb.PeerClusterKey:
			p.ClusterKey = string(f.Bytes)
		case pb.PeerConfiguration:
			p.Configuration[d.String(f.Bytes, pb.PairName)] = d.String(f.Bytes, pb.PairValue)
		case pb.PeerTable:
			var families []string
			for family := range d.Each(f.Bytes, pb.TableCFFamily) {
				families = append(families, string(family))
			}
			p.Tables[decodeTableName(d, d.Bytes(f.Bytes, pb.TableCFName)).String()] = families
		case pb.PeerReplicateAll:
			p.AllTables = f.Uint != 0
		case pb.PeerSerial:
			p.Serial = f.Uint != 0
		}
	}

	return p
}

func (p Peer) encode() ([]byte, error) {
	var b wire.Builder
	b.String(pb.PeerClusterKey, p.ClusterKey)
	for _, key := range slices.Sorted(maps.Keys(p.Configuration)) {
		b.Pair(pb.PeerConfiguration, key, p.Configuration[key])
	}

	for _, table := range slices.Sorted(maps.Keys(p.Tables)) {
		name, err := parseTableName(table)
		if err != nil {
			return nil, err
		}

		b.Message(pb.PeerTable, func() {
			b.Bytes(pb.TableCFName, name.encode())
			for _, family := range p.Tables[table] {
				b.String(pb.TableCFFamily, family)
			}
		})
	}

	b.Bool(pb.PeerReplicateAll, p.AllTables)
	b.Bool(pb.PeerSerial, p.Serial)
	return b.Buf, nil
}

// AddReplicationPeer fails if the id is taken.
func (c *Client) AddReplicationPeer(ctx context.Context, p Peer) error {
	config, err := p.encode()
	if err != nil {
		return err
	}
	return c.changePeer(ctx, "AddReplicationPeer", p.ID, func(b *wire.Builder) {
		b.Bytes(pb.PeerRequestConfig, config)
		b.Message(pb.PeerRequestState, func() { b.Bool(pb.ReplicationStateDisabled, p.Disabled) })
	})
}

// UpdateReplicationPeer replaces a peer's tables. HBase merges the given
// Configuration into the old one, and the settings that Peer lacks are kept.
func (c *Client) UpdateReplicationPeer(ctx context.Context, p Peer) error {
	config, err := p.encode()
	if err != nil {
		return err
	}

	others, err := c.otherPeerSettings(ctx, p.ID)
	if err != nil {
		return err
	}
	config = append(config, others...)
	return c.changePeer(ctx, "UpdateReplicationPeerConfig", p.ID, func(b *wire.Builder) { b.Bytes(pb.PeerRequestConfig, config) })
}

// RemoveReplicationPeer drops the edits that wait for the peer too.
func (c *Client) RemoveReplicationPeer(ctx context.Context, id string) error {
	return c.changePeer(ctx, "RemoveReplicationPeer", id, func(*wire.Builder) {})
}

func (c *Client) changePeer(ctx context.Context, name, id string, fill func(*wire.Builder)) error {
	err := c.runProcedure(ctx, name, noNonce, func(b *wire.Builder) {
		b.String(pb.PeerRequestID, id)
		fill(b)
	})
	if err != nil {
		return fmt.Errorf("replication peer %q: %w", id, err)
	}
	return nil
}
