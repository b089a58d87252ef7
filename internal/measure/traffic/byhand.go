package traffic

import (
	"bytes"
	"context"
	"encoding/binary"

	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// The rival's tables are as lean as a careful programmer would make them. An entry's
// key is the address in four bytes and the row's key, and it has the URL.
const (
	addressQualifier = 'i'
	urlQualifier     = 'u'
	firstFiller      = 'a'
	addressSize      = 4
)

var family = []byte("d")

// byHand is the rival when there is no Java: what ByHand.java does, on HiBase's own
// client of the store.
type byHand struct {
	store       store.Store
	rows, index string
}

func cell(qualifier byte, content []byte) store.Cell {
	return store.Cell{Family: family, Qualifier: []byte{qualifier}, Value: content, Timestamp: store.ServerTime}
}

func addressBytes(address int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(address)) }

func borrowText(content []byte) string { return value.Borrow(value.Text, content).Text() }

func (h byHand) putEntry(row int, url string) store.Mutation {
	key := append(addressBytes(row/rowsPerAddress), keyOf(row)...)
	return store.Mutation{Table: h.index, Key: key, Puts: []store.Cell{cell(urlQualifier, []byte(url))}}
}

func (h byHand) putRow(row int) store.Mutation {
	key := keyOf(row)
	put := store.Mutation{Table: h.rows, Key: []byte(key)}
	for column := range fillerColumns {
		put.Puts = append(put.Puts, cell(firstFiller+byte(column), []byte(fillerOf(column, key))))
	}
	put.Puts = append(put.Puts, cell(addressQualifier, addressBytes(row/rowsPerAddress)), cell(urlQualifier, []byte(urlOf(key, 0))))
	return put
}

func (h byHand) update(ctx context.Context, row int, url string) error {
	put := store.Mutation{Table: h.rows, Key: []byte(keyOf(row)), Puts: []store.Cell{cell(urlQualifier, []byte(url))}}
	return h.putInTurn(ctx, h.putEntry(row, url), put)
}

func (h byHand) insert(ctx context.Context, row int) error {
	return h.putInTurn(ctx, h.putEntry(row, urlOf(keyOf(row), 0)), h.putRow(row))
}

func (h byHand) putInTurn(ctx context.Context, puts ...store.Mutation) error {
	for i := range puts {
		if _, err := h.store.Mutate(ctx, puts[i:i+1]); err != nil {
			return err
		}
	}
	return nil
}

func (h byHand) read(ctx context.Context, operation Operation, row int, check *answer) (hot bool, err error) {
	switch operation {
	case byKey:
		return false, h.getRows(ctx, [][]byte{[]byte(keyOf(row))}, check)
	case filteredScan:
		return false, h.filter(ctx, []byte(fillerOf(0, keyOf(row))), check)
	}

	address := row / rowsPerAddress
	entries := store.Scan{Ranges: []store.Range{{Start: addressBytes(address), Stop: addressBytes(address + 1)}}}
	var keys [][]byte
	err = h.scan(ctx, h.index, entries, func(entry store.Row) {
		key := entry.Key[addressSize:]
		if operation == covered {
			check.add(borrowText(key), borrowText(entry.Cells[0].Value))
		} else {
			keys = append(keys, key)
		}
	})
	if err != nil || operation == covered {
		return false, err
	}

	return false, h.getRows(ctx, keys, check)
}

func (h byHand) getRows(ctx context.Context, keys [][]byte, check *answer) error {
	rows, err := h.store.Get(ctx, h.rows, keys, nil)
	for _, row := range rows {
		if len(row.Cells) != fillerColumns+2 {
			continue // the check misses it
		}

		key := borrowText(row.Key)
		for column := range fillerColumns {
			check.checkFiller(key, column, borrowText(row.Cells[column].Value))
		}
		check.checkAddress(key, int(binary.BigEndian.Uint32(row.Cells[fillerColumns].Value)))
		check.add(key, borrowText(row.Cells[fillerColumns+1].Value))
	}

	return err
}

func (h byHand) filter(ctx context.Context, wanted []byte, check *answer) error {
	columns := []store.Column{{Family: family, Qualifier: []byte{firstFiller}}, {Family: family, Qualifier: []byte{urlQualifier}}}
	matches := store.AnyOf{{Family: family, Qualifier: []byte{firstFiller}, Op: store.Equal, Value: wanted}}
	return h.scan(ctx, h.rows, store.Scan{Columns: columns, Filter: []store.AnyOf{matches}}, func(row store.Row) {
		if len(row.Cells) == len(columns) && bytes.Equal(row.Cells[0].Value, wanted) {
			check.add(borrowText(row.Key), borrowText(row.Cells[1].Value))
		}
	})
}

func (h byHand) scan(ctx context.Context, table string, scan store.Scan, visit func(store.Row)) error {
	scanner := h.store.Scan(ctx, table, scan)
	defer scanner.Close()

	for {
		rows, err := scanner.Next()
		if err != nil || len(rows) == 0 {
			return err
		}
		for _, row := range rows {
			visit(row)
		}
	}
}
