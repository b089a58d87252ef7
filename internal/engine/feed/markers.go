package feed

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase"
)

// A marker is a row with a random key. Its first family is replicated, and a node
// that receives it puts a cell in the second.
const (
	markerTable  = schema.Namespace + ":feed"
	markerFamily = "m"
	seenFamily   = "s"
	markerTTL    = 10 * time.Minute
	// Regions begin at two-byte numbers.
	markerKeys = 1 << 16
	placeFor   = 10 * time.Second
)

func (f *Feed) createMarkerTable(ctx context.Context) (notices []string, err error) {
	if scope, err := f.hbase.ReplicationScope(ctx, markerTable, markerFamily); !errors.Is(err, store.ErrNoTable) {
		if err == nil && scope == 0 {
			err = f.hbase.SetReplicationScope(ctx, markerTable, markerFamily, 1)
		}
		return nil, err
	}

	servers, err := f.hbase.Servers(ctx)
	if err != nil {
		return nil, err
	}

	spec := store.TableSpec{Name: markerTable, Families: []store.Family{{Name: markerFamily, TTL: markerTTL}, {Name: seenFamily, TTL: markerTTL}}}
	for i, regions := 1, len(servers)+1; i < regions; i++ {
		spec.Splits = append(spec.Splits, binary.BigEndian.AppendUint16(nil, uint16(i*markerKeys/regions)))
	}

	if err := f.hbase.CreateTable(ctx, spec); err != nil {
		return nil, err
	}
	return []string{"created table " + markerTable + ", through which the lag is measured"}, f.hbase.SetReplicationScope(ctx, markerTable, markerFamily, 1)
}

func markerPut(key []byte, family string) store.Mutation {
	return store.Mutation{Table: markerTable, Key: key, Puts: []store.Cell{{Family: []byte(family), Timestamp: store.ServerTime}}}
}

// newMarker returns a key in the region that begins at start.
func newMarker(start []byte) []byte { return slices.Concat(start, []byte{0, 0}, []byte(rand.Text())) }

// confirm tells whoever wrote the markers that they have come. It is no loss if
// that fails: they write them again.
func (f *Feed) confirm(ctx context.Context, markers [][]byte) {
	puts := make([]store.Mutation, len(markers))
	for i, key := range markers {
		puts[i] = markerPut(key, seenFamily)
	}
	_, _ = f.hbase.MutateWith(ctx, puts, hbase.WriteOptions{SkipWAL: true})
}

// placeMarkers returns, for each queue, the start of a region of the marker table
// on its server. It moves and splits regions until every server has one.
func (f *Feed) placeMarkers(ctx context.Context, queues []queue) (starts [][]byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, placeFor)
	defer cancel()

	for {
		regions, err := f.hbase.Regions(ctx, markerTable)
		if err != nil {
			return nil, err
		}

		// Give each server one of its regions; those that remain are spare.
		starts = starts[:0]
		var lacking *queue
		for i, q := range queues {
			at := slices.IndexFunc(regions, func(r hbase.Region) bool { return r.Server == q.server.Address() })
			if at < 0 {
				lacking = &queues[i]
				continue
			}
			starts = append(starts, regions[at].Start)
			regions = slices.Delete(regions, at, at+1)
		}

		switch {
		case lacking == nil:
			return starts, nil
		case lacking.draining:
			return nil, fmt.Errorf("region server %s is decommissioned and takes no marker until it stops", lacking.server.Address())
		case slices.ContainsFunc(regions, func(r hbase.Region) bool { return r.Server == "" }):
			return nil, fmt.Errorf("a region of %s is not open", markerTable)
		case len(regions) > 0:
			err = f.hbase.Move(ctx, markerTable, newMarker(regions[0].Start), lacking.server)
		default:
			err = f.splitMarkerTable(ctx, starts)
		}
		if err != nil {
			return nil, fmt.Errorf("giving region server %s a region of %s: %w", lacking.server.Address(), markerTable, err)
		}
	}
}

// splitMarkerTable halves the widest region.
func (f *Feed) splitMarkerTable(ctx context.Context, starts [][]byte) error {
	bounds := []int{markerKeys}
	for _, start := range starts {
		bounds = append(bounds, int(binary.BigEndian.Uint16(slices.Concat(start, []byte{0, 0}))))
	}
	slices.Sort(bounds)

	widest, middle := 0, 0
	for i := range len(bounds) - 1 {
		if width := bounds[i+1] - bounds[i]; width > widest {
			widest = width
			middle = bounds[i] + width/2
		}
	}
	return f.hbase.Split(ctx, markerTable, binary.BigEndian.AppendUint16(nil, uint16(middle)))
}
