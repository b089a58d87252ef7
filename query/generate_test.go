package query

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
)

// The columns n and x hold small numbers, whose sums are exact in any order.
const otherColumns = "i INTEGER, n INTEGER, f FLOAT, x FLOAT, s TEXT, b BLOB, ok BOOLEAN, at TIMESTAMP"

var (
	ownKeys = []string{
		"k INTEGER PRIMARY KEY", "k TEXT PRIMARY KEY", "k TEXT, l INTEGER, PRIMARY KEY (k, l)",
		"k FLOAT, l BLOB, PRIMARY KEY (l, k)", "k BOOLEAN, l TIMESTAMP, m INTEGER, PRIMARY KEY (k, l, m)",
	}
	attachedKeys = []string{
		"k TEXT PRIMARY KEY", "k BLOB PRIMARY KEY", "k INTEGER PRIMARY KEY", "k INTEGER PRIMARY KEY ENCODING int32",
		"k TEXT TERMINATED BY 'b', l INTEGER ENCODING int64, PRIMARY KEY (k, l)", "k TEXT WIDTH 2, l TEXT, PRIMARY KEY (k, l)",
		"k TIMESTAMP ENCODING int64, l BLOB TERMINATED BY x'00', PRIMARY KEY (k, l)", "k INTEGER WIDTH 3, l BLOB, PRIMARY KEY (k, l)",
		"k BLOB TERMINATED BY x'ff', l BLOB, PRIMARY KEY (k, l)",
	}
	smallInts   = valuesOf(value.NewInt, -2, -1, 0, 1, 2, 3)
	smallFloats = valuesOf(value.NewFloat, -1.5, -0.25, 0, 1, 2, 2.5)
	domains     = map[value.Type][]value.Value{
		value.Integer:   valuesOf(value.NewInt, math.MinInt64, -257, -256, -1, 0, 1, 2, 255, 256, 1<<53, 1<<53+1, math.MaxInt64),
		value.Float:     valuesOf(value.NewFloat, -1e300, -(1 << 63), -1.5, -5e-324, 0, 0.5, 1, 2, 255.5, 1<<53, 1<<63, math.MaxFloat64),
		value.Text:      valuesOf(value.NewText, "", "a", "a\x00", "a\x00b", "a\x01", "aa", "ab", "abc", "a%", "a_", "b", "ba", "é", "éa", "A"),
		value.Blob:      valuesOf(value.NewBlob, []byte{}, []byte{0}, []byte{0, 0}, []byte{0, 1}, []byte{0, 255}, []byte("a"), []byte("a\xff"), []byte{254}, []byte{255}, []byte{255, 0}, []byte{255, 255}),
		value.Boolean:   valuesOf(value.NewBool, false, true),
		value.Timestamp: valuesOf(value.NewTimestamp, value.FirstMicros, -1000, 0, 1, 1000, 1767225600_000000, value.LastMicros),
	}
)

func valuesOf[T any](construct func(T) value.Value, items ...T) (values []value.Value) {
	for _, item := range items {
		values = append(values, construct(item))
	}
	return values
}

// generator makes a random table, writes and queries from few values, so that
// conditions often land on the edges of what is stored.
type generator struct {
	*rand.Rand
	*world
}

func pick[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g generator) several(least, most int, separator string, item func() string) string {
	items := make([]string, least+g.IntN(most-least+1))
	for i := range items {
		items[i] = item()
	}
	return strings.Join(items, separator)
}

func newGenerator(t testing.TB, seed uint64) generator {
	g := generator{rand.New(rand.NewPCG(seed, 0)), newWorld(t)}
	definition := fmt.Sprintf("CREATE TABLE t (%s, %s)", otherColumns, pick(g, ownKeys...))
	if g.oneIn(3) {
		columns := strings.Split(otherColumns, ", ")
		for i := range columns {
			columns[i] += fmt.Sprintf(" FROM 'd:%d'", i)
		}
		definition = fmt.Sprintf("ATTACH TABLE t FROM 't' (%s, %s)", strings.Join(columns, ", "), pick(g, attachedKeys...))
	}

	g.define(definition)
	for i := range 1 + g.IntN(4) {
		var columns []string
		for _, column := range g.Perm(len(g.table.Columns))[:1+g.IntN(3)] {
			columns = append(columns, g.table.Columns[column].Name+pick(g, "", " DESC"))
		}
		g.define(fmt.Sprintf("CREATE INDEX ix%d ON t (%s)%s", i, strings.Join(columns, ", "), pick(g, "", " INCLUDE (n, s)", " INCLUDE (*)")))
		g.table.Indexes[i].Layout.Rows = pick[int64](g, 0, 1e6)
	}

	g.blind = g.oneIn(3)
	g.table.RowCache.State = pick(g, schema.RowCacheOff, schema.RowCacheOn)
	for range 60 {
		g.change(completes)
	}
	return g
}

func (g generator) define(statement string) {
	g.t.Log(statement)
	g.exec(statement, completes)
}

func (g generator) value(column int) value.Value {
	switch c := g.table.Columns[column]; c.Name {
	case "n":
		return pick(g, smallInts...)
	case "x":
		return pick(g, smallFloats...)
	default:
		return pick(g, domains[c.Type]...)
	}
}

// change inserts, replaces or deletes a row, and returns its key.
func (g generator) change(end ending) string {
	for {
		r := g.table.NewRow()
		for column := range r {
			if g.table.InKey(column) || !g.oneIn(6) {
				r[column] = g.value(column)
			}
		}

		// An attached row needs a cell, and a key that its encoding can hold.
		key, err := g.table.AppendKey(nil, r)
		if err != nil || (r[0].IsNull() && r[1].IsNull() && r[2].IsNull()) {
			continue
		}
		if g.oneIn(8) {
			r = nil
		}
		g.write(key, r, end)
		return string(key)
	}
}

// column leans to those that some key is made of.
func (g generator) column() int {
	switch g.IntN(5) {
	case 0:
		return g.IntN(len(g.table.Columns))
	case 1:
		return pick(g, g.table.Key...)
	}
	return pick(g, pick(g, g.table.Indexes...).Columns...).Column
}

func (g generator) name(column int) string { return g.table.Columns[column].Name }

func (g generator) literal(column int) string {
	switch {
	case g.oneIn(25):
		return "NULL"
	case g.table.Columns[column].Type.Numeric() && g.oneIn(4):
		return pick(g, pick(g, domains[value.Integer], domains[value.Float])...).String()
	}
	return g.value(column).String()
}

func (g generator) operator() string {
	return pick(g, " = ", " = ", " = ", " <> ", " < ", " <= ", " > ", " >= ")
}

func (g generator) predicate(column int) string {
	name := g.name(column)
	not := pick(g, "", "", " NOT")
	typ := g.table.Columns[column].Type
	literal := func() string { return g.literal(column) }
	switch kind := g.IntN(14); {
	case kind == 0:
		return name + " IS" + not + " NULL"
	case kind == 1:
		return name + not + " BETWEEN " + literal() + " AND " + literal()
	case kind <= 3:
		return name + not + " IN (" + g.several(0, 4, ", ", literal) + ")"
	case kind == 4:
		return literal() + pick(g, g.operator()+name, g.operator()+name, not+" IN ("+name+", NULL)")
	case kind == 5:
		other := g.column()
		if otherType := g.table.Columns[other].Type; otherType == typ || (otherType.Numeric() && typ.Numeric()) {
			return name + pick(g, g.operator(), when(typ == value.Text, " LIKE ")+when(typ != value.Text, " = ")) + g.name(other)
		}
	case kind <= 9 && typ == value.Text:
		pattern := g.several(0, 3, "", func() string { return pick(g, "a", "a", "b", "é", "%", "%", "_", "\x00", "!") })
		return name + not + " LIKE '" + pattern + "'" + pick(g, "", "", " ESCAPE '!'")
	case kind <= 7 && typ == value.Boolean:
		return pick(g, name, name+" IS"+not+pick(g, " TRUE", " FALSE"))
	}

	return name + g.operator() + literal()
}

// alongKey returns tests of the leading columns of an index or the primary key.
func (g generator) alongKey() (tests []string, rest []int) {
	if !g.oneIn(4) {
		for _, c := range pick(g, g.table.Indexes...).Columns {
			rest = append(rest, c.Column)
		}
	}

	rest = append(rest, g.table.Key...)
	sample := g.rows[pick(g, g.keys()...)]
	for ; len(rest) > 0 && !g.oneIn(3); rest = rest[1:] {
		name := g.name(rest[0])
		v := sample[rest[0]]
		switch {
		case v.IsNull():
			tests = append(tests, name+" IS NULL")
		case g.oneIn(4):
			tests = append(tests, fmt.Sprintf("%s IN (%s, %s)", name, v, g.literal(rest[0])))
		default:
			tests = append(tests, fmt.Sprintf("%s = %s", name, v))
		}
	}

	if len(rest) > 0 && (len(tests) == 0 || g.oneIn(2)) {
		tests = append(tests, g.predicate(rest[0]))
	}
	return tests, rest
}

func (g generator) condition(depth int) string {
	switch kind := g.IntN(8); {
	case depth == 0 || kind <= 1:
		return g.predicate(g.column())
	case kind == 2:
		return "NOT " + g.condition(depth-1)
	case kind == 3:
		tests, _ := g.alongKey()
		return "(" + strings.Join(tests, " AND ") + ")"
	}

	return "(" + g.several(2, 3, pick(g, " AND ", " OR "), func() string { return g.condition(depth - 1) }) + ")"
}

func (g generator) aggregate() string {
	switch g.IntN(4) {
	case 0:
		return "COUNT(*)"
	case 1:
		return pick(g, "SUM(", "AVG(") + pick(g, "", "DISTINCT ") + pick(g, "n", "x", "ok") + ")"
	}
	return pick(g, "MIN(", "MAX(", "COUNT(", "COUNT(DISTINCT ") + g.name(g.column()) + ")"
}

func (g generator) query() string {
	tests, rest := g.alongKey()
	where := pick(g, "", " WHERE "+strings.Join(tests, " AND "), " WHERE "+g.condition(3), " WHERE "+g.condition(1))
	column := func() string { return g.name(g.column()) }

	// Keys often follow an index, whose order the plan can then use.
	keys := strings.Fields(g.several(1, 3, " ", column))
	if len(rest) > 0 && !g.oneIn(3) {
		keys = g.table.Names(rest[:1+g.IntN(len(rest))])
	}

	list := strings.Join(keys, ", ")
	grouping := ""
	switch g.IntN(8) {
	case 0:
		list = "*"
	case 1:
		list = "DISTINCT " + list
	case 2:
		list = pick(g, g.several(1, 2, ", ", g.aggregate), "MAX("+keys[0]+"), MIN("+keys[0]+")")
		keys = nil
	case 3, 4:
		aggregate := g.aggregate()
		grouping = " GROUP BY " + list + pick(g, "", "", " HAVING COUNT(*) > 1", " HAVING MIN(n) < 1 OR "+keys[0]+" IS NULL")
		list = pick(g, list+", "+aggregate, list+", "+aggregate, "DISTINCT "+keys[0]+", "+aggregate)
		if strings.HasPrefix(list, "DISTINCT") {
			keys = keys[:1]
		}
		if g.oneIn(3) {
			keys = slices.Insert(keys, g.IntN(len(keys)+1), aggregate)
		}
	default:
		list = g.several(1, 3, ", ", func() string { return pick(g, column(), column(), column(), "7") })
	}

	return "SELECT " + list + " FROM t" + where + grouping + g.orderBy(keys) + g.limit()
}

func (g generator) orderBy(keys []string) string {
	if len(keys) == 0 || g.oneIn(3) {
		return ""
	}
	keys = keys[:1+g.IntN(len(keys))]
	for i := range keys {
		keys[i] += pick(g, "", " DESC") + pick(g, "", "", "", "", " NULLS FIRST", " NULLS LAST")
	}
	return " ORDER BY " + strings.Join(keys, ", ")
}

func (g generator) limit() string {
	return pick(g, "", "", fmt.Sprint(" LIMIT ", g.IntN(8)), fmt.Sprint(" LIMIT ", g.IntN(8), " OFFSET ", g.IntN(5)))
}
