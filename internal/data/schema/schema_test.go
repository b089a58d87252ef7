package schema_test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

func define(t testing.TB, verb, columns string) (*schema.Table, error) {
	t.Helper()
	if verb == "ATTACH" {
		columns = "FROM 't' (" + columns + ")"
	} else {
		columns = "(" + columns + ")"
	}

	statement, _, err := sql.Parse(verb + " TABLE t " + columns)
	if err != nil {
		t.Fatal(err)
	}
	if s, ok := statement.(*sql.Attach); ok {
		return schema.NewTable(s.Name, s.Columns, s.Key, &schema.Attachment{})
	}
	s := statement.(*sql.CreateTable)
	return schema.NewTable(s.Name, s.Columns, s.Key, nil)
}

func mustDefine(t testing.TB, verb, columns string) *schema.Table {
	t.Helper()
	table, err := define(t, verb, columns)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func rowOf(t testing.TB, table *schema.Table, values string) []value.Value {
	t.Helper()
	statement, _, err := sql.Parse("INSERT INTO t VALUES (" + values + ")")
	if err != nil {
		t.Fatal(err)
	}

	row := table.NewRow()
	for i, o := range statement.(*sql.Insert).Rows[0] {
		if row[i], err = value.Convert(o.Value, table.Columns[i].Type); err != nil {
			t.Fatal(err)
		}
	}
	return row
}

func wantError(t *testing.T, about string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%.80s: got %v, want an error with %q", about, err, want)
	}
}

func TestBadDefinitions(t *testing.T) {
	const key = "id TEXT PRIMARY KEY, "
	for _, c := range [][3]string{
		{"CREATE", "a INT", "needs a PRIMARY KEY"},
		{"CREATE", key + "ID INT", `two columns named "ID"`},
		{"CREATE", "name TEXT, PRIMARY KEY (nams)", `did you mean "name"?`},
		{"CREATE", "a INT, PRIMARY KEY (a, A)", "named twice"},
		{"CREATE", key + strings.Repeat("x", 256) + " INT", "limit of 255 bytes"},
		{"CREATE", key + "\"\xff\" INT", "not UTF-8"},
		{"ATTACH", key + "a INT", "needs FROM"},
		{"ATTACH", key + "a INT FROM 'f:q', b INT FROM 'f:q'", `both FROM "f:q"`},
		{"ATTACH", key + "a TEXT FROM 'f:q' ENCODING int32", "TEXT cannot have ENCODING int32"},
		{"ATTACH", key + "a TEXT FROM 'f:q' WIDTH 2", "for parts of the row key"},
		{"ATTACH", "id TEXT PRIMARY KEY FROM 'f:q'", "takes no FROM"},
		{"ATTACH", "id INT PRIMARY KEY ENCODING int32 WIDTH 8", "does not suit"},
		{"ATTACH", "a TEXT, b TEXT, PRIMARY KEY (a, b)", "needs WIDTH or TERMINATED BY"},
	} {
		_, err := define(t, c[0], c[1])
		wantError(t, c[1], err, c[2])
	}
}

func TestADefinitionSurvivesJSON(t *testing.T) {
	want := mustDefine(t, "ATTACH", `"Äb" BLOB TERMINATED BY x'ff', n INT WIDTH 4, at TIMESTAMP NOT NULL FROM x'663a00fe' ENCODING int64, PRIMARY KEY ("äB", n)`)
	want.Indexes = []*schema.Index{{Columns: []schema.IndexColumn{{Column: 2, Descending: true}}, Granularity: schema.Granularity{Width: 0.1}}}
	data, err := json.Marshal(want)
	got := new(schema.Table)
	if err != nil || json.Unmarshal(data, got) != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s came back as %+v, %v", data, got, err)
	}
}

// The bytes are those of Java's Bytes.toBytes.
func TestCells(t *testing.T) {
	for _, c := range [][3]string{
		{"INT ENCODING int16", "-32768", "8000"},
		{"INT ENCODING int16", "32768", "does not fit"},
		{"INT ENCODING int32", "-2", "fffffffe"},
		{"INT ENCODING int32", "-2147483649", "does not fit"},
		{"INT ENCODING int64", "9223372036854775807", "7fffffffffffffff"},
		{"INT", "-12", "2d3132"},
		{"FLOAT ENCODING float32", "0.1", "3dcccccd"},
		{"FLOAT ENCODING float32", "1e39", "does not fit"},
		{"FLOAT ENCODING float64", "-2.5", "c004000000000000"},
		{"FLOAT", "1e-7", "31652d3037"},
		{"BOOL ENCODING bool", "TRUE", "ff"},
		{"BOOL ENCODING bool", "FALSE", "00"},
		{"BOOL", "TRUE", "74727565"},
		{"TIMESTAMP ENCODING int32", "'1970-01-01 00:01:00'", "0000003c"},
		{"TIMESTAMP ENCODING int32", "'2040-01-01'", "does not fit"},
		{"TIMESTAMP ENCODING int64", "'1969-12-31 23:59:59.999'", "ffffffffffffffff"},
		{"TIMESTAMP ENCODING int64", "'1970-01-01 00:00:00.0001'", "does not fit"},
		{"TIMESTAMP ENCODING micros", "'1970-01-01 00:00:00.0001'", "0000000000000064"},
		{"TIMESTAMP", "'2026-01-01'", hex.EncodeToString([]byte("2026-01-01T00:00:00Z"))},
		{"TEXT", "' a '", "206120"},
		{"BLOB", "x''", ""},
	} {
		table := mustDefine(t, "ATTACH", "v "+c[0]+" FROM 'f:q', id TEXT PRIMARY KEY")
		column := &table.Columns[0]
		want := rowOf(t, table, c[1])[0]
		cell, err := column.Cell(want)
		if c[2] == "does not fit" {
			wantError(t, c[0]+" "+c[1], err, c[2])
		} else if got, ok := column.ReadCell(cell); hex.EncodeToString(cell) != c[2] || got != want || !ok || err != nil {
			t.Errorf("%s %s: wrote %x and read %v, %v", c[0], c[1], cell, got, err)
		}
	}
}

func TestUnreadableCellsAreNull(t *testing.T) {
	for _, c := range [][2]string{
		{"INT", ""}, {"INT", "1.5"}, {"INT", "99999999999999999999"}, {"INT ENCODING int32", "12"}, {"FLOAT", "NaN"},
		{"FLOAT ENCODING float32", "\x7f\xc0\x00\x00"}, {"BOOL", "maybe"}, {"BOOL ENCODING bool", ""},
		{"TIMESTAMP", "noon"}, {"TIMESTAMP ENCODING int64", "\x7f\xff\xff\xff\xff\xff\xff\xff"},
	} {
		table := mustDefine(t, "ATTACH", "v "+c[0]+" FROM 'f:q', id TEXT PRIMARY KEY")
		reader := table.NewReader(nil)
		row := []value.Value{value.NewInt(1), {}}
		stored := store.Row{Key: []byte("k"), Cells: []store.Cell{{Family: []byte("f"), Qualifier: []byte("q"), Value: []byte(c[1])}}}
		if !reader.Decode(stored, row) || !row[0].IsNull() || reader.Unreadable != 1 {
			t.Errorf("%s read %q as %v", c[0], c[1], row[0])
		}
	}
}

func TestRowKeys(t *testing.T) {
	const pair = ", PRIMARY KEY (a, b)"
	for _, c := range []struct{ verb, columns, values, key, refusal string }{
		{"CREATE", "a TEXT, b INT" + pair, "'', 256", "\x02\x00\x01\x22\x01\x00", ""},
		{"CREATE", "a INT, b TEXT, PRIMARY KEY (b, a)", "1, 'x'", "\x02x\x00\x01\x21\x01", ""},
		{"CREATE", "a TEXT, b INT" + pair, "'x', NULL", "", `key column "b" of t cannot be NULL`},
		{"CREATE", "a TEXT PRIMARY KEY", "'" + strings.Repeat("x", store.MaxKeySize-2) + "'", "", "32768 bytes in t, and HBase's limit is 32767"},
		{"ATTACH", "a TEXT TERMINATED BY '::', b TEXT" + pair, "'x', 'y::z'", "x::y::z", ""},
		{"ATTACH", "a TEXT TERMINATED BY '::', b TEXT" + pair, "'x:', 'y'", "", "holds its terminator"},
		{"ATTACH", "a INT WIDTH 4, b INT ENCODING int16" + pair, "-7, 1", "-007\x00\x01", ""},
		{"ATTACH", "a INT WIDTH 2, b TEXT" + pair, "100, ''", "", "not 2 bytes wide"},
		{"ATTACH", "a TEXT WIDTH 2 TERMINATED BY '-', b TEXT" + pair, "'ab', ''", "ab-", ""},
		{"ATTACH", "a TEXT WIDTH 3 TERMINATED BY '-', b TEXT" + pair, "'a-b', 'c'", "a-b-c", ""},
		{"ATTACH", "a INT ENCODING int16 TERMINATED BY '|', b TEXT" + pair, "124, 'c'", "\x00||c", ""},
		{"ATTACH", "a TEXT PRIMARY KEY", "''", "", "cannot be empty"},
	} {
		table := mustDefine(t, c.verb, c.columns)
		want := rowOf(t, table, c.values)
		got := table.NewRow()
		key, err := table.AppendKey(nil, want)
		if c.refusal != "" {
			wantError(t, c.values, err, c.refusal)
		} else if err != nil || string(key) != c.key || !table.DecodeKey(key, got) || !slices.Equal(got, want) {
			t.Errorf("%s: wrote %q and read %v, %v", c.values, key, got, err)
		}
	}
}

func TestForeignKeysOfAnotherShape(t *testing.T) {
	table := mustDefine(t, "ATTACH", "a INT TERMINATED BY '|', b TEXT WIDTH 2, PRIMARY KEY (a, b)")
	for key, want := range map[string]string{"7": "[NULL NULL]", "x|ab": "[NULL 'ab']", "7|abc": "[7 NULL]", "7|": "[7 NULL]"} {
		row := rowOf(t, table, "1, 'zz'")
		if whole := table.DecodeKey([]byte(key), row); whole || fmt.Sprint(row) != want {
			t.Errorf("%q is read as %v, %v; want %s", key, row, whole, want)
		}
	}
}

func TestVersions(t *testing.T) {
	table := mustDefine(t, "CREATE", "id INT PRIMARY KEY")
	for _, live := range []bool{true, false} {
		want := schema.NewVersion(1<<47+5, live, math.MaxUint32-1)
		stored := store.Row{Key: []byte{0x20}, Cells: []store.Cell{want.Cell()}}
		if got := schema.VersionOf(stored); !reflect.DeepEqual(got, want) || table.NewReader(nil).Decode(stored, table.NewRow()) != live {
			t.Errorf("%+v came back as %+v", want, got)
		}
	}

	unversioned := store.Row{Key: []byte{0x20}, Cells: []store.Cell{{Family: schema.Family, Qualifier: []byte("x"), Value: []byte("\x01234567890123")}}}
	if table.NewReader(nil).Decode(unversioned, table.NewRow()) {
		t.Error("a row without a version exists")
	}
}

func TestGranularity(t *testing.T) {
	for _, c := range []struct {
		given value.Value
		lead  value.Type
		want  string
	}{
		{value.NewText("Exact"), value.Boolean, "exact"},
		{value.NewText("auto"), value.Text, "auto"},
		{value.NewFloat(0.25), value.Float, "0.25"},
		{value.NewText("1h"), value.Timestamp, "3600"},
		{value.NewText("1h"), value.Integer, "granularity is 'auto', 'exact' or a width, not '1h'"},
		{value.Value{}, value.Integer, "granularity is 'auto', 'exact' or a width, not NULL"},
		{value.NewFloat(0.25), value.Text, "granularity 0.25 must be whole for TEXT"},
		{value.NewInt(0), value.Integer, "granularity 0 is out of range"},
		{value.NewInt(2e12), value.Timestamp, "granularity 2000000000000 is out of range"},
		{value.NewInt(1), value.Boolean, "a BOOLEAN has no width; use granularity = 'exact'"},
	} {
		g, err := schema.ParseGranularity(c.given, c.lead)
		got := g.String()
		if err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("%v for %s: got %s, want %s", c.given, c.lead, got, c.want)
		}
	}
}

func TestSourceNamesSuitHBase(t *testing.T) {
	if got := schema.SourceName("Ünï: x.Y", 7); got != "hibase:_n___x_y_7" {
		t.Errorf("got %s", got)
	}
}
