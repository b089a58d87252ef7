package keycodec

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/value"
)

// ladders returns rising values of each type, NULL first.
func ladders() map[value.Type][]value.Value {
	all := map[value.Type][]value.Value{value.Boolean: {value.NewBool(false), value.NewBool(true)}}
	ints := []int64{math.MinInt64, math.MaxInt64}
	for shift := range 63 {
		ints = append(ints, 1<<shift-1, 1<<shift, -(1 << shift), -(1<<shift)-1, 0x5a3c1e78_96b4d2f1>>shift)
	}

	slices.Sort(ints)
	for _, n := range slices.Compact(ints) {
		all[value.Integer] = append(all[value.Integer], value.NewInt(n))
		all[value.Timestamp] = append(all[value.Timestamp], value.NewTimestamp(n))
	}

	for _, f := range []float64{math.Inf(-1), -math.MaxFloat64, -2, -1.5, -5e-324, 0, 5e-324, 1, 1.0000000000000002, 1e300, math.Inf(1)} {
		all[value.Float] = append(all[value.Float], value.NewFloat(f))
	}

	texts := []string{""}
	for i := 0; len(texts[i]) < 3; i++ {
		for _, c := range []string{"\x00", "\x01", "a", "\xfe", "\xff"} {
			texts = append(texts, texts[i]+c)
		}
	}

	for size := 4; size < 26; size++ {
		texts = append(texts, strings.Repeat("\x80", size), strings.Repeat("\x01", size)+"\x00z")
	}

	slices.Sort(texts)
	for _, s := range texts {
		all[value.Text] = append(all[value.Text], value.NewText(s))
		all[value.Blob] = append(all[value.Blob], value.NewBlob([]byte(s)))
	}

	for t := range all {
		all[t] = slices.Insert(all[t], 0, value.Value{})
	}
	return all
}

func TestKeysSortAsValuesDoWhateverFollows(t *testing.T) {
	for _, ladder := range ladders() {
		for _, descending := range []bool{false, true} {
			for i, a := range ladder {
				for j, b := range ladder {
					want := cmp.Compare(i, j)
					if descending {
						want = -want
					}
					x := append(Append(nil, a, descending), 0xff, 0xff)
					y := append(Append(nil, b, descending), 0, 0)
					if got := bytes.Compare(x, y); i != j && got != want {
						t.Fatalf("%v and %v, descending %v: keys %x and %x", a, b, descending, x, y)
					}
				}
			}
		}
	}
}

func TestRoundTrip(t *testing.T) {
	for typ, ladder := range ladders() {
		for _, descending := range []bool{false, true} {
			for _, want := range ladder {
				key := Append(nil, want, descending)
				var got value.Value
				if size := Decode(append(key, 0, 0xff), typ, descending, &got); size != len(key) || got != want || Length(key, descending) != size {
					t.Fatalf("%v, descending %v: read %v from %d bytes of %x", want, descending, got, size, key)
				}

				for end := range key {
					if Decode(key[:end], typ, descending, &got) != 0 || Length(key[:end], descending) != 0 {
						t.Fatalf("%x, the start of %v, passes for a value", key[:end], want)
					}
				}
			}
		}
	}
}

// Stored keys must stay readable.
func TestFormat(t *testing.T) {
	for want, v := range map[string]value.Value{
		"01": {}, "20": value.NewInt(0), "1f": value.NewInt(-1), "220100": value.NewInt(256), "1dfeff": value.NewInt(-257),
		"2101": value.NewBool(true), "03bff0000000000000": value.NewFloat(1), "038000000000000000": value.NewFloat(math.Copysign(0, -1)),
		"026100ff620001": value.NewText("a\x00b"),
	} {
		if got := hex.EncodeToString(Append(nil, v, false)); got != want {
			t.Errorf("%v is written %s, want %s", v, got, want)
		}
	}
}

func TestPrefix(t *testing.T) {
	texts := ladders()[value.Text][1:]
	for _, descending := range []bool{false, true} {
		for _, prefix := range texts {
			start := AppendPrefix(nil, prefix.Text(), descending)
			for _, v := range texts {
				if bytes.HasPrefix(Append(nil, v, descending), start) != strings.HasPrefix(v.Text(), prefix.Text()) {
					t.Fatalf("%q and prefix %q, descending %v", v.Text(), prefix.Text(), descending)
				}
			}
		}
	}
}

func TestBatchesDecodeAsSingleKeysDo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for typ, values := range ladders() {
		random.Shuffle(len(values), func(i, j int) { values[i], values[j] = values[j], values[i] })
		for _, descending := range []bool{false, true} {
			for _, tail := range []string{"", "\x00\x01\x00\x00\xff\xff\xff\xfe\x00"} {
				var keys [][]byte
				for _, v := range values {
					keys = append(keys, append(Append(nil, v, descending), tail...))
				}

				skipped := slices.Clone(keys)
				out := make([]value.Value, 2*len(keys))
				if !SkipEach(skipped, descending) || !DecodeEach(keys, typ, descending, out, 2) {
					t.Fatalf("%s, descending %v: refused", typ, descending)
				}

				for i, want := range values {
					if out[2*i] != want || !out[2*i+1].IsNull() || string(keys[i]) != tail || string(skipped[i]) != tail {
						t.Fatalf("%v, descending %v: got %v, leaving %x and %x", want, descending, out[2*i], keys[i], skipped[i])
					}
				}
			}
		}
	}
}

func TestABatchOfDescendingTextsAllocatesOnce(t *testing.T) {
	key := Append(nil, value.NewText("some text"), true)
	keys := make([][]byte, 100)
	out := make([]value.Value, 100)
	if n := testing.AllocsPerRun(10, func() {
		for i := range keys {
			keys[i] = key
		}
		DecodeEach(keys, value.Text, true, out, 1)
	}); n > 1 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzDecode(f *testing.F) {
	for typ, ladder := range ladders() {
		f.Add(Append(nil, ladder[len(ladder)/2], typ%2 == 0), uint8(typ)-1, typ%2 == 0)
	}

	f.Fuzz(func(t *testing.T, key []byte, kind uint8, descending bool) {
		typ := value.Type(kind%6 + 1)
		var one value.Value
		size := Decode(key, typ, descending, &one)
		length := Length(key, descending)
		if (size != 0 && size != length) || len(one.Text()) > len(key) {
			t.Fatalf("decoded %v from %d bytes, and Length says %d", one, size, length)
		}

		keys := [][]byte{key}
		out := make([]value.Value, 1)
		if ok := DecodeEach(keys, typ, descending, out, 1); ok != (size > 0) || out[0] != one || len(keys[0]) != len(key)-size {
			t.Fatalf("a batch gave %v, %v, and Decode %v from %d bytes", out[0], ok, one, size)
		}

		keys[0] = key
		if SkipEach(keys, descending) != (length > 0) || len(keys[0]) != len(key)-length {
			t.Fatalf("SkipEach left %x, and Length says %d", keys[0], length)
		}
	})
}
