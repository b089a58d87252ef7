package value

import (
	"fmt"
	"math"
	"reflect"
	"time"
)

// A TIMESTAMP lies in the years 0 to 9999, which RFC 3339 can write.
const (
	FirstMicros = -62167219200_000000
	LastMicros  = 253402300799_999999
)

// timestampLayouts are tried in turn; each also takes a fraction of a second.
var timestampLayouts = []string{
	time.RFC3339, time.DateTime, time.DateOnly, "2006-01-02T15:04:05",
	"2006-01-02 15:04:05Z07:00", "2006-01-02 15:04", "2006-01-02T15:04",
}

// ParseTimestamp reads a date, a date and time in UTC, or RFC 3339.
func ParseTimestamp(text string) (Value, error) {
	layouts := timestampLayouts
	if len(text) > len(time.DateOnly) && text[len(time.DateOnly)] == ' ' {
		layouts = layouts[1:] // a failed parse allocates
	}
	for _, layout := range layouts {
		if t, err := time.Parse(layout, text); err == nil {
			if t.Nanosecond()%1000 != 0 {
				return Value{}, fmt.Errorf("%s is finer than a TIMESTAMP's microseconds", NewText(text).Brief())
			}
			return FromTime(t)
		}
	}
	return Value{}, fmt.Errorf("%s is not a TIMESTAMP; write '2026-01-31', '2026-01-31 08:00:00' or RFC 3339", NewText(text).Brief())
}

// FromTime returns the TIMESTAMP of t's microsecond.
func FromTime(t time.Time) (Value, error) {
	if year := t.UTC().Year(); year < 0 || year > 9999 {
		return Value{}, fmt.Errorf("the year %d is outside a TIMESTAMP's 0 to 9999", year)
	}
	return NewTimestamp(t.UnixMicro()), nil
}

// Convert returns v as a value of a column's type, or an error if it is of
// another kind. An INTEGER becomes the nearest FLOAT; nothing else is rounded.
func Convert(v Value, to Type) (Value, error) {
	switch {
	case v.typ == to || v.typ == Null:
		return v, nil
	case v.typ == Integer && to == Float:
		return NewFloat(v.Float()), nil
	case v.typ == Float && to == Integer:
		if f := v.Float(); f == math.Trunc(f) && f >= -(1<<63) && f < 1<<63 {
			return NewInt(int64(f)), nil
		}
	case v.typ == Integer && to == Boolean && (v.number == 0 || v.number == 1):
		return NewBool(v.Bool()), nil
	case v.typ == Text && to == Timestamp:
		return ParseTimestamp(v.text)
	case v.typ == Text && to == Blob:
		return Value{typ: Blob, text: v.text}, nil
	}
	return Value{}, fmt.Errorf("%s is %s, not %s", v.Brief(), v.typ, to)
}

// FromGo converts a statement's parameter.
func FromGo(arg any) (Value, error) {
	switch a := arg.(type) {
	case nil:
		return Value{}, nil
	case Value:
		return a, nil
	case string:
		return NewText(a), nil
	case int:
		return NewInt(int64(a)), nil
	case []byte:
		if a == nil {
			return Value{}, nil
		}
		return NewBlob(a), nil
	case time.Time:
		return FromTime(a)
	}
	return fromKind(reflect.ValueOf(arg))
}

func fromKind(v reflect.Value) (Value, error) {
	switch {
	case v.CanInt():
		return NewInt(v.Int()), nil
	case v.CanUint() && v.Uint() <= math.MaxInt64:
		return NewInt(int64(v.Uint())), nil
	case v.CanFloat() && !math.IsNaN(v.Float()):
		return NewFloat(v.Float()), nil
	case v.Kind() == reflect.Bool:
		return NewBool(v.Bool()), nil
	case v.Kind() == reflect.String:
		return NewText(v.String()), nil
	case v.Kind() == reflect.Pointer && v.IsNil():
		return Value{}, nil
	case v.Kind() == reflect.Pointer:
		return FromGo(v.Elem().Interface())
	}
	return Value{}, fmt.Errorf("%v (a Go %s) has no SQL value", v, v.Type())
}

// Go returns nil, an int64, a float64, a string, a []byte, a bool or a time.Time.
func (v Value) Go() any {
	switch v.typ {
	case Integer:
		return v.number
	case Float:
		return v.Float()
	case Text:
		return v.Clone().text
	case Blob:
		return []byte(v.text)
	case Boolean:
		return v.Bool()
	case Timestamp:
		return v.Time()
	}
	return nil
}
