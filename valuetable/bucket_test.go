package valuetable

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

func indexOn(t value.Type, descending bool, g schema.Granularity) (*schema.Table, *schema.Index) {
	ix := &schema.Index{
		ID: 2, Name: "ix", Source: "ix", State: schema.Ready, Granularity: g, Layout: schema.LayoutRef{Generation: 1},
		Columns: []schema.IndexColumn{{Descending: descending}},
	}
	return &schema.Table{ID: 1, Name: "t", Columns: []schema.Column{{Name: "v", Type: t}}, Indexes: []*schema.Index{ix}}, ix
}

func valueKey(v value.Value, descending bool) []byte {
	return slices.Clip(keycodec.Append([]byte{schema.EntrySection}, v, descending))
}

// awkward returns values at the edges of buckets and of the key encoding.
func awkward(t value.Type) []value.Value {
	values := []value.Value{{}}
	switch t {
	case value.Float:
		for _, f := range []float64{0, 5e-324, 0.1, 0.3, 0.30000000000000004, 0.7, 1, 2.5, 1e11, 1e18, math.MaxFloat64, math.Inf(1)} {
			values = append(values, value.NewFloat(f), value.NewFloat(-f), value.NewFloat(math.Nextafter(f, -1)))
		}
	case value.Text:
		for _, first := range []string{"", "\x00", "a", "\xff"} {
			for _, rest := range []string{"", "\x00", "\x00\x00", "\x00\xff", "\x01", "b", "bc", "\xff", "\xff\xff"} {
				values = append(values, value.NewText(first+rest))
			}
		}
	default:
		for _, n := range []int64{0, 1, 6, 7, 254, 255, 256, 65535, 65536, 999_999, 1e6, 1e18, math.MaxInt64 - 1, math.MaxInt64} {
			values = append(values, value.FromNumber(t, n), value.FromNumber(t, -n-1))
		}
	}

	return values
}

// bounds returns keys of every form at which a query's range can begin or end.
func bounds(values []value.Value, descending bool) [][]byte {
	keys := [][]byte{{schema.EntrySection}}
	for _, v := range values {
		key := valueKey(v, descending)
		keys = append(keys, key, append(key, 0x20), append(key, 0x22), key[:len(key)-1])
	}

	for _, key := range keys {
		keys = append(keys, store.PrefixEnd(key))
	}
	slices.SortFunc(keys, bytes.Compare)
	return slices.CompactFunc(keys, bytes.Equal)
}

func TestListingsNeverOmitASet(t *testing.T) {
	for typ, widths := range map[value.Type][]float64{
		value.Integer: {0, 1, 7, 256, 1e18}, value.Timestamp: {0, 1, 1e12}, value.Float: {0, 5e-324, 0.1, 1e18}, value.Text: {0, 1, 2, 3, 1e18},
	} {
		for _, width := range widths {
			for _, descending := range []bool{false, true} {
				t.Run(fmt.Sprint(typ, width, descending), func(t *testing.T) {
					checkBuckets(t, BucketsOf(indexOn(typ, descending, schema.Granularity{Exact: width == 0, Width: width})))
				})
			}
		}
	}
}

func checkBuckets(t *testing.T, b Buckets) {
	values := awkward(b.typ)
	edges := bounds(values, b.descending)
	reaches := make([]store.Range, len(edges))
	for i, edge := range edges[:len(edges)-1] {
		listings := b.Listings(store.Range{Start: edge, Stop: edges[i+1]})
		reaches[i].Start, reaches[i+1].Stop = listings.Start, listings.Stop
		if listings.Empty() || (i > 0 && bytes.Compare(listings.Start, reaches[i-1].Start) < 0) {
			t.Fatalf("the listings from %x are empty or out of order: %x", edge, listings)
		}
	}

	for _, v := range values {
		entry := append(valueKey(v, b.descending), 0x21, 7)
		bucket, ok := b.Holding(entry)
		listing := Listing(bucket)
		if listed, readable := Listed(listing); !ok || !bucket.Contains(entry) || !readable || !reflect.DeepEqual(listed, bucket) {
			t.Fatalf("%v is in bucket %x, listed as %x", v, bucket, listed)
		}

		for i, edge := range edges {
			if other, ok := b.Holding(edge); ok && !other.Intersect(bucket).Empty() && !reflect.DeepEqual(other, bucket) {
				t.Fatalf("buckets %x and %x overlap", bucket, other)
			}
			before := bytes.Compare(edge, entry) <= 0
			if (before && bytes.Compare(reaches[i].Start, listing.Key) > 0) || (!before && bytes.Compare(reaches[i].Stop, listing.Key) <= 0) {
				t.Fatalf("a range that holds %v and has the bound %x misses its listing", v, edge)
			}
		}
	}
}

func TestDescribe(t *testing.T) {
	for _, c := range []struct {
		v          value.Value
		width      float64
		descending bool
		want       string
	}{
		{value.NewInt(-5), 0, true, "v = -5"},
		{value.NewInt(1234), 500, false, "v from 1000"},
		{value.NewInt(-1), 500, false, "v from -500"},
		{value.NewInt(1234), 500, true, "v from 1499"},
		{value.NewFloat(-0.3), 0.25, false, "v from -0.5"},
		{value.NewTimestamp(5400e6), 3600, false, "v from '1970-01-01T01:00:00Z'"},
		{value.NewText("oslo"), 2, false, "v from 'os'"},
		{value.NewText("oslo"), 2, true, "v from 'os'"},
		{value.NewText("o"), 2, false, "v = 'o'"},
	} {
		table, ix := indexOn(c.v.Type(), c.descending, schema.Granularity{Exact: c.width == 0, Width: c.width})
		bucket, _ := BucketsOf(table, ix).Holding(valueKey(c.v, c.descending))
		if got := Describe(table, ix, bucket); got != c.want {
			t.Errorf("%v in buckets of %v: got %s, want %s", c.v, c.width, got, c.want)
		}
	}
}

func FuzzBuckets(f *testing.F) {
	f.Add([]byte("e\x21\x07"), uint8(0), 5.0, false)
	f.Add([]byte("e\xfd\x9e\xff\x00\xff\xfe"), uint8(2), 2.0, true)
	f.Add([]byte("e\x03\xbf\xf0\x00\x00\x00\x00\x00\x00"), uint8(1), 0.1, false)
	f.Add([]byte{}, uint8(5), 60.0, false)
	f.Fuzz(func(t *testing.T, key []byte, kind uint8, width float64, descending bool) {
		typ := value.Type(kind%6 + 1)
		g, err := schema.ParseGranularity(value.NewFloat(width), typ)
		if err != nil {
			g.Exact = true
		}

		table, ix := indexOn(typ, descending, g)
		Describe(table, ix, store.Range{Start: key, Stop: key})
		Listed(schema.Entry{Key: key, Value: key})
		if bucket, ok := BucketsOf(table, ix).Holding(key); ok && key[0] == schema.EntrySection && !bucket.Contains(key) {
			t.Errorf("%x is outside its bucket %x", key, bucket)
		}
	})
}
