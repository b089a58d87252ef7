package hibase

import (
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/value"
)

// Value is one SQL value, and its zero value is NULL. It is immutable and can be
// compared with ==. These methods read it without allocating; call the one that
// suits its Type:
//
//	func (v Value) Type() Type
//	func (v Value) IsNull() bool
//	func (v Value) Int() int64      // an Integer; a Timestamp's microseconds since 1970; a Boolean as 0 or 1
//	func (v Value) Float() float64  // a Float, or an Integer as the nearest one
//	func (v Value) Text() string    // the bytes of a Text or a Blob
//	func (v Value) Bool() bool      // a Boolean
//	func (v Value) Time() time.Time // a Timestamp, in UTC
//
// These take a value of any type:
//
//	func (v Value) Go() any                      // nil, int64, float64, string, []byte, bool or time.Time
//	func (v Value) Clone() Value                 // a copy that keeps no shared buffer alive
//	func (v Value) AppendText(dst []byte) []byte // as results show it: RFC 3339, a Blob in hex, NULL
//	func (v Value) String() string               // as a SQL literal
//	func (v Value) Brief() string                // String, cut to suit an error message
//
// [ValueOf] makes one.
type Value = value.Value

// Type is the type of a column or a value. Its methods are:
//
//	func (t Type) String() string // its name in SQL
//	func (t Type) Numeric() bool  // it is Integer or Float
//	func (t Type) Bytewise() bool // it is Text or Blob
//	func (t Type) MarshalText() ([]byte, error)
//	func (t *Type) UnmarshalText(text []byte) error
type Type = value.Type

// The types. Null is the type of the NULL value, and never of a column.
const (
	Null      = value.Null
	Integer   = value.Integer
	Float     = value.Float
	Text      = value.Text
	Blob      = value.Blob
	Boolean   = value.Boolean
	Timestamp = value.Timestamp
)

// ValueOf converts what [DB.Query] takes as an argument.
func ValueOf(v any) (Value, error) {
	converted, err := value.FromGo(v)
	return converted, fault.Invalid(err)
}
