package render

import (
	"encoding/json"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/data/value"
)

// canned is a result that gives its rows and then its error.
type canned struct {
	columns []string
	rows    [][]value.Value
	err     error
	stats   hibase.Stats
	read    int
}

func (c *canned) Columns() []string     { return c.columns }
func (c *canned) Next() bool            { c.read++; return c.read <= len(c.rows) }
func (c *canned) Values() []value.Value { return c.rows[c.read-1] }
func (c *canned) Err() error            { return c.err }
func (c *canned) Affected() int64       { return 2 }
func (c *canned) Notices() []string     { return nil }
func (c *canned) Stats() hibase.Stats   { return c.stats }

func column(values ...value.Value) *canned {
	result := &canned{columns: []string{"v"}}
	for _, v := range values {
		result.rows = append(result.rows, []value.Value{v})
	}
	return result
}

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestJSONLines(t *testing.T) {
	var out strings.Builder
	printer := JSON{Out: &out}
	result := column(value.Value{}, value.NewInt(math.MinInt64), value.NewFloat(3), value.NewFloat(math.Inf(-1)),
		value.NewText("a\"\n\x1b\xff\u009b\u202eé"), value.NewBlob([]byte{0, 0xff}), value.NewBool(true), value.NewTimestamp(1_500_000))
	result.stats = hibase.Stats{Index: "i", Sets: 3, CacheHits: 2, LocalHits: 1, StoreRows: 4, Elapsed: 85 * time.Microsecond}
	must(t, printer.Print(result))
	must(t, printer.Print(&canned{}))
	must(t, printer.Fail(errors.New(`no "x"`)))
	expect(t, out.String(), `{"columns":["v"],"rows":[[null],[-9223372036854775808],[3.0],[-1e999],["a\"\n\u001b`+"\ufffd"+
		`\u009b\u202eé"],["00ff"],[true],["1970-01-01T00:00:01.5Z"]],`+
		`"stats":{"index":"i","sets":3,"cache_hits":2,"local_hits":1,"store_rows_read":4,"elapsed_us":85}}
{"affected":2}
{"error":"no \"x\""}
`)
}

func TestJSONStaysValidWhenAStatementFailsLate(t *testing.T) {
	for rows, printed := range map[int]int{3: 0, 50_000: 50_000} {
		var out strings.Builder
		printer := JSON{Out: &out}
		result := column(slices.Repeat([]value.Value{value.NewInt(7)}, rows)...)
		result.err = errors.New("gone")
		must(t, printer.Fail(printer.Print(result)))
		var line struct {
			Rows  [][]int
			Error string
		}

		must(t, json.Unmarshal([]byte(out.String()), &line))
		if line.Error != "gone" || len(line.Rows) != printed || strings.Count(out.String(), "\n") != 1 {
			t.Errorf("after %d rows: error %q, %d rows printed", rows, line.Error, len(line.Rows))
		}
	}
}

func TestAnyTextIsSafeAndSurvivesJSON(t *testing.T) {
	piece := rapid.OneOf(rapid.String(), rapid.StringMatching(`[ -~]{0,20}`), rapid.Map(rapid.Byte(), func(b byte) string { return string([]byte{b}) }))
	rapid.Check(t, func(t *rapid.T) {
		text := strings.Join(rapid.SliceOf(piece).Draw(t, "pieces"), "")
		encoded := appendString(nil, text)
		var decoded string
		if err := json.Unmarshal(encoded, &decoded); err != nil || decoded != string([]rune(text)) {
			t.Fatalf("%q became %s: %v", text, encoded, err)
		}
		if shown := string(encoded) + display.Line(text); strings.ContainsFunc(shown, display.IsControl) {
			t.Fatalf("a control character is left in %q", shown)
		}
	})
}

func TestPlainPrefixStopsAtEveryByteThatNeedsCare(t *testing.T) {
	for b := range 256 {
		for at := range 17 {
			text := []byte(strings.Repeat("a", 17))
			text[at] = byte(b)
			want := len(text)
			if b < ' ' || b > '~' || b == '"' || b == '\\' {
				want = at
			}
			if got := plainPrefix(string(text)); got != want {
				t.Fatalf("plainPrefix(%q) = %d, want %d", text, got, want)
			}
		}
	}
}

func TestCSV(t *testing.T) {
	for _, c := range []struct {
		v         value.Value
		safe, raw string
	}{
		{value.Value{}, ``, ``},
		{value.NewText(""), `""`, `""`},
		{value.NewBlob(nil), `""`, `""`},
		{value.NewInt(-5), `-5`, `-5`},
		{value.NewText("-5.25"), `-5.25`, `-5.25`},
		{value.NewText("-5+A1"), `'-5+A1`, `-5+A1`},
		{value.NewText(" =SUM(A1)"), `' =SUM(A1)`, `" =SUM(A1)"`},
		{value.NewText("@x"), `'@x`, `@x`},
		{value.NewText("a;=1"), `"a;=1"`, `"a;=1"`},
		{value.NewFloat(math.Inf(-1)), `'-Inf`, `-Inf`},
		{value.NewText("a\"b\r\nc"), "\"a\"\"b\r\nc\"", "\"a\"\"b\r\nc\""},
		{value.NewText("a\rb\x1b[2J"), `a\rb\x1b[2J`, "\"a\rb\x1b[2J\""},
	} {
		for raw, want := range map[bool]string{false: c.safe, true: c.raw} {
			var out strings.Builder
			must(t, (&CSV{Out: &out, Raw: raw}).Print(column(c.v)))
			expect(t, out.String(), "v\n"+want+"\n")
		}
	}
}

func TestTableAlignsWideCharacters(t *testing.T) {
	var out strings.Builder
	must(t, Table{&out}.Print(&canned{columns: []string{"city", "n"}, rows: [][]value.Value{
		{value.NewText("南京市"), value.NewInt(5)},
		{value.NewText("e\u0301\x1b"), value.NewInt(1234)},
	}}))
	expect(t, out.String(), "city   |    n\n-------+-----\n南京市 |    5\ne\u0301\\x1b  | 1234\n(2 rows)\n")
}

func TestTableRepeatsItsHeaderOnlyToWiden(t *testing.T) {
	var out strings.Builder
	values := append(slices.Repeat([]value.Value{value.NewText("a")}, 2*display.PageRows), value.NewText("wider"))
	must(t, Table{&out}.Print(column(values...)))
	expect(t, out.String(), "v\n-\n"+strings.Repeat("a\n", 2*display.PageRows)+"v\n-----\nwider\n(2,001 rows)\n")
}

func TestLevel(t *testing.T) {
	for want, stats := range map[string]hibase.Stats{
		"no index, 1,200 rows read from HBase":                {StoreRows: 1200},
		"index i, cold, 1 row read from HBase":                {Index: "i", Sets: 1, StoreRows: 1},
		"index i, 1 of 2 sets cached, 3 rows read from HBase": {Index: "i", Sets: 2, CacheHits: 1, StoreRows: 3},
		"index i, hot, from the nodes' cache":                 {Index: "i", Sets: 2, CacheHits: 2},
		"index i, hot, from local memory":                     {Index: "i", Sets: 2, CacheHits: 2, LocalHits: 2},
	} {
		expect(t, Level(stats, false), want)
	}
}

func BenchmarkJSONTenRows(b *testing.B) {
	row := []value.Value{value.NewText("m2654435761"), value.NewInt(1_700_000_000_000), value.NewText("http://site0001.example/path/00000001/index.html?q=000001")}
	result := &canned{columns: []string{"mdn", "ts", "url"}, rows: slices.Repeat([][]value.Value{row}, 10)}
	printer := JSON{Out: io.Discard}
	b.ReportAllocs()
	for b.Loop() {
		result.read = 0
		if err := printer.Print(result); err != nil {
			b.Fatal(err)
		}
	}
}
