package value

import (
	"database/sql/driver"
	"fmt"
	"math"
	"reflect"
	"strings"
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
	v, exact, err := ParseInstant(text)
	if err == nil && !exact {
		return Value{}, fmt.Errorf("%s is finer than a TIMESTAMP's microseconds", NewText(text).Brief())
	}
	return v, err
}

// ParseInstant is ParseTimestamp that rounds down to a microsecond, and reports
// whether that lost nothing.
func ParseInstant(text string) (v Value, exact bool, err error) {
	// Each layout that fails copies the text into its error, which a huge one makes slow.
	const longest = 1 << 10
	if len(text) > longest {
		return Value{}, false, notATimestamp(text)
	}

	// A failed parse allocates, so begin with a likely layout.
	layouts := timestampLayouts
	switch date := len(time.DateOnly); {
	case len(text) <= date:
		layouts = layouts[2:]
	case text[date] == ' ':
		layouts = layouts[1:]
	}

	upper := text
	if strings.HasSuffix(text, "z") || strings.IndexByte(text, 't') >= 0 {
		upper = strings.ToUpper(text) // RFC 3339 allows either case
	}

	for _, layout := range layouts {
		if t, err := time.Parse(layout, upper); err == nil {
			v, err := FromTime(t)
			return v, t.Nanosecond()%1000 == 0, err
		}
	}
	return Value{}, false, notATimestamp(text)
}

func notATimestamp(text string) error {
	return fmt.Errorf("%s is not a TIMESTAMP; write '2026-01-31', '2026-01-31 08:00:00' or RFC 3339", NewText(text).Brief())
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
	case driver.Valuer:
		return fromValuer(a)
	}

	return fromKind(reflect.ValueOf(arg))
}

// fromValuer takes the likes of database/sql's NullString.
func fromValuer(valuer driver.Valuer) (Value, error) {
	if v := reflect.ValueOf(valuer); v.Kind() == reflect.Pointer && v.IsNil() {
		return Value{}, nil
	}

	plain, err := valuer.Value()
	if err != nil {
		return Value{}, err
	}
	if _, again := plain.(driver.Valuer); again {
		return fromKind(reflect.ValueOf(plain))
	}
	return FromGo(plain)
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
	case v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		return FromGo(v.Bytes())
	case v.Kind() == reflect.Pointer && v.IsNil():
		return Value{}, nil
	case v.Kind() == reflect.Pointer:
		return FromGo(v.Elem().Interface())
	}

	return Value{}, fmt.Errorf("%.60s (a Go %s) has no SQL value", fmt.Sprint(v), v.Type())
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
