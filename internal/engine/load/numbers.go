package load

import (
	"bytes"
	"context"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine/ddl"
	"github.com/hibase-db/hibase/internal/store"
)

// rowID is the key of a table that was loaded without one.
const rowID = "row_id"

// fingerprint tells the rows of one load from another's.
type fingerprint struct {
	hash   *xxhash.Digest
	buffer []byte
}

func newFingerprint() *fingerprint { return &fingerprint{hash: xxhash.New()} }

func (f *fingerprint) add(columns []int, rows [][]value.Value) {
	for _, row := range rows {
		f.buffer = f.buffer[:0]
		for _, column := range columns {
			f.buffer = keycodec.Append(f.buffer, row[column], false)
		}
		_, _ = f.hash.Write(f.buffer) // it never fails
	}
}

func (r *run) markKey(content *fingerprint) []byte {
	return content.hash.Sum(ddl.ImportMark.Prefix(r.table.ID))
}

func (r *run) mark(ctx context.Context, content *fingerprint, base int64) error {
	span := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(base)), uint64(base+r.count))
	_, err := r.Store.Mutate(ctx, []store.Mutation{schema.Put(catalog.Table, r.markKey(content), span, 1)})
	return err
}

// chooseBase finds where the numbers of a load into an existing table start.
func (r *run) chooseBase(ctx context.Context) error {
	content := newFingerprint()
	err := r.pass(ctx, func(input *inputBatch) error {
		content.add(r.columns, input.Values)
		return nil
	})
	if err != nil {
		return err
	}

	highest := int64(0)
	known := false
	err = catalog.Each(ctx, r.Store, ddl.ImportMark.Prefix(r.table.ID), func(row store.Row) error {
		if span := row.Cells[0].Value; len(span) == 16 {
			highest = max(highest, int64(binary.BigEndian.Uint64(span[8:])))
			if bytes.Equal(row.Key, r.markKey(content)) {
				r.base = int64(binary.BigEndian.Uint64(span))
				known = true
			}
		}
		return nil
	})

	if known || err != nil {
		return err
	}

	err = store.EachBatch(ctx, r.Store, r.table.Source, store.Scan{Reverse: true, Limit: 1}, func(rows []store.Row) error {
		last := r.table.NewRow()
		r.table.DecodeKey(rows[0].Key, last)
		highest = max(highest, last[r.table.Key[0]].Int())
		return nil
	})

	r.base = highest
	if err != nil {
		return err
	}
	return r.mark(ctx, content, r.base)
}
