package valuetable

import (
	"bytes"
	"math"

	"github.com/hibase-db/hibase/internal/data/keycodec"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

// Buckets cuts an exact or fixed-width index into sets.
type Buckets struct {
	index      uint64
	typ        value.Type
	descending bool
	width      float64
}

// BucketsOf returns the buckets of an index that is not auto.
func BucketsOf(t *schema.Table, ix *schema.Index) Buckets {
	lead := ix.Columns[0]
	return Buckets{ix.ID, t.Columns[lead.Column].Type, lead.Descending, ix.Granularity.Width}
}

// Holding returns the bucket whose leading value key begins with, if it begins
// with a whole one.
func (b Buckets) Holding(key []byte) (store.Range, bool) {
	if len(key) == 0 {
		return store.Range{}, false
	}

	var v value.Value
	size := keycodec.Decode(key[1:], b.typ, b.descending, &v)

	// A range's bound can look like a value without being how that value is written.
	if size == 0 || !bytes.Equal(b.key(v), key[:1+size]) {
		return store.Range{}, false
	}
	return b.around(v), true
}

// ID names a bucket's set.
func (b Buckets) ID(bucket store.Range) string { return sets.ID(b.index, 0, bucket) }

func (b Buckets) key(v value.Value) []byte {
	return keycodec.Append(append(make([]byte, 0, 24), schema.EntrySection), v, b.descending)
}

// around returns the bucket that holds v.
func (b Buckets) around(v value.Value) store.Range {
	first, last := v, v
	switch {
	case b.width == 0 || v.IsNull():
	case b.typ == value.Float:
		first, last = floatBucket(v.Float(), b.width)
	case !b.typ.Bytewise():
		first, last = b.wholeBucket(v.Int())
	case float64(len(v.Text())) >= b.width:
		return store.PrefixRange(keycodec.AppendPrefix([]byte{schema.EntrySection}, v.Text()[:int(b.width)], b.descending))
	}

	if b.descending {
		first, last = last, first
	}
	return store.Range{Start: b.key(first), Stop: store.PrefixEnd(b.key(last))}
}

func (b Buckets) wholeBucket(n int64) (first, last value.Value) {
	width := int64(b.width)
	if b.typ == value.Timestamp {
		width *= 1e6
	}

	past := (n%width + width) % width
	low := n - past
	high := n + (width - 1 - past)

	// The outermost buckets end where the numbers do.
	if low > n {
		low = math.MinInt64
	}
	if high < n {
		high = math.MaxInt64
	}

	return value.FromNumber(b.typ, low), value.FromNumber(b.typ, high)
}

// floatBucket puts every float in exactly one bucket, however division rounds.
func floatBucket(f, width float64) (first, last value.Value) {
	const outermost = 1 << 40 // further out, neighbouring edges could round together
	k := min(max(math.Floor(f/width), -outermost), outermost)
	for k > -outermost && k*width > f {
		k--
	}
	for k < outermost && (k+1)*width <= f {
		k++
	}

	low := k * width
	high := math.Nextafter((k+1)*width, math.Inf(-1))
	if k == -outermost {
		low = math.Inf(-1)
	}
	if k == outermost {
		high = math.Inf(1)
	}
	return value.NewFloat(low), value.NewFloat(high)
}

// Listings returns the keys of the listings of every bucket that overlaps r.
func (b Buckets) Listings(r store.Range) store.Range {
	listings := store.Range{Start: listingKey(b.floor(r.Start)), Stop: listingKey(r.Stop)}
	if r.Stop[0] != schema.EntrySection {
		listings.Stop = []byte{schema.ListingSection + 1}
	}
	return listings
}

// floor returns where the bucket that key falls in begins, or key itself.
func (b Buckets) floor(key []byte) []byte {
	bucket, whole := b.Holding(key)
	switch {
	case whole:
	case b.width == 0:
		return key
	case b.typ.Bytewise():
		return b.textFloor(key)
	default:
		bucket = b.around(b.firstNumberFrom(key))
	}

	if bucket.Contains(key) {
		return bucket.Start
	}
	return key
}

// textFloor cuts key after as many escaped bytes as a bucket's prefix has.
func (b Buckets) textFloor(key []byte) []byte {
	zero := byte(0)
	if b.descending {
		zero = 0xff
	}

	at := 2
	for taken := 0.0; taken < b.width && at < len(key); taken++ {
		if key[at] == zero {
			at++
		}
		at++
	}
	return key[:min(at, len(key))]
}

// firstNumberFrom bisects the 2^64 numbers, in the index's order, for the first
// whose key is not below key.
func (b Buckets) firstNumberFrom(key []byte) value.Value {
	low := uint64(0)
	high := uint64(math.MaxUint64)
	for low < high {
		if middle := low + (high-low)/2; bytes.Compare(b.key(b.nthNumber(middle)), key) >= 0 {
			high = middle
		} else {
			low = middle + 1
		}
	}

	return b.nthNumber(low)
}

func (b Buckets) nthNumber(n uint64) value.Value {
	if b.descending {
		n = ^n
	}

	signed := int64(n ^ 1<<63)
	if b.typ != value.Float {
		return value.FromNumber(b.typ, signed)
	}

	infinity := int64(math.Float64bits(math.Inf(1)))
	signed = min(max(signed, -infinity), infinity)
	return value.NewFloat(math.Copysign(math.Float64frombits(uint64(max(signed, -signed))), float64(signed)))
}

func listingKey(entryKey []byte) []byte {
	return append([]byte{schema.ListingSection}, entryKey[1:]...)
}

// Listing returns the row that lists a bucket.
func Listing(bucket store.Range) schema.Entry {
	return schema.Entry{Key: listingKey(bucket.Start), Value: append([]byte{0}, bucket.Stop...)}
}

// Listed is the inverse of Listing. A damaged listing gives false.
func Listed(listing schema.Entry) (store.Range, bool) {
	if len(listing.Key) == 0 || len(listing.Value) < 2 {
		return store.Range{}, false
	}
	bucket := store.Range{Start: append([]byte{schema.EntrySection}, listing.Key[1:]...), Stop: listing.Value[1:]}
	return bucket, !bucket.Empty()
}
