package index

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
)

// marksFormat is the first in which a writer gives notice in the row itself, so that no
// one region sees every write.
const marksFormat = 2

// notice is how step 2 says that rows are about to be written: to a build, which fences
// the writes that do not know its index, and to a node that would cache the rows.
type notice struct {
	format int
	puts   []store.Mutation
}

// giveNotice also returns what to call once none of the writes can still land.
func (b *write) giveNotice(changes []change, writes []rowWrite) (n *notice, done func()) {
	n = &notice{format: b.snapshot.Format}
	if n.format < marksFormat {
		slot := b.takeSlot(b.table.ID)
		n.puts = []store.Mutation{slot.record(b.at, writes)}
		return n, func() { b.returnSlot(b.table.ID, slot) }
	}

	// Whoever wins a row passes its old version, and so makes its rivals' marks void too.
	// A row without one needs a mark above the tombstones that it may have.
	for _, c := range changes {
		timestamp := c.version.Number + 1
		if c.version.Stored == nil {
			timestamp = b.at.number
		}
		n.puts = append(n.puts, schema.Mark(b.table.Source, c.key, timestamp))
	}
	return n, func() {}
}

// outdated reports whether the notice came too late for a change to the catalog.
func (n *notice) outdated(snapshot *catalog.Snapshot, known, latest *schema.Table) bool {
	return snapshot.Format != n.format || slices.ContainsFunc(latest.Indexes, func(ix *schema.Index) bool { return known.Index(ix.ID) == nil })
}

// slot is a row that holds one batch's intent: a varint of its version, then each
// key behind a varint of its size. The next batch overwrites it, unless the fate
// of the last one is unknown.
type slot struct {
	key       []byte
	timestamp int64
}

func (w *Writer) takeSlot(table uint64) *slot {
	w.mu.Lock()
	defer w.mu.Unlock()

	idle := w.idleSlots[table]
	if len(idle) == 0 {
		// The time comes first so that Fence meets slots in an order not left to chance.
		key := binary.BigEndian.AppendUint64(catalog.Intent.Prefix(table), uint64(time.Now().UnixNano()))
		return &slot{key: binary.BigEndian.AppendUint64(key, rand.Uint64())}
	}
	w.idleSlots[table] = idle[:len(idle)-1]
	return idle[len(idle)-1]
}

func (w *Writer) returnSlot(table uint64, s *slot) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.idleSlots[table] = append(w.idleSlots[table], s)
}

func (s *slot) record(at *stamp, writes []rowWrite) store.Mutation {
	intent := binary.AppendUvarint(nil, uint64(at.number))
	for _, rowWrite := range writes {
		intent = append(binary.AppendUvarint(intent, uint64(len(rowWrite.guard.Key))), rowWrite.guard.Key...)
	}
	s.timestamp = max(s.timestamp+1, time.Now().UnixMilli())
	return schema.Put(catalog.Table, s.key, intent, s.timestamp)
}

func parseIntent(intent []byte) (version int64, keys [][]byte) {
	number, size := binary.Uvarint(intent)
	for size > 0 {
		intent = intent[size:]
		var length uint64
		if length, size = binary.Uvarint(intent); size <= 0 || length == 0 || length > uint64(len(intent)-size) {
			break
		}
		keys = append(keys, intent[size:size+int(length)])
		size += int(length)
	}

	return int64(number), keys
}

// deleteIntents leaves those that it cannot delete for Fence.
func (w *Writer) deleteIntents(ctx context.Context) {
	var deletes []store.Mutation
	w.mu.Lock()
	for _, slots := range w.idleSlots {
		for _, s := range slots {
			m := schema.Delete(catalog.Table, s.key, s.timestamp)
			m.Lazy = true
			deletes = append(deletes, m)
		}
	}

	clear(w.idleSlots)
	w.mu.Unlock()

	if len(deletes) > 0 {
		_, _ = w.Store.Mutate(ctx, deletes)
	}
}

// Fence makes sure that no write whose intent was stored before the call, and at least age
// ago, lands after it. A writer that is still alive tries again.
func (w *Writer) Fence(ctx context.Context, t *schema.Table, age time.Duration) error {
	return catalog.Each(ctx, w.Store, catalog.Intent.Prefix(t.ID), func(row store.Row) error {
		cell := row.Cells[0]
		if age > 0 && time.Since(time.UnixMilli(cell.Timestamp)) < age {
			return nil
		}

		version, keys := parseIntent(cell.Value)
		err := w.retry(ctx, t.ID, func(t *schema.Table) (bool, error) { return w.raise(ctx, t, keys, version) })
		if err == nil {
			_, err = w.Store.Mutate(ctx, []store.Mutation{schema.Delete(catalog.Table, row.Key, cell.Timestamp)})
		}
		return err
	})
}

// raise brings the rows' versions up to number, and reports whether they all were.
func (w *Writer) raise(ctx context.Context, t *schema.Table, keys [][]byte, number int64) (bool, error) {
	rows, err := w.Store.Get(ctx, t.Source, keys, []store.Column{schema.VersionColumn})
	if err != nil {
		return false, err
	}

	var raises []store.Mutation
	for i, row := range rows {
		if old := schema.VersionOf(row); old.Number < number {
			raises = append(raises, raised(t, keys[i], old, number))
		}
	}
	if len(raises) > 0 {
		_, _ = w.Store.Mutate(ctx, raises) // the next read tells how it went
	}

	return len(raises) == 0, nil
}

// raised changes a row's version and nothing else. It keeps the writer's mark, by
// which a write whose reply was lost can still tell whether it landed.
func raised(t *schema.Table, key []byte, old schema.Version, number int64) store.Mutation {
	return store.Mutation{
		Table: t.Source, Key: key, If: old.Unchanged(),
		Puts: []store.Cell{schema.NewVersion(number, old.Live, old.Writer).Replacing(old).Cell()},
	}
}
