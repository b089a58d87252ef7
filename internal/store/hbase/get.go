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
	selection := encodeColumns(columns)
	actions := make([]action, len(keys))
	for i, key := range keys {
		if err := checkKey(key); err != nil {
			return nil, err
		}
		actions[i] = action{table: table, key: key, columns: selection}
	}

	if err := c.scatter(ctx, pointers(actions)); err != nil {
		return nil, err
	}

	rows := make([]store.Row, len(keys))
	for i := range rows {
		rows[i] = actions[i].row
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

// sendGets makes one attempt at sorted gets for one server.
func sendGets(ctx context.Context, actions []*action) {
	if len(actions) == 1 {
		a := actions[0]
		a.row, a.err = getRow(ctx, a.region, a.key, a.columns)
		return
	}

	groups := runs(actions, sameRegion)
	e := newEncoder()
	for _, group := range groups {
		e.regionAction(group[0].region, func() {
			for position, a := range group {
				e.action(position, func() { e.get(pb.ActionGet, a.key, a.columns) })
			}
		})
	}

	body, err := e.send(ctx, actions[0].region.server, method("Multi"))
	if err == nil {
		err = decodeRows(body, groups, len(actions))
	}
	if err != nil {
		fail(actions, err)
	}
}

func getRow(ctx context.Context, r *region, key, columns []byte) (store.Row, error) {
	e := newEncoder()
	e.region(r)
	e.get(pb.GetRequestGet, key, columns)

	body, err := e.sendTo(ctx, r, method("Get"))
	if err != nil {
		return store.Row{}, err
	}

	r.noteRowSize(len(body.Cells))
	results := resultReader{block: body.Cells, rowsLeft: 1}
	return results.row(results.Bytes(body.Message, pb.GetResponseResult))
}

func (e *encoder) get(num protowire.Number, key, columns []byte) {
	e.Message(num, func() {
		e.Bytes(pb.GetRow, key)
		e.Buf = append(e.Buf, columns...)
	})
}

func decodeRows(body wire.Body, groups [][]*action, count int) error {
	regions, err := regionResults(body.Message, len(groups))
	if err != nil {
		return err
	}

	results := resultReader{block: body.Cells, rowsLeft: count}
	for i, group := range groups {
		unread := len(results.block)
		rowsLeft := results.rowsLeft
		eachActionResult(&results.Decoder, regions[i], group, func(a *action, result []byte) (err error) {
			a.row, err = results.row(result)
			return err
		})

		if rows := rowsLeft - results.rowsLeft; rows > 0 {
			group[0].region.noteRowSize((unread - len(results.block)) / rows)
		}
	}

	if len(results.block) > 0 {
		return wire.ErrMalformed
	}
	return results.Err
}

// encodeColumns returns the fields of a Get that select columns.
func encodeColumns(columns []store.Column) []byte {
	if len(columns) == 0 {
		return nil
	}

	e := encoder{Builder: wire.Builder{Buf: make([]byte, 0, 16*len(columns))}}
	e.columns(pb.GetColumn, columns)
	return e.Buf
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
