package feed

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/hibase-db/hibase/internal/base/wait"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase/wire"
)

// parkedKind rows of the catalog's table hold row keys that could not be synced
// before their call had to be answered. The table's ID and a random number follow.
// One cell holds the reason, and one the keys.
const parkedKind catalog.Kind = 'F'

// parkedRowKey is the one field, repeated, of the message in keysColumn.
const parkedRowKey = 1

var (
	reasonColumn = schema.VersionColumn
	keysColumn   = store.Column{Family: schema.Family, Qualifier: []byte("keys")}
)

// parkedBatch is a parked row, without its keys.
type parkedBatch struct {
	key    []byte
	reason string
}

func (p parkedBatch) tableID() uint64 { return binary.BigEndian.Uint64(p.key[1:]) }

func newParkedBatch(tableID uint64, reason error) parkedBatch {
	return parkedBatch{binary.BigEndian.AppendUint64(parkedKind.Prefix(tableID), rand.Uint64()), reason.Error()}
}

// put has a fixed timestamp, so that it cannot bring back a batch that is done.
func (p parkedBatch) put(keys [][]byte) store.Mutation {
	var list wire.Builder
	for _, key := range keys {
		list.Bytes(parkedRowKey, key)
	}

	m := schema.Put(catalog.Table, p.key, []byte(p.reason), 1)
	m.Puts = append(m.Puts, store.Cell{Family: keysColumn.Family, Qualifier: keysColumn.Qualifier, Value: list.Buf, Timestamp: 1})
	return m
}

func (p parkedBatch) remove() store.Mutation {
	all := store.Tombstone{Column: store.Column{Family: schema.Family, WholeFamily: true}, Timestamp: 1}
	return store.Mutation{Table: catalog.Table, Key: p.key, Deletes: []store.Tombstone{all}}
}

func (f *Feed) parkedBatches(ctx context.Context) (batches []parkedBatch, err error) {
	scan := store.Scan{Ranges: []store.Range{store.PrefixRange([]byte{byte(parkedKind)})}, Columns: []store.Column{reasonColumn}}
	err = store.EachBatch(ctx, f.hbase, catalog.Table, scan, func(rows []store.Row) error {
		for _, row := range rows {
			if len(row.Key) >= parkedKeySize {
				batches = append(batches, parkedBatch{row.Key, string(row.Cells[0].Value)})
			}
		}
		return nil
	})
	return batches, err
}

// parkedKeySize is that of a new batch's key. Its halves add a byte to it.
const parkedKeySize = 17

// awaitParked waits for the parked batches that these tables, or all, have now, and for
// their halves.
func (f *Feed) awaitParked(ctx context.Context, tables ...*schema.Table) error {
	first, err := f.parkedBatches(ctx)
	first = slices.DeleteFunc(first, func(p parkedBatch) bool {
		return len(tables) > 0 && !slices.ContainsFunc(tables, func(t *schema.Table) bool { return t.ID == p.tableID() })
	})
	awaited := map[string]bool{}
	for _, p := range first {
		awaited[string(p.key[:parkedKeySize])] = true
	}

	for left := first; err == nil && len(left) > 0; {
		reason := left[0].reason
		if err = wait.Sleep(ctx, retryEvery); err == nil {
			left, err = f.parkedBatches(ctx)
			left = slices.DeleteFunc(left, func(p parkedBatch) bool { return !awaited[string(p.key[:parkedKeySize])] })
		}
		if err != nil && ctx.Err() != nil {
			return fmt.Errorf("some rows still wait to be indexed: %s", reason)
		}
	}

	return err
}

// unpark tries every parked batch once. Tables do not wait for each other, and nodes go
// in different orders, so that they share the work.
func (a *applier) unpark(ctx context.Context) {
	batches, _ := a.parkedBatches(ctx) // the next round tries again
	rand.Shuffle(len(batches), func(i, j int) { batches[i], batches[j] = batches[j], batches[i] })

	byTable := map[uint64][]parkedBatch{}
	for _, p := range batches {
		byTable[p.tableID()] = append(byTable[p.tableID()], p)
	}

	var tables sync.WaitGroup
	for id, batches := range byTable {
		if _, busy := a.unparking.LoadOrStore(id, true); busy {
			continue
		}

		tables.Go(func() {
			defer a.unparking.Delete(id)
			for _, p := range batches {
				if err := a.retryBatch(ctx, p); err != nil && ctx.Err() == nil {
					a.log.Warn("parked rows cannot be indexed yet", "error", err)
					_ = wait.Sleep(ctx, retryEvery)
				}
			}
		})
	}
	tables.Wait()
}

// retryBatch syncs a parked batch's rows. If that fails it halves the batch, so that a row
// that cannot be read ends up holding back no other.
func (a *applier) retryBatch(ctx context.Context, p parkedBatch) error {
	ctx, cancel := context.WithTimeout(ctx, 2*a.limits.syncFor)
	defer cancel()

	rows, err := a.hbase.Get(ctx, catalog.Table, [][]byte{p.key}, []store.Column{keysColumn})
	if err != nil || len(rows[0].Cells) == 0 {
		return err
	}
	keys := slices.Collect(new(wire.Decoder).Each(rows[0].Cells[0].Value, parkedRowKey))

	// The node that parked them may have a newer catalog.
	if _, err := a.catalog.Refresh(ctx); err != nil {
		return err
	}

	syncing, cancel := context.WithTimeout(ctx, a.limits.syncFor)
	defer cancel()

	failure := a.syncRows(syncing, p.tableID(), keys, nil)
	if failure != nil {
		parts := []store.Mutation{parkedBatch{p.key, failure.Error()}.put(keys)}
		if len(keys) > 1 {
			half := func(n byte) parkedBatch { return parkedBatch{append(bytes.Clone(p.key), n), failure.Error()} }
			parts = []store.Mutation{half(0).put(keys[:len(keys)/2]), half(1).put(keys[len(keys)/2:])}
		}
		if _, err := a.hbase.Mutate(ctx, parts); err != nil || len(parts) == 1 {
			return failure
		}
	}

	// The batch goes only once its rows are synced, or parked again in its halves.
	if _, err := a.hbase.Mutate(ctx, []store.Mutation{p.remove()}); err != nil {
		return err
	}
	return failure
}
