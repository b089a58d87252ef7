package hbase

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/pb"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// Get implements store.Store.
func (c *Client) Get(ctx context.Context, table string, keys [][]byte, columns []store.Column) ([]store.Row, error) {
	actions := make([]action, len(keys))
	for i, key := range keys {
		if err := checkKey(key); err != nil {
			return nil, err
		}
		actions[i] = action{index: i, table: table, key: key, size: len(key)}
	}

	rows := make([]store.Row, len(keys))
	err := c.scatter(ctx, actions, func(ctx context.Context, actions []action) {
		a := &actions[0]
		if len(actions) == 1 {
			rows[a.index], a.err = getRow(ctx, a.region, a.key, columns)
		} else {
			getRows(ctx, actions, columns, rows)
		}
	})

	if err != nil {
		return nil, err
	}

	for i := range rows {
		if len(rows[i].Cells) == 0 {
			rows[i] = store.Row{Key: bytes.Clone(keys[i])}
		}
	}
	return rows, nil
}

func checkKey(key []byte) error {
	if len(key) == 0 || len(key) > store.MaxKeySize {
		return fmt.Errorf("a row key of %d bytes is outside the limits of 1 to %d", len(key), store.MaxKeySize)
	}
	return nil
}

func getRow(ctx context.Context, r *region, key []byte, columns []store.Column) (store.Row, error) {
	e := newEncoder()
	e.region(r)
	e.Message(pb.GetRequestGet, func() {
		e.Bytes(pb.GetRow, key)
		e.columns(pb.GetColumn, columns)
	})

	body, err := e.sendTo(ctx, r, method("Get"))
	if err != nil {
		return store.Row{}, err
	}
	results := resultReader{block: body.Cells, rowsLeft: 1}
	return results.row(results.Bytes(body.Message, pb.GetResponseResult))
}

func getRows(ctx context.Context, actions []action, columns []store.Column, rows []store.Row) {
	var selection encoder
	selection.columns(pb.GetColumn, columns)
	groups := runs(actions, sameRegion)
	e := newEncoder()
	for _, group := range groups {
		e.Message(pb.MultiRequestRegionAction, func() {
			e.region(group[0].region)
			for i := range group {
				e.Message(pb.RegionActionAction, func() {
					e.Uint(pb.ActionIndex, uint64(i))
					e.Message(pb.ActionGet, func() {
						e.Bytes(pb.GetRow, group[i].key)
						e.Buf = append(e.Buf, selection.Buf...)
					})
				})
			}
		})
	}

	body, err := e.send(ctx, actions[0].region.server, method("Multi"))
	if err == nil {
		err = decodeRows(body, groups, len(actions), rows)
	}
	if err != nil {
		fail(actions, err)
	}
}

func decodeRows(body wire.Body, groups [][]action, count int, rows []store.Row) error {
	results := resultReader{block: body.Cells, rowsLeft: count}
	eachRegionResult(&results.Decoder, body.Message, groups, func(group int, regionResult []byte) {
		eachActionResult(&results.Decoder, regionResult, groups[group], func(a *action, result []byte) (err error) {
			rows[a.index], err = results.row(result)
			return err
		})
	})
	if len(results.block) > 0 {
		return wire.ErrMalformed
	}

	return results.Err
}

// columns names each family once, since a second mention would narrow a whole
// family to some qualifiers.
func (e *encoder) columns(num protowire.Number, columns []store.Column) {
	for i := range columns {
		family := columns[i].Family
		inFamily := func(c store.Column) bool { return bytes.Equal(c.Family, family) }
		if slices.ContainsFunc(columns[:i], inFamily) {
			continue
		}

		e.Message(num, func() {
			e.Bytes(pb.ColumnFamily, family)
			if slices.ContainsFunc(columns[i:], func(c store.Column) bool { return c.WholeFamily && inFamily(c) }) {
				return
			}
			for _, c := range columns[i:] {
				if inFamily(c) {
					e.Bytes(pb.ColumnQualifier, c.Qualifier)
				}
			}
		})
	}
}

// resultReader decodes the Results of one response.
type resultReader struct {
	wire.Decoder
	block    wire.Block
	rowsLeft int
	// spare is room for cells, allocated for many rows at once.
	spare []store.Cell
}

func (r *resultReader) row(result []byte) (row store.Row, err error) {
	cells := r.spare
	for f := range r.Fields(result) {
		switch f.Num {
		case pb.ResultCell:
			cells = append(cells, store.Cell{})
			row.Key = r.Cell(f.Bytes, &cells[len(cells)-1])
		case pb.ResultCellCount:
			if f.Uint == 0 {
				continue
			}
			if most := uint64(len(r.block) / wire.MinCellSize); f.Uint <= most && f.Uint > uint64(cap(cells)) {
				cells = slices.Grow(cells, int(min(f.Uint*uint64(max(r.rowsLeft, 1)), most)))
			}
			row.Key, cells, err = takeCells(cells, &r.block, f.Uint)
			r.Err = cmp.Or(r.Err, err)
		}
	}

	r.rowsLeft--
	row.Cells = slices.Clip(cells)
	r.spare = cells[len(cells):]
	return row, r.Err
}
