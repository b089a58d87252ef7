//go:build integration

package it

import (
	"slices"
	"testing"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/hbase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// A client that knows no region yet finds each by one lookup, from either side.
func TestHBaseFindsRegionsOneByOne(t *testing.T) {
	keys := []string{"\x00", " ", ",", ",,", ",9", "a", "a\x00", "a,", "a,0", "a,99999999999999", "b", "\xff"}
	var splits [][]byte
	for _, key := range keys[1:] {
		splits = append(splits, []byte(key))
	}

	h := newHBaseTable(t, testcluster.HBase(t), store.TableSpec{Splits: splits})
	for _, key := range keys {
		h.apply(h.put([]byte(key), 1, key))
	}

	afresh := func(read func()) {
		client, err := hbase.Open(t.Context(), testcluster.HBaseConfig())
		h.check(err)
		defer client.Close()
		defer func(before *hbase.Client) { h.client = before }(h.client)

		h.client = client
		read()
	}

	backwards := slices.Clone(keys)
	slices.Reverse(backwards)
	afresh(func() { h.expectKeys(store.Scan{}, keys) })
	afresh(func() { h.expectKeys(store.Scan{Reverse: true}, backwards) })

	for i, key := range keys {
		afresh(func() { h.expect([]byte(key), key) })
		afresh(func() {
			h.expectKeys(store.Scan{Ranges: []store.Range{{Stop: []byte(key)}}, Reverse: true}, backwards[len(keys)-i:])
		})
	}
}
