package feed

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// metaFamily marks cells that describe a region's events, such as a bulk load.
const metaFamily = "METAFAMILY"

// edits is all that is taken from one call. It points into the call's bytes.
type edits struct {
	tables map[string]*changes
	// unreadable counts the edits whose table or row could not be made out.
	unreadable int
}

// changes is what happened to one HBase table.
type changes struct {
	// keys are sorted and distinct.
	keys [][]byte
	// newest holds each region's last edit, by the region's encoded name.
	newest map[string]logged
}

// logged is an edit's place in its region's log, and one of its rows.
type logged struct {
	sequence uint64
	key      []byte
}

// decodeEdits reads a ReplicateWALEntry request, going on past whatever it cannot.
func decodeEdits(body wire.Body) edits {
	e := edits{tables: map[string]*changes{}}
	var request wire.Decoder
	block := body.Cells
	for entry := range request.Each(body.Message, requestEntry) {
		var d wire.Decoder
		key := d.Bytes(entry, entryKey)
		cells := d.Uint(entry, entryCellCount)
		region := d.Bytes(key, keyEncodedRegion)
		table := d.Bytes(key, keyTable)
		sequence := d.Uint(key, keySequence)

		// The cells of all entries share one block, so even a bad entry must take its own.
		whole := len(table) > 0 && d.Err == nil
		for ; cells > 0 && len(block) > 0; cells-- {
			var row []byte
			var readable bool
			if row, readable, block = nextRow(block); readable && row != nil && len(table) > 0 {
				e.add(table, region, logged{sequence, row})
			}
			whole = whole && readable
		}
		if !whole || cells > 0 {
			e.unreadable++
		}
	}
	if request.Err != nil || len(block) > 0 {
		e.unreadable++
	}

	for _, c := range e.tables {
		slices.SortFunc(c.keys, bytes.Compare)
		c.keys = slices.CompactFunc(c.keys, bytes.Equal)
	}
	return e
}

// nextRow takes a cell off a block. Its row is nil if it changes none.
func nextRow(block []byte) (row []byte, readable bool, rest []byte) {
	if len(block) < 4 || uint64(binary.BigEndian.Uint32(block)) > uint64(len(block)-4) {
		return nil, false, nil
	}

	size := 4 + int(binary.BigEndian.Uint32(block))
	one := wire.Block(block[:size])
	cell := store.Cell{}
	row, _, err := one.Next(&cell)
	if err == nil && string(cell.Family) == metaFamily {
		return nil, true, block[size:]
	}
	return row, err == nil && len(row) > 0 && len(row) <= store.MaxKeySize, block[size:]
}

func (e *edits) add(table, region []byte, edit logged) {
	c := e.tables[string(table)]
	if c == nil {
		c = &changes{newest: map[string]logged{}}
		e.tables[string(table)] = c
	}

	if last := len(c.keys) - 1; last < 0 || !bytes.Equal(c.keys[last], edit.key) {
		c.keys = append(c.keys, edit.key)
	}
	if newest, known := c.newest[string(region)]; !known || edit.sequence > newest.sequence {
		c.newest[string(region)] = edit
	}
}
