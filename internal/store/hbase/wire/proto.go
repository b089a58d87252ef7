// Package wire is HBase's RPC encoding, for both ends of a connection: proto2
// messages, frames and cell blocks.
//
// Decoders never panic, and allocate at most in proportion to the bytes that
// have arrived. What they return points into their input.
package wire

import (
	"errors"
	"iter"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/hibase-db/hibase/internal/store/hbase/pb"
)

// ErrMalformed is reported for bytes that break the protocol.
var ErrMalformed = errors.New("malformed HBase message")

// Builder appends fields to a message. It writes zero values too, because in
// proto2 presence matters.
type Builder struct {
	Buf []byte
}

// Build returns the message that fill writes.
func Build(fill func(*Builder)) []byte {
	var b Builder
	fill(&b)
	return b.Buf
}

// Uint writes an integer or an enum.
func (b *Builder) Uint(num protowire.Number, v uint64) {
	b.Buf = protowire.AppendVarint(protowire.AppendTag(b.Buf, num, protowire.VarintType), v)
}

// Bool writes a flag.
func (b *Builder) Bool(num protowire.Number, v bool) {
	b.Uint(num, protowire.EncodeBool(v))
}

// Bytes writes bytes, or a message that is already encoded.
func (b *Builder) Bytes(num protowire.Number, v []byte) {
	b.Buf = protowire.AppendBytes(protowire.AppendTag(b.Buf, num, protowire.BytesType), v)
}

// String writes text.
func (b *Builder) String(num protowire.Number, v string) {
	b.Buf = protowire.AppendString(protowire.AppendTag(b.Buf, num, protowire.BytesType), v)
}

// Pair writes a name and a value, as BytesPair, NameBytes and NameString do.
func (b *Builder) Pair(num protowire.Number, name, value string) {
	b.Message(num, func() {
		b.String(pb.PairName, name)
		b.String(pb.PairValue, value)
	})
}

// Message nests the fields that fill writes to b.
func (b *Builder) Message(num protowire.Number, fill func()) {
	b.Buf = protowire.AppendTag(b.Buf, num, protowire.BytesType)
	b.delimit(fill)
}

// delimit guesses that the length fits in a byte, and makes room if not.
func (b *Builder) delimit(fill func()) {
	b.Buf = append(b.Buf, 0)
	start := len(b.Buf)
	fill()
	size := len(b.Buf) - start
	if extra := protowire.SizeVarint(uint64(size)) - 1; extra > 0 {
		b.Buf = append(b.Buf, make([]byte, extra)...)
		copy(b.Buf[start+extra:], b.Buf[start:])
	}
	protowire.AppendVarint(b.Buf[:start-1], uint64(size))
}

// Field is one field of a message.
type Field struct {
	Num protowire.Number
	// Uint is set for a varint, and Bytes for a length-delimited field.
	Uint  uint64
	Bytes []byte
	// Raw is the whole field, tag included.
	Raw []byte
}

// Decoder reads messages and remembers a failure, so that its user checks once
// at the end. Whatever is absent or unreadable comes back as zero.
type Decoder struct {
	Err error
}

// Fields yields a message's fields in order.
func (d *Decoder) Fields(message []byte) iter.Seq[Field] {
	return func(yield func(Field) bool) {
		var f Field
		for rest := message; len(rest) > 0 && d.field(rest, &f) && yield(f); {
			rest = rest[len(f.Raw):]
		}
	}
}

func (d *Decoder) field(b []byte, f *Field) bool {
	num, kind, tagSize := protowire.ConsumeTag(b)
	size := -1
	f.Num = num
	f.Uint = 0
	f.Bytes = nil
	switch {
	case tagSize < 0:
	case kind == protowire.VarintType:
		f.Uint, size = protowire.ConsumeVarint(b[tagSize:])
	case kind == protowire.BytesType:
		f.Bytes, size = protowire.ConsumeBytes(b[tagSize:])
		f.Bytes = f.Bytes[:len(f.Bytes):len(f.Bytes)]
	case kind == protowire.Fixed32Type, kind == protowire.Fixed64Type:
		size = protowire.ConsumeFieldValue(num, kind, b[tagSize:])
	}

	if size < 0 {
		d.Err = ErrMalformed
		return false
	}
	f.Raw = b[:tagSize+size]
	return true
}

// Each yields the values of a repeated length-delimited field.
func (d *Decoder) Each(message []byte, num protowire.Number) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for f := range d.Fields(message) {
			if f.Num == num && !yield(f.Bytes) {
				return
			}
		}
	}
}

// Find returns the first field with that number.
func (d *Decoder) Find(message []byte, num protowire.Number) (Field, bool) {
	for f := range d.Fields(message) {
		if f.Num == num {
			return f, true
		}
	}
	return Field{}, false
}

// Bytes returns a length-delimited field.
func (d *Decoder) Bytes(message []byte, num protowire.Number) []byte {
	f, _ := d.Find(message, num)
	return f.Bytes
}

// String returns a text field.
func (d *Decoder) String(message []byte, num protowire.Number) string {
	return string(d.Bytes(message, num))
}

// Uint returns an integer, enum or flag field.
func (d *Decoder) Uint(message []byte, num protowire.Number) uint64 {
	f, _ := d.Find(message, num)
	return f.Uint
}
