package hbase

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// Region is a part of a table.
type Region struct {
	Name string
	store.Range
	// Server is "host:port", or empty while the region is not open.
	Server string
}

// Regions returns a table's current regions in key order.
func (c *Client) Regions(ctx context.Context, table string) ([]Region, error) {
	current, err := c.currentLayout(ctx, table)
	if err != nil {
		return nil, err
	}

	regions := make([]Region, len(current))
	for i, r := range current {
		regions[i] = Region{Name: string(r.name), Range: r.Range}
		if r.open && r.server != nil {
			regions[i].Server = r.server.address
		}
	}
	return regions, nil
}

// eachRegion does repeatable work on every region, wherever it goes meanwhile.
func (c *Client) eachRegion(ctx context.Context, table string, work func(*region) error) error {
	for key := []byte(nil); ; {
		err := c.retry(ctx, func() error {
			router := c.router(table)
			r, err := router.find(ctx, key, false)
			if err != nil {
				return err
			}
			if err = work(r); err == nil {
				key = r.Stop
			}
			return err
		})

		if err != nil || len(key) == 0 {
			return err
		}
	}
}

// administer sends a request that is a region and perhaps a flag.
func (c *Client) administer(ctx context.Context, r *region, name string, flag bool) ([]byte, error) {
	e := newEncoder()
	request := method(name)
	request.Timeout = max(c.retryFor, c.callTimeout)
	e.region(r)
	if flag {
		e.Bool(pb.AdminRequestFlag, true)
	}

	body, err := e.send(ctx, c.pool(adminService, r.server.address), request)
	if err != nil {
		r.moved.Store(true)
	}
	return body.Message, err
}

// Flush writes a table's memory to files.
func (c *Client) Flush(ctx context.Context, table string) error {
	return c.eachRegion(ctx, table, func(r *region) error {
		_, err := c.administer(ctx, r, "FlushRegion", false)
		return err
	})
}

// MajorCompact rewrites a table's files, and waits until that is done.
func (c *Client) MajorCompact(ctx context.Context, table string) error {
	return c.eachRegion(ctx, table, func(r *region) error {
		// Beside a running compaction, a major one would become a minor one.
		if err := c.awaitCompaction(ctx, r); err != nil {
			return err
		}
		if _, err := c.administer(ctx, r, "CompactRegion", true); err != nil {
			return err
		}
		return c.awaitCompaction(ctx, r)
	})
}

func (c *Client) awaitCompaction(ctx context.Context, r *region) error {
	return c.pollUntil(ctx, "the compaction", longestOperation, func() (bool, error) {
		response, err := c.administer(ctx, r, "GetRegionInfo", true)
		return new(wire.Decoder).Uint(response, pb.RegionInfoResponseCompactionState) == 0, err
	})
}

// regionAt returns the layout, and the place in it of the region that holds key.
func (c *Client) regionAt(ctx context.Context, table string, key []byte) (layout, int, error) {
	regions, err := c.currentLayout(ctx, table)
	return regions, slices.Index(regions, regions.find(key, false)), err
}

// Split makes key the start of a region. HBase refuses to split or merge a
// region that came from a split or merge until it has been compacted and its
// old files are archived, which takes up to two minutes more.
func (c *Client) Split(ctx context.Context, table string, key []byte) error {
	if err := checkKey(key); err != nil {
		return err
	}

	regions, i, err := c.regionAt(ctx, table, key)
	if err != nil || bytes.Equal(regions[i].Start, key) {
		return err
	}

	return c.runProcedure(ctx, "SplitRegion", pb.SplitRegionNonceGroup, func(b *wire.Builder) {
		b.Bytes(pb.SplitRegionInfo, regions[i].info)
		b.Bytes(pb.SplitRegionRow, key)
	})
}

// Merge joins the region that holds key with the one before it, undoing Split.
func (c *Client) Merge(ctx context.Context, table string, key []byte) error {
	regions, i, err := c.regionAt(ctx, table, key)
	if err != nil {
		return err
	}
	if i == 0 {
		return errors.New("the first region has none before it to merge with")
	}

	return c.runProcedure(ctx, "MergeTableRegions", pb.MergeRegionsNonceGroup, func(b *wire.Builder) {
		encodeShortName(b, regions[i-1])
		encodeShortName(b, regions[i])
	})
}

// Move reopens the region that holds key on a server, and waits until it has.
func (c *Client) Move(ctx context.Context, table string, key []byte, to Server) error {
	var asked time.Time
	return c.pollUntil(ctx, fmt.Sprint("the move to ", to), c.retryFor, func() (bool, error) {
		regions, i, err := c.regionAt(ctx, table, key)
		if err != nil || !regions[i].open || regions[i].server == nil {
			return false, err
		}
		if regions[i].server.address == to.Address() {
			return true, nil
		}

		// The master silently picks another server in place of one that is very new.
		if time.Since(asked) > time.Second {
			asked = time.Now()
			err = c.askToMove(ctx, regions[i], to)
		}
		return false, err
	})
}

func (c *Client) askToMove(ctx context.Context, r *region, to Server) error {
	_, err := c.askMaster(ctx, "MoveRegion", func(b *wire.Builder) {
		encodeShortName(b, r)
		b.Message(pb.MoveRegionDestination, func() {
			b.String(pb.ServerNameHost, to.Host)
			b.Uint(pb.ServerNamePort, uint64(to.Port))
			b.Uint(pb.ServerNameStartCode, to.StartCode)
		})
	})

	if thrown(err, "DoNotRetryRegionException") {
		return nil // It is in transition, and will be asked again.
	}
	return err
}

// encodeShortName names a region by the hash at the end of its full name.
func encodeShortName(b *wire.Builder, r *region) {
	name := bytes.TrimSuffix(r.name, []byte("."))
	b.Message(pb.RequestRegion, func() {
		b.Uint(pb.RegionSpecifierType, pb.ByEncodedName)
		b.Bytes(pb.RegionSpecifierValue, name[bytes.LastIndexByte(name, '.')+1:])
	})
}
