package hbase

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// PeersShipping returns the IDs of the peers, enabled or not, whose settings
// select a family. They get its edits while its replication scope is 1.
func (c *Client) PeersShipping(ctx context.Context, table, family string) ([]string, error) {
	name, err := parseTableName(table)
	if err != nil {
		return nil, err
	}

	response, err := c.askMaster(ctx, "ListReplicationPeers", func(*wire.Builder) {})
	if err != nil {
		return nil, fmt.Errorf("listing replication peers: %w", err)
	}

	var (
		d   wire.Decoder
		ids []string
	)

	for peer := range d.Each(response, pb.ListPeersResponsePeer) {
		config := d.Bytes(peer, pb.PeerDescriptionConfig)
		ships := !selects(&d, config, pb.PeerExcludedTable, pb.PeerExcludedNamespace, name, family)
		if flag, given := d.Find(config, pb.PeerReplicateAll); given && flag.Uint == 0 {
			ships = selects(&d, config, pb.PeerTable, pb.PeerNamespace, name, family)
		}
		if ships {
			ids = append(ids, d.String(peer, pb.PeerDescriptionID))
		}
	}

	return ids, d.Err
}

// selects reports whether a peer's list of tables or of namespaces has a family.
func selects(d *wire.Decoder, config []byte, tables, namespaces protowire.Number, name tableName, family string) bool {
	for namespace := range d.Each(config, namespaces) {
		if string(namespace) == name.namespace {
			return true
		}
	}

	for entry := range d.Each(config, tables) {
		if decodeTableName(d, d.Bytes(entry, pb.TableCFName)) == name {
			families := slices.Collect(d.Each(entry, pb.TableCFFamily))
			return len(families) == 0 || slices.ContainsFunc(families, func(f []byte) bool { return string(f) == family })
		}
	}
	return false
}

// PutAt makes one attempt at a put on the server at address, so that success
// means that it is in that server's log.
func (c *Client) PutAt(ctx context.Context, address string, put store.Mutation) error {
	if _, err := checkMutation(&put); err != nil {
		return err
	}

	router := c.router(put.Table)
	r, err := router.find(ctx, put.Key, false)
	if err != nil {
		return err
	}
	if r.server.address != address {
		r.moved.Store(true)
		return fmt.Errorf("the region of %s is on %s, not %s", put.Table, r.server.address, address)
	}

	e := newEncoder()
	e.region(r)
	e.Message(pb.MutateRequestMutation, func() { e.mutation(&put, putKind, WriteOptions{}, inBlock) })
	_, err = e.sendTo(ctx, r, method("Mutate"))
	return err
}

// AwaitVisible returns once reads see a logged edit, given one of its rows, its
// region's encoded name and its sequence number. A server logs an edit before it
// applies it, so replication can deliver it first.
func (c *Client) AwaitVisible(ctx context.Context, table string, key, encodedRegion []byte, sequence uint64) error {
	return c.pollUntil(ctx, "an edit's write", time.Minute, func() (visible bool, err error) {
		err = c.retry(ctx, func() error {
			router := c.router(table)
			r, err := router.find(ctx, key, false)
			if err != nil {
				return err
			}
			point, err := readPoint(ctx, r, key)
			// If another region serves the row, the edit's own closed after all its writes.
			visible = point >= sequence || !bytes.HasSuffix(bytes.TrimSuffix(r.name, []byte(".")), encodedRegion)
			return err
		})

		return visible, err
	})
}

// readPoint returns the sequence number up to which a region's reads see, by
// opening a scanner and closing it in one call.
func readPoint(ctx context.Context, r *region, key []byte) (uint64, error) {
	e := newEncoder()
	e.region(r)
	e.Message(pb.ScanRequestScan, func() {
		e.Bytes(pb.ScanStartRow, key)
		e.Bytes(pb.ScanStopRow, key)
		e.Bool(pb.ScanIncludeStopRow, true)
		e.Uint(pb.ScanReadType, pb.PositionalRead)
	})

	e.Uint(pb.ScanRequestNumberOfRows, 0)
	e.Bool(pb.ScanRequestCloseScanner, true)
	body, err := e.sendTo(ctx, r, method("Scan"))
	if err != nil {
		return 0, err
	}

	var d wire.Decoder
	point, told := d.Find(body.Message, pb.ScanResponseReadPoint)
	if !told {
		return 0, wire.ErrMalformed
	}
	return point.Uint, nil
}
