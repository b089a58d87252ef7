package tabular

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/simplifiedchinese"
)

const (
	clean = `id,name,zip,born,income,active
1,José Müller,00501,1990-03-25,1234.5,true
2,"São ""Jo""
Paulo",10001,1985-12-01,-20.25,false
`
	cleanTable = `{id INTEGER} {name TEXT} {zip TEXT} {born TIMESTAMP} {income FLOAT} {active BOOLEAN}` +
		` | 1 'José Müller' '00501' '1990-03-25T00:00:00Z' 1234.5 true` +
		` | 2 'São "Jo"` + "\n" + `Paulo' '10001' '1985-12-01T00:00:00Z' -20.25 false`
	cleanJSON = `{"id":1,"name":"Jos\u00e9 Müller","zip":"00501","born":"1990-03-25","income":1.2345e3,"active":true}

 { "active": false, "income": -20.25, "born": "1985-12-01", "zip": "10001", "name": "São \"Jo\"\nPaulo", "ID": 2 }`
)

func encode(t *testing.T, e encoding.Encoding, text string) string {
	encoded, err := e.NewEncoder().String(text)
	must(t, err)
	return encoded
}

func TestVariantsGiveTheCleanTable(t *testing.T) {
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	const skipped = "line … is taken as the header…"
	examples := []example{
		{name: "clean", text: clean},
		{name: "gzip", text: zipped(clean)},
		{name: "byte-order mark", text: "\ufeff" + clean},
		{name: "UTF-16 with tabs", text: encode(t, utf16LE.codec, "\ufeff"+with(",", "\t", "\n", "\r\n"))},
		{name: "unmarked UTF-16", text: encode(t, utf16BE.codec, clean)},
		{name: "Windows-1252", text: encode(t, charmap.Windows1252, clean), note: "…read as Windows-1252…"},
		{name: "CRLF", text: with("\n", "\r\n")},
		{name: "CR", text: with("\n", "\r")},
		{name: "mixed line ends", text: with("true\n", "true\r\n", "active\n", "active\r", "false\n", "false")},
		{name: "semicolons", text: with(",", ";", "1234.5", "1.234,5", ".", ",")},
		{name: "semicolons.tsv", text: with(",", ";")},
		{name: "commas.tsv", text: clean},
		{name: "pipes", text: with(",", "|")},
		{name: "sep line", text: "sep=^\r\n" + with(",", "^")},
		{name: "title", text: "People\n" + clean, note: skipped},
		{name: "padded title", text: "People of 2026,,,,,\n,,,,,\n" + clean, note: skipped},
		{name: "export details", text: "Exported by,Ann\nRows,2\n\n" + clean, note: skipped},
		{name: "group names", text: "Who,,,,Money,\n" + clean, note: skipped},
		{name: "header line", text: "a \"b,c,d,e,f,g\n" + clean, options: Options{HeaderLine: 2}},
		{name: "empty rows", text: "\n" + with("true\n", "true\n\n  \n,,,,,\n") + ",,,\n\n"},
		{name: "trailing separators", text: with("e\n", "e,,\n")},
		{name: "trailing separators in rows", text: with("true\n", "true,\n", "false\n", "false,\n")},
		{name: "padding", text: with(",", " , ")},
		{name: "quoted numbers", text: with("1234.5", `"1,234.50"`, "-20.25", `"(20.25)"`, "00501", `"00501"`)},
		{name: "spellings", text: with("1990-03-25", "25 Mar 1990", "1985-12-01", "1985/12/01", "true", "Yes", "false", "NO", "-20", "−20")},
		{name: "day first", text: with("1990-03-25", "25/03/1990", "1985-12-01", "01/12/1985")},
		{name: "month first", text: with("1990-03-25", "3/25/1990", "1985-12-01", "12/1/1985")},
		{name: "JSON Lines", text: cleanJSON},
		{name: "JSON Lines from PowerShell", text: zipped(encode(t, utf16LE.codec, "\ufeff"+strings.ReplaceAll(cleanJSON, "\n", "\r\n")))},
	}

	for i := range examples {
		examples[i].want = cleanTable
	}
	check(t, examples)
}

func TestEncodings(t *testing.T) {
	for _, c := range []struct {
		name, text string
		codec      encoding.Encoding
	}{
		{"windows-1251", "Москва", charmap.Windows1251},
		{"windows-1250", "Łódź", charmap.Windows1250},
		{"macintosh", "José", charmap.Macintosh},
		{"shift_jis", "東京タワー", japanese.ShiftJIS},
		{"gbk", "南京大学", simplifiedchinese.GBK},
	} {
		text := encode(t, c.codec, "city\n"+c.text+"\n")
		check(t, []example{
			{name: c.name + " unnamed", text: text, want: "error: …--encoding…"},
			{name: c.name, text: text, options: Options{Encoding: c.name}, want: "{city TEXT} | '" + c.text + "'"},
		})
	}
	late := "s\n" + strings.Repeat("ascii\n", 60000) + "\x805 \x96 \x93Gr\xf6\xdfe\x94\n"
	check(t, []example{{name: "late", text: late, want: "… | '€5 – “Größe”'", note: "…Windows-1252…"}})
}

func TestLayouts(t *testing.T) {
	check(t, []example{
		{name: "header only", text: "a,b", want: "{a TEXT} {b TEXT}"},
		{name: "one column", text: "name\nAnn\na;b\nBob\n", want: "{name TEXT} | 'Ann' | 'a;b' | 'Bob'"},
		{name: "one column.tsv", text: "name\nLi, Zoe\nRay, Bob\n", want: "{name TEXT} | 'Li, Zoe' | 'Ray, Bob'"},
		{name: "title or column", text: "tags\na|b\nc|d\n", want: "error: …--header-line 2 or --header-line 1"},
		{name: "title or one name", text: "id,\nx,y\n", want: "error: …a title or the header…"},
		{name: "column", text: "tags\na|b\nc|d\n", options: Options{HeaderLine: 1}, want: "{tags TEXT} | 'a|b' | 'c|d'"},
		{name: "two delimiters", text: "a,b;c\n1,2;3\n", want: "error: …both ',' and ';'…--delimiter"},
		{name: "delimiter", text: "a,b;c\nx,2;3\n", options: Options{Delimiter: ";"}, want: "{a,b TEXT} {c INTEGER} | 'x,2' 3"},
		{name: "data at the top", text: "1,tom\n2,ann\n", want: "error: …looks like data…--no-header…"},
		{name: "no header", text: "1,,tom,\n", options: Options{NoHeader: true}, want: "{column_1 INTEGER} {column_2 TEXT} {column_3 TEXT} | 1 NULL 'tom'"},
		{name: "years", text: "land,2025,2026\nx,1,2\n", want: "{land TEXT} {2025 INTEGER} {2026 INTEGER} | 'x' 1 2"},
		{name: "unnamed index", text: ",a\n0,x\n", want: "{column_1 INTEGER} {a TEXT} | 0 'x'"},
		{name: "repeated name", text: "a,A,a_2\nx,y,z\n", want: "{a TEXT} {A_3 TEXT} {a_2 TEXT} | 'x' 'y' 'z'", note: "column 2 repeats…"},
		{name: "quotes in TSV", text: "a\tb\n\"Big\" Al\t5'11\"\n", want: `{a TEXT} {b TEXT} | '"Big" Al' '5''11"'`},
		{name: "spaces", text: "a,b\n x ,\" y \"\n", want: "{a TEXT} {b TEXT} | 'x' ' y '"},
		{name: "kept spaces", text: "a,b\n x , 1\n", options: Options{KeepSpaces: true}, want: "{a TEXT} {b INTEGER} | ' x ' 1"},
		{name: "CRLF within LF", text: "a\n\"x\r\ny\"\n", want: "{a TEXT} | 'x\r\ny'"},
		{name: "totals", text: "a,n\nx,1\nTotal,1\n", want: "… | 'Total' 1", note: "line 3…row of totals…"},
	})
}

func TestJSONLines(t *testing.T) {
	check(t, []example{
		{name: "keys come and go", text: "{\"a\":1}\n{}\n{\"b\":\"\",\"a\":null}\n", want: "{a INTEGER} {b TEXT} | 1 NULL | NULL NULL | NULL ''"},
		{name: "nested", text: `{"a":{"b":[1,"}"]}}`, want: `{a TEXT} | '{"b":[1,"}"]}'`},
		{name: "big number", text: `{"a":12345678901234567890}`, want: "{a TEXT} | '12345678901234567890'"},
		{name: "strings", text: `{"a":"1,234"}`, want: "{a TEXT} | '1,234'", note: "…in quotes…--type"},
		{name: "own decimal mark", text: `{"a":1.234}`, options: Options{Decimal: "comma"}, want: "{a FLOAT} | 1.234"},
		{name: "emoji", text: `{"a":"\ud83d\ude00"}`, want: "{a TEXT} | '😀'"},
		{name: "comment.jsonl", text: "// today\n{\"a\":1}", want: "{a INTEGER} | bad: line 1: …not a JSON object… | 1"},
	})

	for line, want := range map[string]string{
		`{"a":1,"A":2}`: `column 2 ("A"): the object has this key twice`, `{"a":NaN}`: `column 1 ("a"): invalid JSON`,
		`{"a":01}`: "invalid JSON", `{"a":1,}`: "invalid JSON", `{"a":[1,]}`: "invalid JSON", `{"a":"\ud83d"}`: "invalid JSON",
		`{"a":1`: "the line ends", `{"a":1}{"a":2}`: "follows the JSON object", `{"":1}`: "a key is empty",
	} {
		check(t, []example{{name: line, text: "{\"a\":0}\n" + line, want: "{a INTEGER} | 0 | bad: line 2…" + want + "…"}})
	}
}
