package schema

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"github.com/hibase-db/hibase/internal/data/value"
)

// Encoding is how a value is written in a cell or in part of an attached
// table's row key. The binary ones are those of HBase's Bytes.toBytes.
type Encoding string

// The encodings.
const (
	// AsText is a number's digits, a timestamp in RFC 3339, true or false, or
	// the bytes of a text or blob.
	AsText    Encoding = "text"
	AsInt16   Encoding = "int16"
	AsInt32   Encoding = "int32"
	AsInt64   Encoding = "int64"
	AsFloat32 Encoding = "float32"
	AsFloat64 Encoding = "float64"
	// AsBool is one byte, zero for false.
	AsBool Encoding = "bool"
	// AsMicros is an int64 of microseconds. A TIMESTAMP AsInt64 counts
	// milliseconds and AsInt32 seconds, as Java programs do.
	AsMicros Encoding = "micros"
)

// encodings lists what each type may use; tables that HiBase creates use the first.
var encodings = map[value.Type][]Encoding{
	value.Integer:   {AsInt64, AsInt32, AsInt16, AsText},
	value.Float:     {AsFloat64, AsFloat32, AsText},
	value.Text:      {AsText},
	value.Blob:      {AsText},
	value.Boolean:   {AsBool, AsText},
	value.Timestamp: {AsMicros, AsInt64, AsInt32, AsText},
}

func (c *Column) checkEncoding() error {
	if allowed := encodings[c.Type]; !slices.Contains(allowed, c.Encoding) {
		return fmt.Errorf("column %q: %s cannot have ENCODING %s; choose from %v", c.Name, c.Type, c.Encoding, allowed)
	}
	return nil
}

// size is the encoding's length in bytes, or 0 if that varies.
func (e Encoding) size() int {
	switch e {
	case AsBool:
		return 1
	case AsInt16:
		return 2
	case AsInt32, AsFloat32:
		return 4
	case AsInt64, AsFloat64, AsMicros:
		return 8
	}

	return 0
}

// unit is how much of the value's Int one stored unit stands for.
func (c *Column) unit() int64 {
	switch {
	case c.Type != value.Timestamp || c.Encoding == AsMicros:
		return 1
	case c.Encoding == AsInt32:
		return 1e6
	}
	return 1e3
}

// AppendCell appends a value of the column's type, not NULL, in its encoding.
func (c *Column) AppendCell(dst []byte, v value.Value) ([]byte, error) {
	switch c.Encoding {
	case AsText:
		if c.Type.Bytewise() {
			return append(dst, v.Text()...), nil
		}
		return v.AppendText(dst), nil
	case AsBool:
		return append(dst, byte(-v.Int())), nil
	case AsFloat64:
		return binary.BigEndian.AppendUint64(dst, math.Float64bits(v.Float())), nil
	case AsFloat32:
		narrow := float32(v.Float())
		if math.IsInf(float64(narrow), 0) && !math.IsInf(v.Float(), 0) {
			return nil, c.misfit(v)
		}
		return binary.BigEndian.AppendUint32(dst, math.Float32bits(narrow)), nil
	}

	n := v.Int() / c.unit()
	size := c.Encoding.size()
	spareBits := 64 - 8*size
	rounded := n*c.unit() != v.Int()
	overflows := n<<spareBits>>spareBits != n
	if rounded || overflows {
		return nil, c.misfit(v)
	}

	for i := size - 1; i >= 0; i-- {
		dst = append(dst, byte(n>>(8*i)))
	}
	return dst, nil
}

func (c *Column) misfit(v value.Value) error {
	return fmt.Errorf("column %q: %s does not fit its encoding, %s", c.Name, v.Brief(), c.Encoding)
}

// ReadCell decodes a cell, which the value may share. What the encoding cannot
// read is NULL and not ok.
func (c *Column) ReadCell(cell []byte) (v value.Value, ok bool) {
	if c.Type.Bytewise() {
		return value.Borrow(c.Type, cell), true
	}

	switch {
	case c.Encoding == AsText:
		v = parseCell(c.Type, strings.TrimSpace(string(cell)))
	case len(cell) != c.Encoding.size():
	case c.Encoding == AsBool:
		v = value.NewBool(cell[0] != 0)
	case c.Encoding == AsFloat64:
		v = value.NewFloat(math.Float64frombits(binary.BigEndian.Uint64(cell)))
	case c.Encoding == AsFloat32:
		v = widen(math.Float32frombits(binary.BigEndian.Uint32(cell)))
	default:
		n := int64(int8(cell[0])) // the first byte carries the sign
		for _, b := range cell[1:] {
			n = n<<8 | int64(b)
		}

		unit := c.unit()
		if c.Type != value.Timestamp || (n >= value.FirstMicros/unit && n <= value.LastMicros/unit) {
			v = value.FromNumber(c.Type, n*unit)
		}
	}

	return v, !v.IsNull()
}

// widen goes by the shortest decimal, so that the float that Java prints as
// 0.1 equals the literal 0.1.
func widen(f float32) value.Value {
	return parseCell(value.Float, strconv.FormatFloat(float64(f), 'g', -1, 32))
}

func parseCell(t value.Type, text string) value.Value {
	switch t {
	case value.Integer:
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			return value.NewInt(n)
		}
	case value.Float:
		if f, err := strconv.ParseFloat(text, 64); err == nil {
			return value.NewFloat(f)
		}
	case value.Boolean:
		if b, err := strconv.ParseBool(text); err == nil {
			return value.NewBool(b)
		}
	case value.Timestamp:
		if v, err := value.ParseTimestamp(text); err == nil {
			return v
		}
	}

	return value.Value{}
}

// Cell is AppendCell to nothing, without a copy where the value's own bytes will
// do. The result must not be changed.
func (c *Column) Cell(v value.Value) ([]byte, error) {
	text := v.Text()
	if c.Type.Bytewise() {
		return unsafe.Slice(unsafe.StringData(text), len(text)), nil
	}
	return c.AppendCell(make([]byte, 0, 8), v)
}
