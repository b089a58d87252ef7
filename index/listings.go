package index

import (
	"bytes"
	"context"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/valuetable"
)

// checkListings finds the sets that hold a verified entry and are not listed. A
// write lists its set before it verifies its entry, so no live write can fool it.
func (v *verifier) checkListings(ctx context.Context) error {
	buckets := valuetable.BucketsOf(v.table, v.index)
	var current store.Range
	var wanted []store.Range
	err := v.eachIn(ctx, schema.EntrySection, func(row store.Row) error {
		if schema.EntryOf(row).Pending() || (current.Stop != nil && current.Contains(row.Key)) {
			return nil
		}

		bucket, ok := buckets.Holding(row.Key)
		if !ok {
			return nil
		}

		current = bucket
		wanted = append(wanted, bucket)
		if len(wanted) < verifyBatch {
			return nil
		}
		defer func() { wanted = nil }()
		return v.findUnlisted(ctx, wanted)
	})
	if err == nil {
		err = v.findUnlisted(ctx, wanted)
	}
	if err != nil {
		return err
	}

	// The listings themselves must name a set, and its true bounds.
	return v.eachIn(ctx, schema.ListingSection, func(row store.Row) error {
		bucket, ok := v.bucketListedAt(buckets, row.Key)
		if !ok {
			v.Note("the value table of %s has a malformed row %q", v.index.Name, row.Key)
			return v.remove(ctx, row)
		}
		if bytes.Equal(row.Cells[0].Value, valuetable.Listing(bucket).Value) {
			return nil
		}

		v.Note("the value table of %s has wrong bounds for the set %s", v.index.Name, valuetable.Describe(v.table, v.index, bucket))
		return v.relist(ctx, []store.Range{bucket}, row.Cells[0].Timestamp)
	})
}

// bucketListedAt returns the bucket whose listing has that key, if any has.
func (v *verifier) bucketListedAt(buckets valuetable.Buckets, key []byte) (store.Range, bool) {
	start := append([]byte{schema.EntrySection}, key[1:]...)
	// The bucket of a prefix starts where a text or a blob has yet to be ended.
	descending := v.index.Columns[0].Descending
	ending := keycodec.Append(nil, value.NewText(""), descending)[len(keycodec.AppendPrefix(nil, "", descending)):]
	bucket, ok := buckets.Holding(append(start, ending...))
	return bucket, ok && bytes.Equal(bucket.Start, start)
}

// findUnlisted reports and lists the buckets that have no listing.
func (v *verifier) findUnlisted(ctx context.Context, buckets []store.Range) error {
	if len(buckets) == 0 {
		return nil
	}

	keys := make([][]byte, len(buckets))
	for i, bucket := range buckets {
		keys[i] = valuetable.Listing(bucket).Key
	}

	found, err := v.Store.Get(ctx, v.index.Source, keys, nil)
	if err != nil {
		return err
	}

	var unlisted []store.Range
	for i, bucket := range buckets {
		if len(found[i].Cells) == 0 {
			v.Note("the value table of %s omits the set %s", v.index.Name, valuetable.Describe(v.table, v.index, bucket))
			unlisted = append(unlisted, bucket)
		}
	}
	return v.relist(ctx, unlisted, 0)
}

// relist writes listings above a timestamp, if this is a repair.
func (v *verifier) relist(ctx context.Context, buckets []store.Range, above int64) error {
	if !v.repair || len(buckets) == 0 {
		return nil
	}

	at := v.newStamp()
	at.raiseAbove(max(above, v.began))
	puts := make([]store.Mutation, len(buckets))
	keys := make([][]byte, len(buckets))
	for i, bucket := range buckets {
		listing := valuetable.Listing(bucket)
		puts[i] = schema.Put(v.index.Source, listing.Key, listing.Value, at.number)
		keys[i] = listing.Key
	}

	if _, err := v.Store.Mutate(ctx, puts); err != nil {
		return err
	}
	return v.invalidateKeys(ctx, keys...)
}
