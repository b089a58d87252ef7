package tabular

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/hibase-db/hibase/internal/data/value"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func allRows(t testing.TB, f *File) (all []Row) {
	t.Helper()
	bad := int64(0)
	for rows, err := range f.Rows(t.Context()) {
		must(t, err)
		for _, row := range rows {
			all = append(all, row)
			if row.Err != nil {
				bad++
			}
		}
	}

	if count, first := f.Bad(); count != bad || int64(len(first)) != min(bad, maxProblems) || f.Len() != int64(len(all)) {
		t.Fatalf("Open counted %d rows, %d bad; a pass gave %d, %d bad", f.Len(), count, len(all), bad)
	}
	return all
}

// show writes a file as "columns | row | row", or its error.
func show(t testing.TB, name, text string, o Options) (table, notes string) {
	t.Helper()
	f, err := Open(t.Context(), strings.NewReader(text), name, o)
	if err != nil {
		return "error: " + err.Error(), ""
	}
	defer f.Close()

	parts := []string{strings.Trim(fmt.Sprint(f.Columns()), "[]")}
	for _, row := range allRows(t, f) {
		if row.Err != nil {
			parts = append(parts, "bad: "+row.Err.Error())
		} else {
			parts = append(parts, strings.Trim(fmt.Sprint(row.Values), "[]"))
		}
	}
	return strings.Join(parts, " | "), strings.Join(f.Notes(), "\n")
}

// example's want, and its note, may have "…" in place of any text.
type example struct {
	name, text string
	options    Options
	want, note string
}

func matches(got, pattern string) bool {
	pieces := strings.Split(pattern, "…")
	rest, ok := strings.CutPrefix(got, pieces[0])
	if len(pieces) == 1 {
		return got == pattern
	}

	for _, piece := range pieces[1 : len(pieces)-1] {
		var found bool
		_, rest, found = strings.Cut(rest, piece)
		ok = ok && found
	}
	return ok && strings.HasSuffix(rest, pieces[len(pieces)-1])
}

func check(t *testing.T, examples []example) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			got, notes := show(t, e.name, e.text, e.options)
			if !matches(got, e.want) {
				t.Errorf("got  %s\nwant %s", got, e.want)
			}
			if !matches(notes, e.note) {
				t.Errorf("notes are %q, want %q", notes, e.note)
			}
		})
	}
}

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, text)
	w.Close()
	return b.String()
}

func TestBadRows(t *testing.T) {
	const columns = "{a INTEGER} {b TEXT} | "
	integer := Options{Types: map[string]value.Type{"A": value.Integer}}
	check(t, []example{
		{name: "short", text: "a,b\n1\n2,x\n", want: columns + `bad: line 2, column 2 ("b"): the row ends after 1 of its 2 fields | 2 'x'`},
		{name: "long", text: "a,b\n1,x\nno,y,z\n", want: columns + `1 'x' | bad: line 3, column 3: "z" lies beyond…`},
		{name: "after a line break", text: "a,b\r\n1,\"x\r\ny\"\r\n\r\n2\r\n", want: columns + "1 'x\ny' | bad: line 5, …"},
		{name: "unclosed", text: "a,b\n1,\"x\n2,y\n", want: columns + `bad: line 2, column 2 ("b"): a quote is opened and never closed… | 2 'y'`},
		{name: "closed by another row", text: "a,b\n1,\"x\n2,\"y\"\n", want: columns + `bad: line 2, column 2…--no-quotes | 2 'y'`},
		{name: "no quotes", text: "a,b\n1,\"x\n", options: Options{NoQuotes: true}, want: columns + `1 '"x'`},
		{name: "header again", text: "a,b\n1,x\n\ufeffa,b\n", want: columns + "1 'x' | bad: line 3: the row repeats the header"},
		{name: "stray byte", text: "a,b\n1,é\n2,\xe9\n", want: columns + `1 'é' | bad: line 3, column 2 ("b"): the text is not valid UTF-8…`},
		{name: "wrong type", text: "a,b\n\x1b[2J,x\n007,y\n", options: integer, want: columns + `bad: line 2, column 1 ("a"): "\x1b[2J" is no INTEGER…--null | 7 'y'`},
		{name: "too wide", text: "a,b\n1,x\n" + strings.Repeat("1,", 5000), want: columns + "1 'x' | bad: line 3: …4096 columns"},
		{name: "long quote", text: "a,b\n1,\"x\n" + strings.Repeat("2,"+strings.Repeat(" ", 1<<20)+"y\n", 9), want: columns + "bad: line 2, column 2…8 MiB on a record | 2 'y'…"},
	})
}

func TestRefusedFiles(t *testing.T) {
	check(t, []example{
		{name: "empty", want: "error: empty: the file is empty"},
		{name: "-", text: "\ufeff\n,,\n", want: "error: standard input: the file is empty"},
		{name: "cut", text: zipped("a,b\n1,2\n")[:20], want: "error: …gzip data is damaged or cut short…"},
		{name: "workbook", text: "PK\x03\x04...", want: "error: …save the sheet as CSV"},
		{name: "binary", text: "\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00", want: "error: …does not look like text…"},
		{name: "long line", text: "a\n" + strings.Repeat("x", MaxRecordSize+1), want: "error: …line 2 is longer than the limit of 8 MiB…"},
		{name: "array", text: "[\n {\"a\": 1}]", want: "error: …one JSON array…"},
		{name: "no such line", text: "a\n", options: Options{HeaderLine: 5}, want: "error: …no header at --header-line 5…"},
		{name: "type of nothing", text: "price\n1\n", options: Options{Types: map[string]value.Type{"prise": value.Text}}, want: `error: …did you mean "price"?`},
	})

	for _, o := range []Options{{Format: "xls"}, {Delimiter: `"`}, {Encoding: "klingon"}, {DateOrder: "ydm"}, {Decimal: "x"}, {HeaderLine: 1, NoHeader: true}} {
		if _, err := Open(t.Context(), strings.NewReader("a\n"), "f", o); !errors.Is(err, ErrOption) {
			t.Errorf("%+v gave %v", o, err)
		}
	}
}

func TestTarget(t *testing.T) {
	target := []Column{{"Id", value.Text}, {"income", value.Float}, {"ok", value.Boolean}, {"photo", value.Blob}, {"n", value.Integer}, {"day", value.Timestamp}}
	o := Options{Target: target}
	check(t, []example{
		{name: "inexact names", text: " INCOME ,id,OK,photo,n,\n1,7,0,00ff,12.0,\n", options: o, want: "{income FLOAT} {Id TEXT} {ok BOOLEAN} {photo BLOB} {n INTEGER} | 1 '7' false x'00ff' 12"},
		{name: "unknown", text: "id,incme\n", options: o, want: `error: …the table has no column "incme"; did you mean "income"?`},
		{name: "unknown key", text: "{\"id\":1}\n{\"zzzzzz\":1}", options: o, want: `error: …line 2: …no column "zzzzzz"; its columns are "Id", "income"…`},
		{name: "unnamed", text: "id,n,\nx,1,y\n", options: o, want: "error: …column 3 has values but no name…"},
		{name: "no header", text: "7,8\n", options: Options{Target: target, NoHeader: true}, want: "{Id TEXT} {income FLOAT} | '7' 8"},
		{name: "JSON", text: `{"n":"12","id":1.50}` + "\n" + `{"id":"x","n":1.5}`, options: o, want: `{n INTEGER} {Id TEXT} | 12 '1.50' | bad: line 2, column 2 ("n"): "1.5" is no INTEGER…`},
		{name: "odd mark", text: "id;income\na;1.5\nb;2.5\nc;3,5\n", options: o, want: "… | 'a' 1.5 | 'b' 2.5 | bad: line 4…--decimal"},
		{name: "ambiguous", text: "id,day\na,03/04/2026\n", options: o, want: "error: …--date-order…"},
		{name: "serial date", text: "id,day\na,46000\n", options: o, want: "… | bad: …serial number…"},
		{name: "conflict", text: "n\n1\n", options: Options{Target: target, Types: map[string]value.Type{"n": value.Text}}, want: "error: …the table has it as INTEGER"},
	})
}

func TestRejectsAreReadWithTheSameOptions(t *testing.T) {
	o := Options{Encoding: "windows-1251", HeaderLine: 3, Types: map[string]value.Type{"n": value.Integer}}
	f, err := Open(t.Context(), strings.NewReader("sep=:\r\ntitle\r\nn:s\r\n1:a\r\nx:\"\xe4\r\n\xe0\"\r\n"), "f", o)
	must(t, err)
	mended := f.Heading() + strings.Replace(allRows(t, f)[1].Raw, "x", "2", 1)
	for _, o := range []Options{o, {}} {
		if got, _ := show(t, "rejects", mended, o); got != "{n INTEGER} {s TEXT} | 2 'д\nа'" {
			t.Errorf("got %s", got)
		}
	}
}

func TestRecordsAcrossChunks(t *testing.T) {
	const tail = "1,\"a\"\"\r\nb\" \r\n2,c\r\n3,\"\"\r\n"
	for shift := range len(tail) + 1 {
		filler := strings.Repeat("x", chunkSize-len("n,s\r\n0,\r\n")-shift)
		f, err := Open(t.Context(), strings.NewReader("n,s\r\n0,"+filler+"\r\n"+tail), "f", Options{Delimiter: ","})
		must(t, err)
		got := ""
		for _, row := range allRows(t, f)[1:] {
			got += fmt.Sprint(row.Line, row.Values)
		}
		if want := "3 [1 'a\"\nb']5 [2 'c']6 [3 '']"; got != want {
			t.Errorf("shifted by %d: got %q, want %q", shift, got, want)
		}
	}
}

func TestStreamIsReadManyTimes(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	const count = 3*batchRows + 1
	data := zipped("n,s\n" + strings.Repeat("1,text\n", count-1) + "late,last\n")
	var read, size int64
	f, err := Open(t.Context(), iotest.HalfReader(strings.NewReader(data)), "-", Options{Progress: func(r, s int64) { read, size = r, s }})
	must(t, err)
	if read != int64(len(data)) || size != read {
		t.Errorf("progress ended at %d of %d, want %d", read, size, len(data))
	}

	for range 2 {
		rows := allRows(t, f)
		if got := fmt.Sprint(len(rows), rows[0].Values, rows[count-1].Values); got != fmt.Sprint(count, " ['1' 'text'] ['late' 'last']") {
			t.Errorf("got %s", got)
		}
	}

	must(t, f.Close())
	if left, err := os.ReadDir(dir); len(left) > 0 || err != nil {
		t.Errorf("after Close: %v, %v", left, err)
	}
}

func TestCancelEndsAWaitForInput(t *testing.T) {
	r, w := io.Pipe()
	defer w.Close()

	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		_, _ = io.WriteString(w, "a\n")
		cancel()
	}()
	if _, err := Open(ctx, r, "-", Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestFileCutBetweenPasses(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f.csv")
	must(t, os.WriteFile(path, []byte("a\n1\n2\n"), 0o600))
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()

	f, err := Open(t.Context(), file, path, Options{})
	must(t, err)
	must(t, os.Truncate(path, 4))
	var last error
	for _, last = range f.Rows(t.Context()) {
	}
	if !errors.Is(last, errChanged) {
		t.Errorf("got %v", last)
	}
}

// FuzzOpen holds the two passes to one count of rows and of bad rows.
func FuzzOpen(f *testing.F) {
	for _, seed := range []string{clean, "a;b\n1,5;\"x\"\r\n(2);03.04.26 1:00 PM", `{"a":[1,"]"],"b":"\u00e9","c":-1e5}`, "T\n\na\tb\nMon, 1 Jan 2026\tyes\n"} {
		for t := range uint8(value.Timestamp) + 1 {
			f.Add(seed, t)
		}
	}

	f.Fuzz(func(t *testing.T, text string, choice uint8) {
		o := Options{NoHeader: choice&8 != 0, KeepSpaces: choice&16 != 0, DateOrder: []string{"", "", "dmy", "mdy"}[choice>>6]}
		if given := value.Type(choice & 7 % 7); given != value.Null {
			o.Types = map[string]value.Type{"a": given}
		}
		show(t, "f", text, o)
	})
}

func BenchmarkPasses(b *testing.B) {
	data := []byte("mdn,ts,ip,url,a,b,c,d,e,f\n")
	for i := range 1_000_000 {
		data = fmt.Appendf(data, "m%010d,%d,%d,http://site%04d.example/path/%08d/index.html?q=%06d", i*7919, 1_700_000_000_000+i, i%30000, i%5000, i, i%77777)
		for column := range 6 {
			data = fmt.Appendf(data, ",value-%d-%012d", column, i*31)
		}
		data = append(data, '\n')
	}

	open := func(b *testing.B) *File {
		b.SetBytes(int64(len(data)))
		b.ReportAllocs()
		f, err := Open(b.Context(), bytes.NewReader(data), "f.csv", Options{})
		must(b, err)
		return f
	}

	b.Run("Open", func(b *testing.B) {
		for b.Loop() {
			open(b)
		}
	})

	b.Run("Rows", func(b *testing.B) {
		for f := open(b); b.Loop(); {
			for _, err := range f.Rows(b.Context()) {
				must(b, err)
			}
		}
	})
}
