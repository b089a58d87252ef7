// Package value holds SQL values: their types, order, conversions and text.
//
// A Value is immutable and comparable with ==. A float is never NaN or
// negative zero, so equal values of one type have one representation.
package value

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unsafe"
)

// Type is a column's or a value's type.
type Type uint8

// The types. Null is the type of the NULL value, never of a column.
const (
	Null Type = iota
	Integer
	Float
	Text
	Blob
	Boolean
	Timestamp
)

var typeNames = [...]string{"NULL", "INTEGER", "FLOAT", "TEXT", "BLOB", "BOOLEAN", "TIMESTAMP"}

func (t Type) String() string { return typeNames[t] }

// Numeric reports whether the type is INTEGER or FLOAT.
func (t Type) Numeric() bool { return t == Integer || t == Float }

// Bytewise reports whether the type is TEXT or BLOB.
func (t Type) Bytewise() bool { return t == Text || t == Blob }

// MarshalText writes the type's SQL name.
func (t Type) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (t *Type) UnmarshalText(text []byte) error {
	for i, name := range typeNames {
		if name == string(text) {
			*t = Type(i)
			return nil
		}
	}
	return fmt.Errorf("unknown type %q", text)
}

// Value is one SQL value; the zero Value is NULL.
type Value struct {
	text   string
	number int64
	typ    Type
}

// NewInt returns an INTEGER.
func NewInt(n int64) Value { return Value{typ: Integer, number: n} }

// NewFloat returns a FLOAT, or NULL for NaN, which has no place in an order.
func NewFloat(f float64) Value {
	switch {
	case math.IsNaN(f):
		return Value{}
	case f == 0:
		return Value{typ: Float}
	}
	return Value{typ: Float, number: int64(math.Float64bits(f))}
}

// NewText returns a TEXT.
func NewText(s string) Value { return Value{typ: Text, text: s} }

// NewBlob returns a BLOB holding a copy of b.
func NewBlob(b []byte) Value { return Value{typ: Blob, text: string(b)} }

// Borrow returns a TEXT or BLOB that shares b, which must never change.
func Borrow(t Type, b []byte) Value {
	return Value{typ: t, text: unsafe.String(unsafe.SliceData(b), len(b))}
}

// NewBool returns a BOOLEAN.
func NewBool(b bool) Value {
	if b {
		return Value{typ: Boolean, number: 1}
	}
	return Value{typ: Boolean}
}

// NewTimestamp returns the TIMESTAMP that many microseconds after 1970 began.
func NewTimestamp(micros int64) Value { return Value{typ: Timestamp, number: micros} }

// FromNumber is the inverse of Int, for an INTEGER, TIMESTAMP or BOOLEAN.
func FromNumber(t Type, n int64) Value { return Value{typ: t, number: n} }

// Type returns the value's type.
func (v Value) Type() Type { return v.typ }

// IsNull reports whether the value is NULL.
func (v Value) IsNull() bool { return v.typ == Null }

// Int returns an INTEGER, a TIMESTAMP's microseconds, or a BOOLEAN as 0 or 1.
func (v Value) Int() int64 { return v.number }

// Float returns a FLOAT, or an INTEGER converted to the nearest one.
func (v Value) Float() float64 {
	if v.typ == Float {
		return math.Float64frombits(uint64(v.number))
	}
	return float64(v.number)
}

// Text returns the bytes of a TEXT or BLOB.
func (v Value) Text() string { return v.text }

// Bool returns a BOOLEAN.
func (v Value) Bool() bool { return v.number != 0 }

// Time returns a TIMESTAMP, in UTC.
func (v Value) Time() time.Time { return time.UnixMicro(v.number).UTC() }

// Clone returns a value that keeps no borrowed buffer alive.
func (v Value) Clone() Value {
	v.text = strings.Clone(v.text)
	return v
}

// Compare orders two values of one type, or two numbers exactly. NULL is first.
func Compare(a, b Value) int {
	switch {
	case a.typ == Null || b.typ == Null:
		return cmp.Compare(min(a.typ, 1), min(b.typ, 1))
	case a.typ.Bytewise():
		return strings.Compare(a.text, b.text)
	case a.typ == Float && b.typ == Float:
		return cmp.Compare(a.Float(), b.Float())
	case a.typ == Float:
		return -compareIntFloat(b.number, a.Float())
	case b.typ == Float:
		return compareIntFloat(a.number, b.Float())
	}

	return cmp.Compare(a.number, b.number)
}

// compareIntFloat avoids converting n, which would round it past 2^53.
func compareIntFloat(n int64, f float64) int {
	switch {
	case f >= 1<<63:
		return -1
	case f < -(1 << 63):
		return 1
	}
	whole := math.Trunc(f)
	return cmp.Or(cmp.Compare(n, int64(whole)), cmp.Compare(whole, f))
}

// AppendText appends the value as results show it: a timestamp in RFC 3339, a
// blob in hex, NULL as NULL.
func (v Value) AppendText(dst []byte) []byte {
	switch v.typ {
	case Integer:
		return strconv.AppendInt(dst, v.number, 10)
	case Float:
		if size := math.Abs(v.Float()); size != 0 && (size < 1e-6 || size >= 1e21) {
			return strconv.AppendFloat(dst, v.Float(), 'e', -1, 64)
		}
		return strconv.AppendFloat(dst, v.Float(), 'f', -1, 64)
	case Text:
		return append(dst, v.text...)
	case Blob:
		return hex.AppendEncode(dst, []byte(v.text))
	case Boolean:
		return strconv.AppendBool(dst, v.Bool())
	case Timestamp:
		return v.Time().AppendFormat(dst, time.RFC3339Nano)
	}

	return append(dst, "NULL"...)
}

// String returns the value as a SQL literal.
func (v Value) String() string {
	text := string(v.AppendText(nil))
	switch v.typ {
	case Text, Timestamp:
		return "'" + strings.ReplaceAll(text, "'", "''") + "'"
	case Blob:
		return "x'" + text + "'"
	}
	return text
}

// Brief is String cut to a length that suits an error message.
func (v Value) Brief() string {
	const most = 60
	if len(v.text) <= most {
		return v.String()
	}
	size := len(v.text)
	v.text = v.text[:most]
	return fmt.Sprintf("%s... (%d bytes)", strings.ToValidUTF8(v.String(), ""), size)
}
