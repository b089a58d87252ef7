package inspect

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/memstore"
)

func int32Cell(n int) string   { return string(binary.BigEndian.AppendUint32(nil, uint32(n))) }
func int64Cell(n int64) string { return string(binary.BigEndian.AppendUint64(nil, uint64(n))) }

// inspected fills a table with rows, and returns the statement and what it defines.
func inspected(t testing.TB, rows int, row func(i int) (key string, cells map[string]string)) (string, *schema.Table) {
	t.Helper()
	s := memstore.New()
	spec := store.TableSpec{Name: "shop:my-users", Families: []store.Family{{Name: "a"}, {Name: "b"}}, Splits: [][]byte{[]byte("m")}}
	if err := s.CreateTable(t.Context(), spec); err != nil {
		t.Fatal(err)
	}

	for i := range rows {
		key, cells := row(i)
		m := store.Mutation{Table: spec.Name, Key: []byte(key)}
		for at, cell := range cells {
			family, qualifier, _ := strings.Cut(at, ":")
			m.Puts = append(m.Puts, store.Cell{Family: []byte(family), Qualifier: []byte(qualifier), Value: []byte(cell), Timestamp: 1})
		}
		if _, err := s.Mutate(t.Context(), []store.Mutation{m}); err != nil {
			t.Fatal(err)
		}
	}

	text, err := Statement(t.Context(), s, spec.Name)
	if err != nil {
		t.Fatal(err)
	}

	statement, _, err := sql.Parse(text)
	if err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}

	attach := statement.(*sql.Attach)
	table, err := schema.NewTable(attach.Name, attach.Columns, attach.Key, &schema.Attachment{})
	if err != nil || attach.Source != spec.Name || strings.Count(text, "-- guess: ") < len(table.Columns) {
		t.Fatalf("%v in\n%s", err, text)
	}
	return text, table
}

func TestGuessesEncodings(t *testing.T) {
	for want, cell := range map[string]func(i int) string{
		"INTEGER text":    func(i int) string { return fmt.Sprint(i - 50) },
		"FLOAT text":      func(i int) string { return fmt.Sprint(float64(i) / 4) },
		"BOOLEAN text":    func(i int) string { return fmt.Sprint(i%2 == 0) },
		"TIMESTAMP text":  func(i int) string { return fmt.Sprintf("2026-01-%02d", i%28+1) },
		"TEXT text zeros": func(i int) string { return fmt.Sprintf("%04d", i) },
		"TEXT text word":  func(i int) string { return strings.Replace(fmt.Sprint(i), "77", "n/a", 1) },
		"TEXT text long":  func(i int) string { return strings.Repeat("界", 100+i) },
		"TEXT text empty": func(int) string { return "" },
		"BOOLEAN bool":    func(i int) string { return string([]byte{byte(-(i % 2))}) },
		"INTEGER int16":   func(i int) string { return int32Cell(i - 50)[2:] },
		"INTEGER int32":   func(i int) string { return int32Cell(i*1000 - 17678) },
		"INTEGER int32 damaged": func(i int) string {
			return int32Cell(i)[:4-i/99]
		},
		"INTEGER int64":   func(i int) string { return int64Cell(int64(i - 50)) },
		"FLOAT float32":   func(i int) string { return int32Cell(int(math.Float32bits(float32(i-50) / 8))) },
		"FLOAT float64":   func(i int) string { return int64Cell(int64(math.Float64bits(float64(i-50) / 10))) },
		"TIMESTAMP int64": func(i int) string { return int64Cell(1_767_225_600_000 + int64(i)) },
		"BLOB text":       func(i int) string { return strings.Repeat("\xff", i%7+3) },
	} {
		text, table := inspected(t, 100, func(i int) (string, map[string]string) {
			return fmt.Sprint("row", i), map[string]string{"a:v": cell(i)}
		})
		if c := table.Columns[1]; !strings.HasPrefix(want, fmt.Sprint(c.Type, " ", c.Encoding)) {
			t.Errorf("want %s, got\n%s", want, text)
		}
	}
}

func TestGuessesKeys(t *testing.T) {
	for want, key := range map[string]func(i int) string{
		"TEXT":      func(i int) string { return fmt.Sprint(i) },
		"TEXT TEXT": func(i int) string { return fmt.Sprintf("u%d|%d", i, i) },
		"TEXT TEXT TEXT": func(i int) string {
			return fmt.Sprintf("u\x00%d\x00x", i)
		},
		"INTEGER": func(i int) string { return int64Cell(int64(i - 3)) },
		"BLOB":    func(i int) string { return int64Cell(int64(i)) + "abc" },
	} {
		text, table := inspected(t, 10, func(i int) (string, map[string]string) { return key(i), map[string]string{"a:v": "x"} })
		var got []string
		for _, column := range table.Key {
			got = append(got, table.Columns[column].Type.String())
		}
		if strings.Join(got, " ") != want || !table.DecodeKey([]byte(key(7)), table.NewRow()) {
			t.Errorf("want a key of %s, got\n%s", want, text)
		}
	}
}

func TestAwkwardNames(t *testing.T) {
	cells := map[string]string{}
	for _, at := range []string{"a:id", "a:ID", "b:id", "a:", "a:from", "a:primary", "a:it's", "a:\x00\xff", "a:\x01", "a:x\n--y", "a:1st", "a:" + strings.Repeat("q", 400)} {
		cells[at] = "line one\nDROP TABLE x"
	}

	text, table := inspected(t, 1, func(int) (string, map[string]string) { return "k", cells })
	for _, c := range table.Columns[1:] {
		delete(cells, string(c.Family)+":"+string(c.Qualifier))
	}
	if len(cells) > 0 {
		t.Errorf("%q are missing from\n%s", cells, text)
	}
}

func TestEmptyAndWideTables(t *testing.T) {
	if text, _ := inspected(t, 0, nil); !strings.Contains(text, `no cell of family "b"`) {
		t.Errorf("an empty family goes unmentioned in\n%s", text)
	}
	text, table := inspected(t, 300, func(i int) (string, map[string]string) {
		return fmt.Sprint(i), map[string]string{fmt.Sprint("a:day", i): "1"}
	})
	if len(table.Columns) != mostColumns+1 || !strings.Contains(text, "Only the first") {
		t.Errorf("%d columns in\n%s", len(table.Columns), text)
	}
}

func TestMissingTable(t *testing.T) {
	s := memstore.New()
	for _, name := range []string{"orders", "shop:users", "hibase:catalog"} {
		if err := s.CreateTable(t.Context(), schema.Spec(name, nil)); err != nil {
			t.Fatal(err)
		}
	}

	_, err := Statement(t.Context(), s, "nothing")
	if want := `unknown HBase table "nothing"; choose from "orders", "shop:users"`; !errors.Is(err, fault.ErrInvalid) || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func FuzzStatementParses(f *testing.F) {
	f.Add("a|b", "q", "\x00\x00\x00\x05")
	f.Fuzz(func(t *testing.T, key, qualifier, cell string) {
		inspected(t, 1, func(int) (string, map[string]string) { return "k" + key, map[string]string{"a:" + qualifier: cell} })
	})
}
