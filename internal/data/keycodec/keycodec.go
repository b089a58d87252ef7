// Package keycodec encodes values so that bytes sort as the values do.
//
// The first byte says what follows:
//
//	01      NULL
//	02      TEXT or BLOB: its bytes with 00 written as 00 FF, then 00 01
//	03      FLOAT: 8 bytes of IEEE 754, the sign bit flipped, or all bits if negative
//	20+n    INTEGER, TIMESTAMP or BOOLEAN >= 0: n bytes, big-endian
//	1F-n    the same, < 0: the n low bytes of its two's complement
//
// No encoding is a prefix of another, so encodings can be joined without a
// separator, and inverting every byte reverses the order: that is a descending
// column. No encoding begins with 00 or FF.
package keycodec

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/data/value"
)

const (
	tagNull     = 0x01
	tagBytes    = 0x02
	tagFloat    = 0x03
	tagNegative = 0x1f
	tagZero     = 0x20

	escapedZero = 0xff
	terminator  = 0x01
	signBit     = 1 << 63
)

// Append appends v's encoding.
func Append(dst []byte, v value.Value, descending bool) []byte {
	start := len(dst)
	switch v.Type() {
	case value.Null:
		dst = append(dst, tagNull)
	case value.Text, value.Blob:
		dst = append(appendEscaped(dst, v.Text()), 0, terminator)
	case value.Float:
		raw := math.Float64bits(v.Float())
		if raw&signBit != 0 {
			raw = ^raw
		} else {
			raw |= signBit
		}
		dst = binary.BigEndian.AppendUint64(append(dst, tagFloat), raw)
	default:
		dst = appendInt(dst, v.Int())
	}

	if descending {
		invert(dst[start:])
	}
	return dst
}

// AppendPrefix appends what the encodings of exactly those TEXT or BLOB values
// that begin with prefix begin with.
func AppendPrefix(dst []byte, prefix string, descending bool) []byte {
	start := len(dst)
	dst = appendEscaped(dst, prefix)
	if descending {
		invert(dst[start:])
	}
	return dst
}

func appendEscaped(dst []byte, s string) []byte {
	dst = append(dst, tagBytes)
	for {
		zero := strings.IndexByte(s, 0)
		if zero < 0 {
			return append(dst, s...)
		}
		dst = append(append(dst, s[:zero+1]...), escapedZero)
		s = s[zero+1:]
	}
}

func appendInt(dst []byte, n int64) []byte {
	// Leading bytes that only repeat the sign are left out.
	size := (bits.Len64(uint64(n^n>>63)) + 7) / 8
	tag := tagZero + size
	if n < 0 {
		tag = tagNegative - size
	}

	dst = append(dst, byte(tag))
	for i := size - 1; i >= 0; i-- {
		dst = append(dst, byte(n>>(8*i)))
	}
	return dst
}

func invert(b []byte) {
	for i := range b {
		b[i] = ^b[i]
	}
}

func maskFor(descending bool) byte {
	if descending {
		return 0xff
	}
	return 0
}

// Length returns the size of the encoding that key begins with, or 0 if it
// begins with none.
func Length(key []byte, descending bool) int {
	if len(key) == 0 {
		return 0
	}

	mask := maskFor(descending)
	size := 0
	switch tag := key[0] ^ mask; {
	case tag >= tagZero && tag <= tagZero+8:
		size = 1 + int(tag-tagZero)
	case tag == tagBytes:
		size, _ = bytesLength(key, mask)
	case tag <= tagNegative && tag >= tagNegative-8:
		size = 1 + int(tagNegative-tag)
	case tag == tagFloat:
		size = 9
	case tag == tagNull:
		size = 1
	}

	if size > len(key) {
		return 0
	}
	return size
}

func bytesLength(key []byte, mask byte) (size int, escaped bool) {
	for at := 1; ; escaped = true {
		zero := bytes.IndexByte(key[at:], mask)
		at += zero + 2
		if zero < 0 || at > len(key) {
			return 0, false
		}

		switch key[at-1] ^ mask {
		case terminator:
			return at, escaped
		case escapedZero:
		default:
			return 0, false
		}
	}
}

// Decode reads a value of type t into v and returns the size of its encoding,
// or 0 if key begins with no such value. The value may share key's bytes.
func Decode(key []byte, t value.Type, descending bool, v *value.Value) int {
	var spare []byte
	return decode(key, t, descending, v, &spare)
}

// decode appends to spare the bytes of a value that cannot share key's.
func decode(key []byte, t value.Type, descending bool, v *value.Value, spare *[]byte) int {
	if len(key) == 0 {
		return 0
	}

	mask := maskFor(descending)
	tag := key[0] ^ mask
	switch {
	case tag == tagNull:
		*v = value.Value{}
		return 1
	case t.Bytewise():
		if tag != tagBytes {
			return 0
		}
		return decodeBytes(key, t, mask, v, spare)
	case t == value.Float:
		if tag != tagFloat || len(key) < 9 {
			return 0
		}

		raw := binary.BigEndian.Uint64(key[1:])
		if descending {
			raw = ^raw
		}
		if raw&signBit == 0 {
			raw = ^raw
		} else {
			raw &^= signBit
		}
		*v = value.NewFloat(math.Float64frombits(raw))
		return 9
	}

	size := int(tag) - tagZero
	n := int64(0)
	if size < 0 {
		size = tagNegative - int(tag)
		n = -1
	}
	if size > 8 || size >= len(key) {
		return 0
	}

	for _, b := range key[1 : 1+size] {
		n = n<<8 | int64(b^mask)
	}
	*v = value.FromNumber(t, n)
	return 1 + size
}

func decodeBytes(key []byte, t value.Type, mask byte, v *value.Value, spare *[]byte) int {
	size, escaped := bytesLength(key, mask)
	if size == 0 {
		return 0
	}

	body := key[1 : size-2]
	if mask != 0 || escaped {
		plain := slices.Grow(*spare, len(body))
		for at := 0; at < len(body); at++ {
			plain = append(plain, body[at]^mask)
			if body[at] == mask {
				at++
			}
		}
		body = plain[len(*spare):]
		*spare = plain
	}
	*v = value.Borrow(t, body)
	return size
}
