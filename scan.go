package hibase

import (
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/hibase-db/hibase/internal/base/fault"
)

// Scan copies the current row into one destination for each column: a pointer to a
// string, a []byte, a bool, a number, a [time.Time], a [Value] or an empty
// interface, or a database/sql Scanner. NULL needs one of the last three, a []byte,
// or a pointer to a pointer. A number that does not fit is an error.
func (r *Rows) Scan(dest ...any) error {
	switch {
	case r.row == nil:
		return errors.New("there is no current row: Scan follows a call to Next that returned true")
	case len(dest) != len(r.row):
		return fault.Invalidf("the row has %d columns, and Scan was given %d destinations", len(r.row), len(dest))
	}

	for i, v := range r.row {
		if err := assign(dest[i], v); err != nil {
			return fault.Invalidf("column %q: %w", r.result.Columns[i], err)
		}
	}
	return nil
}

func assign(dest any, v Value) error {
	target := reflect.ValueOf(dest)
	if target.Kind() != reflect.Pointer || target.IsNil() {
		return fmt.Errorf("Scan needs a pointer to a variable, not %T", dest)
	}

	switch d := dest.(type) {
	case *Value:
		*d = v.Clone()
	case *any:
		*d = v.Clone().Go()
	case interface{ Scan(src any) error }:
		return d.Scan(v.Clone().Go())
	case *time.Time:
		if v.Type() != Timestamp {
			return mismatch(target.Elem(), v)
		}
		*d = v.Time()
	default:
		return assignByKind(target.Elem(), v)
	}

	return nil
}

func assignByKind(target reflect.Value, v Value) error {
	kind := target.Kind()
	typ := v.Type()
	isBytes := kind == reflect.Slice && target.Type().Elem().Kind() == reflect.Uint8
	switch {
	case v.IsNull() && (isBytes || kind == reflect.Pointer):
		target.SetZero()
	case kind == reflect.Pointer:
		target.Set(reflect.New(target.Type().Elem()))
		return assign(target.Interface(), v)
	case kind == reflect.String && typ.Bytewise():
		target.SetString(v.Clone().Text())
	case isBytes && typ.Bytewise():
		target.SetBytes([]byte(v.Text()))
	case kind == reflect.Bool && typ == Boolean:
		target.SetBool(v.Bool())
	case target.CanInt() && typ == Integer && !target.OverflowInt(v.Int()):
		target.SetInt(v.Int())
	case target.CanUint() && typ == Integer && v.Int() >= 0 && !target.OverflowUint(uint64(v.Int())):
		target.SetUint(uint64(v.Int()))
	case target.CanFloat() && typ.Numeric() && !target.OverflowFloat(v.Float()):
		target.SetFloat(v.Float())
	default:
		return mismatch(target, v)
	}

	return nil
}

func mismatch(target reflect.Value, v Value) error {
	return fmt.Errorf("%s does not fit a Go %s", v.Brief(), target.Type())
}
