package index

import (
	"bytes"
	"context"

	"github.com/hibase-db/hibase/internal/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// checkListings finds the sets that hold a verified entry and are not listed. A
// write lists its set before it verifies its entry, so no live write can fool it.
func (v *verifier) checkListings(ctx context.Context) error {
	buckets := valuetable.BucketsOf(v.table, v.index)
	var current store.Range
	var wanted []schema.Entry
	err := v.eachIn(ctx, schema.EntrySection, func(row store.Row) error {
		if schema.EntryOf(row).Pending() || current.Stop != nil && current.Contains(row.Key) {
			return nil
		}
		bucket, ok := buckets.Holding(row.Key)
		if !ok {
			return nil
		}
		if current, wanted = bucket, append(wanted, valuetable.Listing(bucket)); len(wanted) < verifyBatch {
			return nil
		}
		defer func() { wanted = nil }()
		return v.compareListings(ctx, wanted)
	})
	if err == nil {
		err = v.compareListings(ctx, wanted)
	}
	if err != nil {
		return err
	}
	return v.eachIn(ctx, schema.ListingSection, func(row store.Row) error {
		if bucket, ok := buckets.Holding(append([]byte{schema.EntrySection}, row.Key[1:]...)); ok && bytes.Equal(valuetable.Listing(bucket).Key, row.Key) {
			return nil
		}
		v.Note("the value table of %s has a malformed row %q", v.index.Name, row.Key)
		return v.remove(ctx, row)
	})
}

func (v *verifier) compareListings(ctx context.Context, wanted []schema.Entry) error {
	if len(wanted) == 0 {
		return nil
	}
	keys := make([][]byte, len(wanted))
	for i, listing := range wanted {
		keys[i] = listing.Key
	}
	found, err := v.Store.Get(ctx, v.index.Source, keys, nil)
	if err != nil {
		return err
	}
	var puts []store.Mutation
	keys = nil
	for i, listing := range wanted {
		if len(found[i].Cells) > 0 && bytes.Equal(found[i].Cells[0].Value, listing.Value) {
			continue
		}
		bucket, _ := valuetable.Listed(listing)
		v.Note("the value table of %s omits the set %s", v.index.Name, valuetable.Describe(v.table, v.index, bucket))
		at := v.newStamp()
		at.raiseAboveRow(found[i])
		puts, keys = append(puts, schema.Put(v.index.Source, listing.Key, listing.Value, at.number)), append(keys, listing.Key)
	}
	if !v.repair || len(puts) == 0 {
		return nil
	}
	if _, err := v.Store.Mutate(ctx, puts); err != nil {
		return err
	}
	return v.invalidateKeys(ctx, keys...)
}
