package engine

import (
	"bytes"
	"context"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// rowID is the key of a table that was loaded without one.
const rowID = "row_id"

// importMark rows remember which numbers a load without a key took, so that the
// same rows get the same numbers again and other rows get new ones. The key ends
// in a hash of the rows; the value is the number before the first, and the last.
const importMark catalog.Kind = 'M'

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

func (l *loader) markKey(content *fingerprint) []byte {
	return content.hash.Sum(importMark.Prefix(l.table.ID))
}

func (l *loader) mark(ctx context.Context, content *fingerprint, base int64) error {
	span := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(base)), uint64(base+l.count))
	_, err := l.Store.Mutate(ctx, []store.Mutation{schema.Put(catalog.Table, l.markKey(content), span, 1)})
	return err
}

// chooseBase finds where the numbers of a load into an existing table start.
func (l *loader) chooseBase(ctx context.Context) error {
	content := newFingerprint()
	err := l.pass(ctx, func(a *arrival) error {
		content.add(l.columns, a.rows)
		return nil
	})
	if err != nil {
		return err
	}

	highest := int64(0)
	known := false
	err = catalog.Each(ctx, l.Store, importMark.Prefix(l.table.ID), func(row store.Row) error {
		if span := row.Cells[0].Value; len(span) == 16 {
			highest = max(highest, int64(binary.BigEndian.Uint64(span[8:])))
			if bytes.Equal(row.Key, l.markKey(content)) {
				l.base = int64(binary.BigEndian.Uint64(span))
				known = true
			}
		}
		return nil
	})

	if known || err != nil {
		return err
	}

	err = store.EachBatch(ctx, l.Store, l.table.Source, store.Scan{Reverse: true, Limit: 1}, func(rows []store.Row) error {
		last := l.table.NewRow()
		l.table.DecodeKey(rows[0].Key, last)
		highest = max(highest, last[l.table.Key[0]].Int())
		return nil
	})

	l.base = highest
	if err != nil {
		return err
	}
	return l.mark(ctx, content, l.base)
}
