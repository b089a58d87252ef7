package tabular

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/hibase-db/hibase/internal/data/value"
)

// column infers from values that "|" separates, and returns "TYPE value value".
func column(t testing.TB, values string, o Options) string {
	o.Format, o.HeaderLine = "tsv", 1
	table, _ := show(t, "f", "c\n"+strings.ReplaceAll(values, "|", "\n"), o)
	return strings.NewReplacer("{c ", "", "}", "", " | ", " ", "'", "").Replace(table)
}

func TestInference(t *testing.T) {
	for values, want := range map[string]string{
		"1|-2|0": "INTEGER 1 -2 0",
		"9223372036854775807|-9223372036854775808": "INTEGER 9223372036854775807 -9223372036854775808",
		"1,234,567|1,200":                          "INTEGER 1234567 1200",
		"1'234|1\u00a0200":                         "INTEGER 1234 1200",
		"5|7-|(8)":                                 "INTEGER 5 -7 -8",
		"1|2.50|.5|+1.5|1E3|2e-30":                 "FLOAT 1 2.5 0.5 1.5 1000 2e-30",
		"1.234":                                    "FLOAT 1.234",
		"12.0":                                     "FLOAT 12",
		"0.30000000000000004":                      "FLOAT 0.30000000000000004",
		"1,5|1.234|1 234,5":                        "FLOAT 1.5 1234 1234.5",
		"TRUE|False":                               "BOOLEAN true false",
		"Y|n|yes":                                  "BOOLEAN true false true",
		"t|f":                                      "BOOLEAN true false",
		"03.04.2026":                               "TIMESTAMP 2026-04-03T00:00:00Z",
		"03/03/2026":                               "TIMESTAMP 2026-03-03T00:00:00Z",
		"2024-02-29 8:05":                          "TIMESTAMP 2024-02-29T08:05:00Z",
		"2026-01-31T08:00:00.123456000+05:30":      "TIMESTAMP 2026-01-31T02:30:00.123456Z",
		"2026-01-31 08:00:00-05":                   "TIMESTAMP 2026-01-31T13:00:00Z",
		"1/31/2026 12:05:00 AM":                    "TIMESTAMP 2026-01-31T00:05:00Z",
		"September 3, 2026, 1:00 pm":               "TIMESTAMP 2026-09-03T13:00:00Z",
		"Sat, 31 Jan 2026 08:00:00 GMT":            "TIMESTAMP 2026-01-31T08:00:00Z",
		"31/Jan/2026:08:00:00 +0100":               "TIMESTAMP 2026-01-31T07:00:00Z",
	} {
		if got := column(t, values, Options{}); got != want {
			t.Errorf("%s: got %s, want %s", values, got, want)
		}
	}
}

func TestWhatWouldChangeStaysText(t *testing.T) {
	for _, values := range []string{
		"00501|10001", "01.5", "12345678901234567890", "10000000000000000000|0.5", "9223372036854775808",
		"9007199254740993|0.5", "0.12345678901234567891", "1e400", "1e-400", "+4930123456", "555 123 456",
		"192.168.100.200", "1.234.567", "0x1F", "1_000", "NaN|1.5", "inf", "$5", "5%", "1.", "(1)|(2)", "1.5|2,5",
		"F|F", "NO", "T|N", "on|off", "2026-01-31T08:00:00.123456789Z", "2026-02-30", "2026-01-31 24:00", "2026-01-31 08:00 EST",
		"9999-12-31T23:00:00-05:00", "2026.1.2", "1.2.10", "1/31/26", "13/01/2026|01/13/2026", "Monday", "May",
	} {
		got := column(t, values, Options{})
		want := "TEXT " + strings.ReplaceAll(values, "|", " ")
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAmbiguity(t *testing.T) {
	const dates, amounts = "n,day\n1,03/04/2026\n", "s;n\nx;1.234\n"
	check(t, []example{
		{name: "dates", text: dates, want: `error: dates: line 2, column 2 ("day"): "03/04/2026" could…--date-order dmy or --date-order mdy`},
		{name: "dmy", text: dates, options: Options{DateOrder: "dmy"}, want: "… | 1 '2026-04-03T00:00:00Z'"},
		{name: "mdy", text: dates, options: Options{DateOrder: "mdy"}, want: "… | 1 '2026-03-04T00:00:00Z'"},
		{name: "as text", text: dates, options: Options{Types: map[string]value.Type{"day": value.Text}}, want: "… | 1 '03/04/2026'"},
		{name: "last row tells", text: dates + strings.Repeat("1,03/04/2026\n", 30000) + "2,03/13/2026\n", want: "…} | 1 '2026-03-04T00:00:00Z' | …"},
		{name: "neighbour tells", text: "a,b\n03/04/2026,12/25/2026\n", want: "… | '2026-03-04T00:00:00Z' '2026-12-25T00:00:00Z'", note: "…--date-order mdy"},
		{name: "short years", text: "day\n1/31/26\n", want: "{day TEXT} | '1/31/26'", note: "…two-digit years…--date-order"},
		{name: "short years read", text: "day\n1/31/26\n2-Jan-70\n", options: Options{DateOrder: "mdy"}, want: "… | '2026-01-31T00:00:00Z' | '1970-01-02T00:00:00Z'"},
		{name: "amounts", text: amounts, want: "error: …--decimal point or --decimal comma"},
		{name: "point", text: amounts, options: Options{Decimal: "point"}, want: "…{n FLOAT} | 'x' 1.234"},
		{name: "comma", text: amounts, options: Options{Decimal: "comma"}, want: "…{n INTEGER} | 'x' 1234"},
		{name: "quoted comma", text: "s,n\nx,\"1,234\"\n", want: "error: …--decimal…"},
		{name: "neighbour has commas", text: "a;b\n1.234;0,5\n", want: "… | 1234 0.5", note: "…--decimal comma"},
		{name: "commas in CSV", text: "s,n\nx,\"1,5\"\n", want: "… | 'x' 1.5", note: "…decimal commas…"},
	})
}

func TestNulls(t *testing.T) {
	na := Options{Null: []string{"NA", `\N`}}
	check(t, []example{
		{name: "empty", text: "a,b,c,d\n1,,\"\",\"\"\n,,x,2\n", want: "{a INTEGER} {b TEXT} {c TEXT} {d INTEGER} | 1 NULL '' NULL | NULL NULL 'x' 2"},
		{name: "not named", text: "a\n1\nNA\n", want: "{a TEXT} | '1' | 'NA'", note: `column "a" is TEXT because "NA" on line 3 is no INTEGER; give --null…`},
		{name: "named", text: "a,b\n1,\"NA\"\nNA,\\N\n", options: na, want: "{a INTEGER} {b TEXT} | 1 'NA' | NULL NULL"},
		{name: "all quoted", text: "\"a\",\"b\"\n\"1\",\"NA\"\n\"NA\",\"\"\n", options: na, want: "{a INTEGER} {b TEXT} | 1 NULL | NULL NULL"},
		{name: "JSON", text: `{"a":"NA"}` + "\n" + `{"a":1}`, options: na, want: "{a INTEGER} | NULL | 1"},
	})
}

func TestFloatsAgreeWithStrconv(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`-?[1-9][0-9]{0,17}\.[0-9]{1,17}(e-?[0-9]{1,2})?`).Draw(t, "text")
		want, _ := strconv.ParseFloat(text, 64)
		if got, ok := parseNumber(text, decimalPoint, value.Float); !ok || got.Float() != want {
			t.Fatalf("got %v, want %v", got, want)
		}

		if f := rapid.Float64().Draw(t, "f"); !math.IsInf(f, 0) {
			if printed := fmt.Sprintf("%#v", f); strings.Contains(printed, "e") && new(parser).examine(printed, bare)&pointFloat == 0 {
				t.Fatalf("%s is not taken for a FLOAT", printed)
			}
		}
	})
}
