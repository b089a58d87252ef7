package hbase

import (
	"context"
	"fmt"
	"maps"
	"slices"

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

	for message := range d.Each(response, 1) {
		peers = append(peers, decodePeer(&d, message))
	}
	return peers, d.Err
}

func decodePeer(d *wire.Decoder, message []byte) Peer {
	p := Peer{
		ID: d.String(message, 1), Disabled: d.Uint(d.Bytes(message, 2), 1) != 0,
		AllTables: true, Tables: map[string][]string{}, Configuration: map[string]string{},
	}

	for f := range d.Fields(d.Bytes(message, 3)) {
		switch f.Num {
		case 1:
			p.ClusterKey = string(f.Bytes)
		case 4:
			p.Configuration[d.String(f.Bytes, 1)] = d.String(f.Bytes, 2)
		case 5:
			var families []string
			for family := range d.Each(f.Bytes, 2) {
				families = append(families, string(family))
			}
			p.Tables[decodeTableName(d, d.Bytes(f.Bytes, 1)).String()] = families
		case 8:
			p.AllTables = f.Uint != 0
		case 11:
			p.Serial = f.Uint != 0
		}
	}

	return p
}

func (p Peer) encode() ([]byte, error) {
	var b wire.Builder
	b.String(1, p.ClusterKey)
	for _, key := range slices.Sorted(maps.Keys(p.Configuration)) {
		b.Pair(4, key, p.Configuration[key])
	}

	for _, table := range slices.Sorted(maps.Keys(p.Tables)) {
		name, err := parseTableName(table)
		if err != nil {
			return nil, err
		}

		b.Message(5, func() {
			b.Bytes(1, name.encode())
			for _, family := range p.Tables[table] {
				b.String(2, family)
			}
		})
	}

	b.Bool(8, p.AllTables)
	b.Bool(11, p.Serial)
	return b.Buf, nil
}

// AddReplicationPeer fails if the id is taken.
func (c *Client) AddReplicationPeer(ctx context.Context, p Peer) error {
	config, err := p.encode()
	if err != nil {
		return err
	}
	return c.changePeer(ctx, "AddReplicationPeer", p.ID, func(b *wire.Builder) {
		b.Bytes(2, config)
		b.Message(3, func() { b.Bool(1, p.Disabled) })
	})
}

// UpdateReplicationPeer replaces a peer's tables. HBase merges the given
// Configuration into the old one.
func (c *Client) UpdateReplicationPeer(ctx context.Context, p Peer) error {
	config, err := p.encode()
	if err != nil {
		return err
	}
	return c.changePeer(ctx, "UpdateReplicationPeerConfig", p.ID, func(b *wire.Builder) { b.Bytes(2, config) })
}

// RemoveReplicationPeer drops the edits that wait for the peer too.
func (c *Client) RemoveReplicationPeer(ctx context.Context, id string) error {
	return c.changePeer(ctx, "RemoveReplicationPeer", id, func(*wire.Builder) {})
}

func (c *Client) changePeer(ctx context.Context, name, id string, fill func(*wire.Builder)) error {
	err := c.runProcedure(ctx, name, noNonce, func(b *wire.Builder) {
		b.String(1, id)
		fill(b)
	})
	if err != nil {
		return fmt.Errorf("replication peer %q: %w", id, err)
	}
	return nil
}
