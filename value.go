package hibase

import (
	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/value"
)

// Value is one SQL value, and its zero value is NULL. It is immutable, and its
// methods Type, IsNull, Int, Float, Text, Bool and Time read it without allocating.
// Go returns it as a plain Go value, and Clone frees it from any shared buffer.
type Value = value.Value

// Type is the type of a column or a value.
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
