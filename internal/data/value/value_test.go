package value

import (
	"cmp"
	"database/sql"
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"
)

// shown is a value with its type, or an error's text.
func shown(v Value, err error) string {
	if err != nil {
		return err.Error()
	}
	return v.Type().String() + " " + v.String()
}

func TestNumbersCompareExactly(t *testing.T) {
	rising := [][]Value{
		{{}, NewFloat(math.NaN())},
		{NewFloat(math.Inf(-1))},
		{NewFloat(-1e19)},
		{NewInt(math.MinInt64), NewFloat(-(1 << 63))},
		{NewInt(math.MinInt64 + 1)},
		{NewFloat(-1.5)},
		{NewInt(-1), NewFloat(-1)},
		{NewFloat(-0.5)},
		{NewInt(0), NewFloat(0), NewFloat(math.Copysign(0, -1))},
		{NewFloat(5e-324)},
		{NewInt(1 << 53), NewFloat(1 << 53)},
		{NewInt(1<<53 + 1)},
		{NewFloat(1<<53 + 2)},
		{NewInt(math.MaxInt64)},
		{NewFloat(1 << 63)},
	}

	for i := range rising {
		for j := range rising {
			for _, a := range rising[i] {
				for _, b := range rising[j] {
					if got := Compare(a, b); got != cmp.Compare(i, j) || (a.typ == b.typ && (a == b) != (i == j)) {
						t.Errorf("Compare(%v, %v) = %d", a, b, got)
					}
				}
			}
		}
	}
}

func TestConvert(t *testing.T) {
	for _, c := range []struct {
		from Value
		to   Type
		want string
	}{
		{Value{}, Text, "NULL NULL"},
		{NewInt(3), Float, "FLOAT 3"},
		{NewFloat(-3), Integer, "INTEGER -3"},
		{NewFloat(-(1 << 63)), Integer, "INTEGER -9223372036854775808"},
		{NewFloat(1 << 63), Integer, "9223372036854776000 is FLOAT, not INTEGER"},
		{NewFloat(2.5), Integer, "2.5 is FLOAT, not INTEGER"},
		{NewInt(1), Boolean, "BOOLEAN true"},
		{NewInt(2), Boolean, "2 is INTEGER, not BOOLEAN"},
		{NewText("12"), Integer, "'12' is TEXT, not INTEGER"},
		{NewInt(12), Text, "12 is INTEGER, not TEXT"},
		{NewInt(12), Timestamp, "12 is INTEGER, not TIMESTAMP"},
		{NewText("hi"), Blob, "BLOB x'6869'"},
		{NewBlob([]byte{0xff}), Text, "x'ff' is BLOB, not TEXT"},
		{NewText("2026-05-04"), Timestamp, "TIMESTAMP '2026-05-04T00:00:00Z'"},
		{NewText("x" + strings.Repeat("é", 50)), Float, "'x" + strings.Repeat("é", 29) + "'... (101 bytes) is TEXT, not FLOAT"},
	} {
		if got := shown(Convert(c.from, c.to)); got != c.want {
			t.Errorf("%v to %s: got %s, want %s", c.from, c.to, got, c.want)
		}
	}
}

func TestParseTimestamp(t *testing.T) {
	for text, want := range map[string]string{
		"2024-02-29":                     "'2024-02-29T00:00:00Z'",
		"2026-01-31 08:05":               "'2026-01-31T08:05:00Z'",
		"2026-01-31T08:05":               "'2026-01-31T08:05:00Z'",
		"2026-01-31 08:05:09.25":         "'2026-01-31T08:05:09.25Z'",
		"2026-01-31T08:05:09":            "'2026-01-31T08:05:09Z'",
		"2026-01-31t08:05:09z":           "'2026-01-31T08:05:09Z'",
		"2026-01-31 08:05:09Z":           "'2026-01-31T08:05:09Z'",
		"2026-01-01T01:00:00+05:30":      "'2025-12-31T19:30:00Z'",
		"1969-12-31T23:59:59.999999Z":    "'1969-12-31T23:59:59.999999Z'",
		"0000-01-01":                     NewTimestamp(FirstMicros).String(),
		"9999-12-31 23:59:59.999999000":  NewTimestamp(LastMicros).String(),
		"9999-12-31T23:59:59-01:00":      "the year 10000 is outside",
		"2026-01-31T08:05:09.000000001Z": "finer than a TIMESTAMP's microseconds",
		"2026-02-29":                     "is not a TIMESTAMP",
		"2026-01-31 24:00:00":            "is not a TIMESTAMP",
		"31/01/2026":                     "is not a TIMESTAMP",
		"":                               "is not a TIMESTAMP",
	} {
		if got := shown(ParseTimestamp(text)); !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}

	if v, exact, err := ParseInstant("1969-12-31T23:59:59.9999999Z"); v != NewTimestamp(-1) || exact || err != nil {
		t.Errorf("an instant before 1970 is rounded to %v, %v, %v", v, exact, err)
	}
}

func TestFromGo(t *testing.T) {
	type port uint16
	for _, c := range []struct {
		arg  any
		want string
	}{
		{nil, "NULL NULL"},
		{[]byte(nil), "NULL NULL"},
		{(*int)(nil), "NULL NULL"},
		{(*sql.NullString)(nil), "NULL NULL"},
		{sql.NullInt64{}, "NULL NULL"},
		{sql.NullString{String: "it's", Valid: true}, "TEXT 'it''s'"},
		{[]byte{}, "BLOB x''"},
		{json.RawMessage("1"), "BLOB x'31'"},
		{port(80), "INTEGER 80"},
		{new(int8(-4)), "INTEGER -4"},
		{float32(0.5), "FLOAT 0.5"},
		{1e21, "FLOAT 1e+21"},
		{true, "BOOLEAN true"},
		{time.Date(2026, 1, 1, 2, 0, 0, 1999, time.FixedZone("", 3600)), "TIMESTAMP '2026-01-01T01:00:00.000001Z'"},
		{uint64(1 << 63), "9223372036854775808 (a Go uint64) has no SQL value"},
		{math.NaN(), "NaN (a Go float64) has no SQL value"},
		{[]int{1}, "[1] (a Go []int) has no SQL value"},
	} {
		v, err := FromGo(c.arg)
		if got := shown(v, err); got != c.want {
			t.Errorf("%#v: got %s, want %s", c.arg, got, c.want)
		}
		if back, err := FromGo(v.Go()); back != v || err != nil {
			t.Errorf("%v came back from Go as %v, %v", v, back, err)
		}
	}
}

func TestOnlyBorrowSharesBytes(t *testing.T) {
	buffer := []byte("a")
	borrowed := Borrow(Blob, buffer)
	copied := NewBlob(buffer)
	cloned := borrowed.Clone()
	buffer[0] = 'b'
	if borrowed.Text() != "b" || copied.Text() != "a" || cloned.Text() != "a" {
		t.Errorf("borrowed %v, copied %v, cloned %v", borrowed, copied, cloned)
	}
}

func TestTypeNames(t *testing.T) {
	var got Type
	for want := range Timestamp + 1 {
		if text, _ := want.MarshalText(); got.UnmarshalText(text) != nil || got != want {
			t.Errorf("%s came back as %s", want, got)
		}
	}
	if got.UnmarshalText([]byte("DECIMAL")) == nil {
		t.Error("an unknown type was read")
	}
}
