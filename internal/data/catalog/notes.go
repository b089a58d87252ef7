package catalog

import (
	"context"
	"encoding/binary"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// Kind is the first byte of the key of a row that lies beside the catalog in its
// table. The ID of the table or index that it belongs to follows.
type Kind byte

// The kinds of row.
const (
	// Build rows hold the splits and checkpoints of an index's build.
	Build Kind = 'B'
	// Heat rows hold a node's hottest sets, under ID 0.
	Heat Kind = 'H'
	// Intent rows name the rows of a table that a writer is about to change.
	Intent Kind = 'I'
	// Layout rows hold the boundaries of an index's sets.
	Layout Kind = 'L'
	// Origin rows describe the HBase table behind an attached one.
	Origin Kind = 'O'
)

// Prefix returns what the keys of one owner's rows of this kind begin with.
func (k Kind) Prefix(id uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 32), byte(k)), id)
}

// Each visits the rows whose keys begin with prefix.
func Each(ctx context.Context, s store.Store, prefix []byte, visit func(store.Row) error) error {
	scan := store.Scan{Ranges: []store.Range{store.PrefixRange(prefix)}}
	return store.EachBatch(ctx, s, Table, scan, func(rows []store.Row) error {
		for _, row := range rows {
			if err := visit(row); err != nil {
				return err
			}
		}
		return nil
	})
}

// Erase deletes the rows whose keys begin with prefix, as they were when read.
func Erase(ctx context.Context, s store.Store, prefix []byte) error {
	var deletes []store.Mutation
	err := Each(ctx, s, prefix, func(row store.Row) error {
		deletes = append(deletes, schema.Delete(Table, row.Key, row.Cells[0].Timestamp))
		return nil
	})
	if err == nil && len(deletes) > 0 {
		_, err = s.Mutate(ctx, deletes)
	}
	return err
}
