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
	// blocks hold its cells.
	blocks [][]byte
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
		edit := logged{sequence: d.Uint(key, keySequence)}

		// The cells of all entries share one block, so even a bad entry must take its own.
		whole := len(table) > 0 && d.Err == nil
		start := block
		for ; cells > 0 && len(block) > 0; cells-- {
			var cell editedCell
			var readable bool
			cell, readable, block = nextCell(block)
			if cell.row != nil {
				edit.key = cell.row
			}
			whole = whole && readable
		}

		if edit.key != nil && len(table) > 0 {
			e.add(table, region, edit, start[:len(start)-len(block)])
		}
		if !whole || cells > 0 {
			e.unreadable++
		}
	}

	if request.Err != nil || len(block) > 0 {
		e.unreadable++
	}
	return e
}

// editedCell says where a put or a delete falls.
type editedCell struct {
	row []byte
	store.Column
}

// nextCell takes a cell off a block. Its row is nil if it changes none, or is not readable.
func nextCell(block []byte) (edited editedCell, readable bool, rest []byte) {
	if len(block) < 4 || uint64(binary.BigEndian.Uint32(block)) > uint64(len(block)-4) {
		return edited, false, nil
	}

	size := 4 + int(binary.BigEndian.Uint32(block))
	one := wire.Block(block[:size])
	var cell store.Cell
	row, kind, err := one.Next(&cell)
	switch {
	case err == nil && string(cell.Family) == metaFamily:
		return edited, true, block[size:]
	case err != nil || len(row) == 0 || len(row) > store.MaxKeySize:
		return edited, false, block[size:]
	}

	oneColumn := kind == wire.Put || kind == wire.DeleteColumn || kind == wire.DeleteVersion
	return editedCell{row, store.Column{Family: cell.Family, Qualifier: cell.Qualifier, WholeFamily: !oneColumn}}, true, block[size:]
}

func (e *edits) add(table, region []byte, edit logged, cells []byte) {
	c := e.tables[string(table)]
	if c == nil {
		c = &changes{newest: map[string]logged{}}
		e.tables[string(table)] = c
	}

	c.blocks = append(c.blocks, cells)
	if newest, known := c.newest[string(region)]; !known || edit.sequence > newest.sequence {
		c.newest[string(region)] = edit
	}
}

// touching returns the sorted, distinct keys of the rows in which one of these columns
// was edited, and which of the columns were. No columns means any, in both.
func (c *changes) touching(columns []store.Column) (keys [][]byte, edited []store.Column) {
	hit := make([]bool, len(columns))
	for _, block := range c.blocks {
		for len(block) > 0 {
			var cell editedCell
			cell, _, block = nextCell(block)
			if cell.row == nil {
				continue
			}

			matters := len(columns) == 0
			for i := range columns {
				if cell.touches(&columns[i]) {
					hit[i] = true
					matters = true
				}
			}
			if last := len(keys) - 1; matters && (last < 0 || !bytes.Equal(keys[last], cell.row)) {
				keys = append(keys, cell.row)
			}
		}
	}

	for i, column := range columns {
		if hit[i] {
			edited = append(edited, column)
		}
	}
	slices.SortFunc(keys, bytes.Compare)
	return slices.CompactFunc(keys, bytes.Equal), edited
}

func (c *editedCell) touches(column *store.Column) bool {
	return (c.WholeFamily || column.WholeFamily || bytes.Equal(c.Qualifier, column.Qualifier)) && bytes.Equal(c.Family, column.Family)
}
