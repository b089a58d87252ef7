package sql

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

func integer(n int64) Operand { return Operand{Value: value.NewInt(n)} }

func column(name string) Term { return Term{Kind: Column, Name: name} }

func TestStatements(t *testing.T) {
	bare := &Expr{Op: Bare, Left: column("a")}
	for text, want := range map[string]Statement{
		`create table if not exists "a ""b""" (k varchar(9) not null, key double precision null, PRIMARY KEY (key, k));;`: &CreateTable{
			Name: `a "b"`, IfNotExists: true, Key: []string{"key", "k"},
			Columns: []schema.Column{{Name: "k", Type: value.Text, NotNull: true}, {Name: "key", Type: value.Float}},
		},
		"ATTACH TABLE t FROM 'n:t' (k BIGINT WIDTH 4 TERMINATED BY x'00' PRIMARY KEY, v BOOL FROM 'f:a:b' ENCODING Bool) WITH (feed = false)": &Attach{
			Name: "t", Source: "n:t", Key: []string{"k"}, Options: []Option{{"feed", value.NewBool(false)}},
			Columns: []schema.Column{
				{Name: "k", Type: value.Integer, Width: 4, Terminator: []byte{0}},
				{Name: "v", Type: value.Boolean, Family: []byte("f"), Qualifier: []byte("a:b"), Encoding: schema.AsBool},
			},
		},
		"CREATE INDEX i ON t (a DESC, desc ASC) INCLUDE (c, d) WITH (Granularity = 5, cache = PIN) ASYNC": &CreateIndex{
			Name: "i", Table: "t", Columns: []IndexColumn{{"a", true}, {"desc", false}}, Include: []string{"c", "d"}, Async: true,
			Options: []Option{{"granularity", value.NewInt(5)}, {"cache", value.NewText("pin")}},
		},
		"CREATE INDEX IF NOT EXISTS if ON t (a) INCLUDE (*)": &CreateIndex{
			Name: "if", Table: "t", IfNotExists: true, Columns: []IndexColumn{{Name: "a"}}, IncludeAll: true,
		},
		"UPSERT INTO t (a, b) VALUES (1, ?), (NULL, (?))": &Insert{
			Table: "t", Upsert: true, Columns: []string{"a", "b"}, Rows: [][]Operand{{integer(1), {Param: 1}}, {{}, {Param: 2}}},
		},
		"UPDATE t SET a = 1, set = ? WHERE a": &Update{Table: "t", Set: []Assignment{{"a", integer(1)}, {"set", Operand{Param: 1}}}, Where: bare},
		"\ufeff/* ; */ DELETE -- ;\n FROM t":  &Delete{Table: "t"},
		"DROP TABLE IF EXISTS t":              &DropTable{Name: "t", IfExists: true},
		"DROP INDEX größe":                    &DropIndex{Name: "größe"},
		"CREATE TABLE with (cache INT PRIMARY KEY) WITH (cache = off)": &CreateTable{
			Name: "with", Key: []string{"cache"}, Columns: []schema.Column{{Name: "cache", Type: value.Integer}},
			Options: []Option{{"cache", value.NewText("off")}},
		},
		"alter table set set (Cache = 'heat')": &AlterTable{Name: "set", Options: []Option{{"cache", value.NewText("heat")}}},
		"SHOW CREATE TABLE alter":              &ShowCreateTable{Table: "alter"},
		"DETACH TABLE t":                       &Detach{Name: "t"},
		"SHOW TABLES":                          &ShowTables{},
		"SHOW INDEXES ON t":                    &ShowIndexes{Table: "t"},
		"DESCRIBE t":                           &ShowColumns{Table: "t"},
		"EXPLAIN ANALYZE SELECT ALL u.* FROM t u LIMIT 1, 2": &Explain{Analyze: true, Select: &Select{
			Table: "t", Alias: "u", Items: []Item{{Term: Term{Kind: Star, Table: "u"}}}, Offset: new(integer(1)), Limit: new(integer(2)),
		}},
		"SELECT DISTINCT count, count(*) n, Max(DISTINCT order) AS m, 1 FROM t GROUP BY group HAVING a ORDER BY 2 DESC, a NULLS LAST OFFSET 3": &Select{
			Table: "t", Distinct: true, GroupBy: []Term{column("group")}, Having: bare, Offset: new(integer(3)),
			Items: []Item{
				{Term: column("count")}, {Term{Kind: Count, Starred: true}, "n"},
				{Term{Kind: Max, Distinct: true, Name: "order"}, "m"}, {Term: Term{Operand: integer(1)}},
			},
			OrderBy: []Order{{Term: Term{Operand: integer(2)}, Descending: true}, {Term: column("a")}},
		},
	} {
		got, params, err := Parse(text)
		if err != nil || !reflect.DeepEqual(got, want) || params != strings.Count(text, "?") {
			t.Errorf("%s:\ngot  %+v, %d, %v\nwant %+v", text, got, params, err, want)
		}
	}
}

func outline(e *Expr) string {
	parts := []string{strings.Fields("and or not = <> < <= > >= in like null bare")[e.Op]}
	for _, arg := range e.Args {
		parts = append(parts, outline(arg))
	}
	if e.Args == nil {
		parts = append(parts, e.Left.String())
	}
	if (e.Op >= Equal && e.Op < In) || e.Op == Like {
		parts = append(parts, e.Right.String())
	}

	for _, item := range e.List {
		parts = append(parts, item.Value.String())
	}
	return "(" + strings.Join(parts, " ") + ")"
}

func TestConditions(t *testing.T) {
	for text, want := range map[string]string{
		"a OR NOT b AND c OR d":           "(or (bare a) (and (not (bare b)) (bare c)) (bare d))",
		"NOT (a OR b) AND NOT c = 1":      "(and (not (or (bare a) (bare b))) (not (= c 1)))",
		"a BETWEEN 1 AND b AND c":         "(and (and (>= a 1) (<= a b)) (bare c))",
		"a NOT BETWEEN 1 AND 2":           "(not (and (>= a 1) (<= a 2)))",
		"((a))<=(-1)OR 2!=t.b OR c==d":    "(or (<= a -1) (<> 2 b) (= c d))",
		"a NOT IN (1, 'x') OR a IN ()":    "(or (not (in a 1 'x')) (in a))",
		"1 NOT IN (a, 2, b)":              "(not (or (= 1 a) (= 1 b) (in 1 2)))",
		"SUM(ALL 1) > COUNT(all)":         "(> SUM(1) COUNT(all))",
		"a NOT LIKE 'x!%' ESCAPE '!'":     "(not (like a 'x!%' '!'))",
		"a IS NOT NULL AND null is null":  "(and (not (null a)) (null NULL))",
		"a IS NOT TRUE":                   "(not (and (= a true) (not (null a))))",
		`"from" > date AND in IN (1)`:     `(and (> "from" date) (in in 1))`,
		"timestamp < DATE '2026-01-02'":   "(< timestamp '2026-01-02T00:00:00Z')",
		"x = X'00fF' OR x = 'it''s -- ;'": "(or (= x x'00ff') (= x 'it''s -- ;'))",
	} {
		if e, err := ParseCondition(text); err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := outline(e); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}

	if _, err := ParseCondition("a = ?"); err == nil || !strings.Contains(err.Error(), "cannot have a parameter") {
		t.Errorf("a parameter gives %v", err)
	}
}

func TestNumbers(t *testing.T) {
	for text, want := range map[string]value.Value{
		"007": value.NewInt(7), "- -1": value.NewInt(1), "+1": value.NewInt(1), "1.": value.NewFloat(1), "-.5": value.NewFloat(-0.5),
		"1E+2": value.NewFloat(100), "1e-999": value.NewFloat(0), "-0.0": value.NewFloat(0),
		"9223372036854775807": value.NewInt(1<<63 - 1), "9223372036854775808": value.NewFloat(1 << 63),
		"-9223372036854775808": value.NewInt(-1 << 63), "-9223372036854775809": value.NewFloat(-1 << 63),
	} {
		if e, err := ParseCondition(text); err != nil || e.Left.Value != want {
			t.Errorf("%s: got %+v, %v", text, e, err)
		}
	}
}

// A ^ in a statement marks where the error must point.
func TestErrorsNameTheCauseAndThePlace(t *testing.T) {
	for marked, want := range map[string]string{
		"^":                                                    "expected a statement, but the statement ends",
		"^SELCT a FROM t":                                      `did you mean "SELECT"?`,
		"SELECT a, ^FROM t":                                    `expected a column or a value, found "FROM"`,
		"SELECT a FROM ^where":                                 `as a name, write it "where"`,
		"SELECT a FROM t WHERE (a = 1^":                        `expected ")"`,
		"SELECT a FROM t WHERE a = ^'x":                        "quote is never closed",
		"SELECT a FROM t ^/* x":                                "comment is never closed",
		`SELECT ^"" FROM t`:                                    "cannot be empty",
		"SELECT ^12abc FROM t":                                 "12abc is not a number",
		"SELECT ^0x1p2 FROM t":                                 "is not a number",
		"SELECT ^1e999 FROM t":                                 "too large for a FLOAT",
		"SELECT ^x'0' FROM t":                                  "pairs of hex digits",
		"SELECT TIMESTAMP ^'soon' FROM t":                      "not a TIMESTAMP",
		"SELECT a FROM t WHERE a NOT ^= 1":                     "expected BETWEEN, IN or LIKE",
		"SELECT a FROM t; ^DROP TABLE t":                       "only one statement",
		`INSERT INTO t VALUES (^"x")`:                          "text goes in single quotes",
		"CREATE TABLE t (a ^PRIMARY KEY)":                      "the column's type",
		"CREATE TABLE t (a INT PRIMARY KEY, ^PRIMARY KEY (a))": "one PRIMARY KEY",
		"CREATE INDEX ^ON t (a)":                               "the index's name",
		"CREATE INDEX i ON t (a) WITH (x = 1, ^X = 2)":         "given twice",
		"ATTACH TABLE t FROM 't' (a INT FROM ^'q')":            "family:qualifier",
		"ATTACH TABLE t FROM 't' (a INT WIDTH 1 ^WIDTH 2)":     "WIDTH is given twice",

		"SELECT a FROM t ^LEFT JOIN u":                    "JOIN is not supported",
		"SELECT a FROM t^, u":                             "JOIN is not supported",
		"SELECT a FROM t ^UNION SELECT a FROM u":          "UNION is not supported",
		"SELECT a FROM t WHERE a IN (^SELECT 1)":          "subqueries are not supported",
		"SELECT a FROM t WHERE a = (^SELECT 1)":           "subqueries are not supported",
		"SELECT a FROM t WHERE NOT ^EXISTS (SELECT 1)":    "subqueries are not supported",
		"SELECT a FROM ^(SELECT 1)":                       "subqueries are not supported",
		"^WITH u AS (SELECT 1) SELECT 1":                  "common table expression",
		"SELECT a ^* 2 FROM t":                            "arithmetic is not supported",
		"SELECT ^-a FROM t":                               "arithmetic is not supported",
		"SELECT SUM(a ^+ 1) FROM t":                       "arithmetic is not supported",
		"UPDATE t SET a = a ^+ 1":                         "arithmetic is not supported",
		"SELECT a ^|| b FROM t":                           "concatenation",
		"SELECT ^lower(a) FROM t":                         "function LOWER is not supported",
		"SELECT ^CAST(a AS INT) FROM t":                   "CAST is not supported",
		"SELECT ^CASE a WHEN 1 THEN 2 END FROM t":         "CASE is not supported",
		"SELECT COUNT(*) ^OVER () FROM t":                 "window functions",
		"SELECT ^MAX(COUNT(a)) FROM t":                    "aggregate of an aggregate",
		"SELECT a ^> 1 FROM t":                            "condition in the select list",
		"SELECT 1^":                                       "without a table",
		"SELECT ^TOP 5 a FROM t":                          "use LIMIT",
		"SELECT ^`a` FROM t":                              "double quotes",
		"SELECT a FROM s^.t":                              "schemas are not supported",
		"SELECT a FROM t WHERE a = ^$1":                   "write ?",
		"SELECT a FROM t WHERE a = ^?1":                   "write ?",
		"SELECT a FROM t WHERE a NOT ^ILIKE 'x'":          "ILIKE is not supported",
		"SELECT a FROM t WHERE (a^, b) = (1, 2)":          "row values",
		"SELECT a FROM t WHERE a IS ^DISTINCT FROM b":     "IS DISTINCT FROM is not supported",
		"SELECT a FROM t ORDER BY a ^COLLATE NOCASE":      "COLLATE is not supported",
		"SELECT a FROM t ^FOR UPDATE":                     "FOR UPDATE and its like are not supported",
		"SELECT a FROM t WHERE a ^FOR UPDATE":             "FOR UPDATE and its like are not supported",
		"SELECT DISTINCT ^ON (a) b FROM t":                "DISTINCT ON is not supported",
		"INSERT INTO t ^SELECT * FROM u":                  "INSERT ... SELECT is not supported",
		"INSERT INTO t VALUES (1) ^ON CONFLICT DO UPDATE": "use UPSERT",
		"DELETE FROM t ^RETURNING a":                      "RETURNING is not supported",
		"DELETE FROM t WHERE a ^LIMIT 1":                  "LIMIT is not supported in UPDATE or DELETE",
		"UPDATE t SET a = 1 ^ORDER BY a":                  "ORDER BY is not supported in UPDATE or DELETE",
		"EXPLAIN ^DELETE FROM t":                          "EXPLAIN of other statements",
		"^BEGIN":                                          "transactions are not supported",
		"^ALTER TABLE t SET SCHEMA s":                     "ALTER is not supported",
		"^ALTER INDEX i SET (cache = pin)":                "ALTER is not supported",
		"^ALTER TABLE t ADD a INT":                        "ALTER is not supported",
		"CREATE ^UNIQUE INDEX i ON t (a)":                 "UNIQUE is not supported",
		"CREATE ^VIEW v AS SELECT 1":                      "VIEW is not supported",
		"CREATE INDEX i ON t (lower^(a))":                 "index on a function",
		"CREATE INDEX i ON t (a) ^WHERE a":                "partial index",
		"CREATE TABLE t (a ^DECIMAL(5, 2))":               "type DECIMAL is not supported",
		"CREATE TABLE t (a INT ^DEFAULT 0)":               "DEFAULT is not supported",
		"CREATE TABLE t (a INT, ^FOREIGN KEY (a))":        "FOREIGN KEY is not supported",
		"CREATE TABLE t (a INT, PRIMARY KEY (a ^DESC))":   "a descending PRIMARY KEY is not supported",
		"CREATE TABLE t (a INT PRIMARY KEY ^DESC)":        "a descending PRIMARY KEY is not supported",
	} {
		_, _, err := Parse(strings.Replace(marked, "^", "", 1))
		if e, ok := errors.AsType[*Error](err); !ok || !strings.Contains(e.Message, want) || e.Column != strings.Index(marked, "^")+1 {
			t.Errorf("%s: want %q, got %v", marked, want, err)
		}
	}
}

func TestAnErrorShowsItsLine(t *testing.T) {
	_, _, err := Parse("SELECT a\nFROM t WHERE '南京\x1b' = = 1\nLIMIT 1")
	want := "syntax error at line 2, column 22: expected a column or a value, found \"=\"\n" +
		"  FROM t WHERE '南京 ' = = 1\n" +
		"                         ^"
	if err == nil || err.Error() != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
}

func TestLimits(t *testing.T) {
	for _, c := range []struct {
		start, repeated, middle, closing string
		limit                            int
		want                             string
	}{
		{"DELETE FROM t WHERE ", "(", "a", ")", MaxDepth, "1,000 levels"},
		{"DELETE FROM t WHERE ", "NOT ", "a", "", MaxDepth, "1,000 levels"},
		{"UPDATE t SET a = ", "(", "1", ")", MaxDepth, "1,000 levels"},
		{"SELECT ", "a,", "a FROM t", "", MaxColumns - 1, "too many columns: the limit is 1,000"},
		{"CREATE TABLE t (", "a INT,", "a INT)", "", MaxColumns - 1, "too many columns: the limit is 1,000"},
		{"DELETE FROM t WHERE a IN (", "?,", "?)", "", MaxListItems - 1, "1,000,000 items"},
		{"INSERT INTO t VALUES ", "(?),", "(?)", "", MaxListItems - 1, "1,000,000 items"},
		{"DELETE FROM t", "        ", "", "", MaxStatementSize/8 - 2, "the limit is 64 MiB"},
	} {
		text := func(n int) string {
			return c.start + strings.Repeat(c.repeated, n) + c.middle + strings.Repeat(c.closing, n)
		}
		if _, _, err := Parse(text(c.limit)); err != nil {
			t.Errorf("%s at the limit: %v", text(2), err)
		}
		if _, _, err := Parse(text(c.limit + 1)); err == nil || !strings.Contains(err.Error(), c.want) || len(err.Error()) > 300 {
			t.Errorf("%s past the limit: %.400v", text(2), err)
		}
	}

	// These take too long to write out, so the counts start near their limits.
	for want, p := range map[string]*parser{
		"column 34: too many values in one statement: the limit is 10,000,000": {text: "INSERT INTO t VALUES (1, 2), (3, 4)", values: MaxValues - 3},
		"column 32: too many conditions: the limit is 1,000,000":               {text: "DELETE FROM t WHERE a OR b AND c", conditions: MaxListItems - 2},
	} {
		p.next()
		p.statement()
		if p.err == nil || !strings.Contains(p.err.Error(), want) {
			t.Errorf("got %v, want %s", p.err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		"SELECT DISTINCT a, COUNT(*) n FROM t u WHERE NOT (a IN (1, -2.5e3, x'00') OR u.b LIKE 'x''%' ESCAPE '!') GROUP BY 1 HAVING n BETWEEN ? AND 3 ORDER BY a DESC LIMIT 1",
		`ATTACH TABLE "t" FROM 'n:t' (k TEXT TERMINATED BY '|' PRIMARY KEY, v INT FROM 'f:q' ENCODING int32) WITH (feed = off); -- end`,
		"CREATE INDEX i ON t (a DESC) INCLUDE (*) ASYNC /* end */",
		"UPSERT INTO t (a) VALUES (TIMESTAMP '2026-01-01'), (NULL)",
		"UPDATE t SET a = TRUE WHERE a IS NOT FALSE", "", "from", "\ufeffa",
	} {
		f.Add(seed)
	}

	f.Fuzz(func(t *testing.T, text string) {
		statement, params, err := Parse(text)
		if (statement == nil) == (err == nil) || params > strings.Count(text, "?") {
			t.Fatalf("got %v, %d, %v", statement, params, err)
		}
		if message := fmt.Sprint(err); len(message) > 2000 || !utf8.ValidString(message) ||
			strings.ContainsFunc(message, func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
			t.Fatalf("unfit for a terminal: %q", message)
		}

		if err == nil {
			pieces, _ := split(strings.NewReader(text))
			if len(pieces) != 1 || !Complete(text+"\n;") {
				t.Fatalf("one statement is split into %q", pieces)
			}
			if again, _, err := Parse(pieces[0]); !reflect.DeepEqual(again, statement) {
				t.Fatalf("splitting changed the statement: %v", err)
			}
		}

		if e, err := ParseCondition(Quote(text)); text != "" && (err != nil || e.Left.Name != text) {
			t.Fatalf("the name %q is quoted as %s: %v", text, Quote(text), err)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		if _, _, err := Parse("SELECT mdn, ts, url FROM log WHERE ip = 1234"); err != nil {
			b.Fatal(err)
		}
	}
}
