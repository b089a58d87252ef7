package keycodec

import (
	"encoding/binary"
	"math/bits"

	"github.com/hibase-db/hibase/internal/data/value"
)

// These functions take one column off many keys at once. A loop over one type
// keeps its state in registers, and is three times as fast as a call for each value.

// SkipEach cuts the first value off each key. It reports false if one has none.
func SkipEach(keys [][]byte, descending bool) bool {
	mask := maskFor(descending)
	for i, key := range keys {
		if len(key) == 0 {
			return false
		}

		// A whole number >= 0 has its size in its tag; any other tag wraps past 9.
		size := int(key[0]^mask-tagZero) + 1
		if size > 9 || size > len(key) {
			if size = Length(key, descending); size == 0 {
				return false
			}
		}
		keys[i] = key[size:]
	}

	return true
}

// DecodeEach is SkipEach that also puts the values in out[0], out[stride] and so
// on. They may share the keys' bytes.
func DecodeEach(keys [][]byte, t value.Type, descending bool, out []value.Value, stride int) bool {
	var spare []byte
	for i := 0; ; i++ {
		// A tight loop takes the usual values, and stops at one that needs more care.
		switch {
		case t == value.Float:
		case !t.Bytewise():
			i = decodeNaturals(keys, i, t, maskFor(descending), out, stride)
		case !descending:
			i = decodeUnescaped(keys, i, t, out, stride)
		}
		if i == len(keys) {
			return true
		}

		// Values that cannot share their keys' bytes share one allocation.
		if t.Bytewise() && spare == nil && Length(keys[i], descending) > 1 {
			spare = make([]byte, 0, totalLength(keys[i:], descending))
		}

		size := decode(keys[i], t, descending, &out[i*stride], &spare)
		if size == 0 {
			return false
		}
		keys[i] = keys[i][size:]
	}
}

func totalLength(keys [][]byte, descending bool) (total int) {
	for _, key := range keys {
		total += Length(key, descending)
	}
	return total
}

// decodeNaturals goes from keys[i] up to one that begins with no whole number >= 0.
func decodeNaturals(keys [][]byte, i int, t value.Type, mask byte, out []value.Value, stride int) int {
	wideMask := uint32(int8(mask))
	for ; i < len(keys) && len(keys[i]) > 0; i++ {
		key := keys[i]
		size := int(key[0] ^ mask - tagZero)
		if size > 8 || size >= len(key) {
			break
		}

		var n uint64
		if size >= 4 { // two loads that may overlap
			high := binary.BigEndian.Uint32(key[1:]) ^ wideMask
			low := binary.BigEndian.Uint32(key[size-3:]) ^ wideMask
			n = uint64(high)<<(8*(size-4)&63) | uint64(low)
		} else {
			for at := 1; at <= size; at++ {
				n = n<<8 | uint64(key[at]^mask)
			}
		}
		out[i*stride] = value.FromNumber(t, int64(n))
		keys[i] = key[1+size:]
	}

	return i
}

// decodeUnescaped goes from keys[i] up to one that begins with no ascending text
// or blob that is free of zeros.
func decodeUnescaped(keys [][]byte, i int, t value.Type, out []value.Value, stride int) int {
	const ones, highBits = 0x0101010101010101, 0x8080808080808080
	for ; i < len(keys); i++ {
		// The terminator begins with the first zero, which is sought 8 bytes at a time.
		key := keys[i]
		end := 1
		for end+8 <= len(key) {
			word := binary.LittleEndian.Uint64(key[end : end+8])
			if zeros := (word - ones) &^ word & highBits; zeros != 0 {
				end += bits.TrailingZeros64(zeros) / 8
				break
			}
			end += 8
		}
		for end < len(key) && key[end] != 0 {
			end++
		}

		if end+1 >= len(key) || key[0] != tagBytes || key[end+1] != terminator {
			break
		}
		out[i*stride] = value.Borrow(t, key[1:end])
		keys[i] = key[end+2:]
	}

	return i
}
