package query

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/store"
)

const everyEncoding = `ATTACH TABLE t FROM 't' (k TEXT PRIMARY KEY,
	i2 INTEGER FROM 'd:i2' ENCODING int16, i4 INTEGER FROM 'd:i4' ENCODING int32, i8 INTEGER FROM 'd:i8' ENCODING int64,
	digits INTEGER FROM 'd:digits', f4 FLOAT FROM 'd:f4' ENCODING float32, f8 FLOAT FROM 'd:f8' ENCODING float64,
	decimal FLOAT FROM 'd:decimal', ok BOOLEAN FROM 'd:ok' ENCODING bool, word BOOLEAN FROM 'd:word',
	seconds TIMESTAMP FROM 'd:seconds' ENCODING int32, millis TIMESTAMP FROM 'd:millis' ENCODING int64,
	micros TIMESTAMP FROM 'd:micros' ENCODING micros, s TEXT FROM 'd:s', b BLOB FROM 'd:b')`

// awkwardCells returns what another program might leave in a column: the edges of each
// size and sign, second spellings, and cells that cannot be read.
func awkwardCells(c *schema.Column) [][]byte {
	var cells [][]byte
	for _, text := range []string{"", "\x00", "\x01", "\x80", "\xff", "1", "01", "+1", " 1 ", "1.0", "-0", "true", "T", "0", "a", "a\x00", "ab"} {
		cells = append(cells, []byte(text))
	}

	if c.Type == value.Float {
		for _, f := range []float64{0, 5e-324, 1e-45, 0.1, 0.5, 1, 2, 255.5, 1 << 53, math.MaxFloat32, math.MaxFloat64, math.Inf(1), math.NaN()} {
			for _, signed := range []float64{f, math.Copysign(f, -1)} {
				cells = append(cells, binary.BigEndian.AppendUint64(nil, math.Float64bits(signed)),
					binary.BigEndian.AppendUint32(nil, math.Float32bits(float32(signed))))
			}
		}
	} else if c.Binary() {
		for _, n := range []int64{0, 1, 2, 255, 256, 1000, math.MaxInt16, math.MaxInt32, math.MaxInt64} {
			for _, signed := range []int64{n, -n, -n - 1} {
				cell := binary.BigEndian.AppendUint64(nil, uint64(signed))
				cells = append(cells, cell, cell[4:], cell[6:])
			}
		}
	}
	return cells
}

func TestPushdownNeverChangesAnAnswer(t *testing.T) {
	w := newWorld(t, everyEncoding)
	w.store.SetScanBatch(1000)
	g := generator{rand.New(rand.NewPCG(1, 2)), w}

	// Each column has each of its awkward cells in some row, and none in others.
	for n := range 110 {
		m := store.Mutation{Table: w.table.Source, Key: fmt.Append(nil, n)}
		r := w.table.NewRow()
		r[0] = value.NewText(string(m.Key))
		for column := 1; column < len(r); column++ {
			c := &w.table.Columns[column]
			cells := awkwardCells(c)
			if at := (n + 7*column) % (len(cells) + 3); at < len(cells) {
				m.Puts = append(m.Puts, store.Cell{Family: c.Family, Qualifier: c.Qualifier, Value: cells[at], Timestamp: 1})
				r[column], _ = c.ReadCell(cells[at])
			}
		}
		w.mutate(m)
		w.rows[string(m.Key)] = r
	}

	// Conditions land on the values that are stored, and beside them.
	keys := w.keys()
	literal := func(column int) string {
		if v := w.rows[pick(g, keys...)][column]; !math.IsInf(v.Float(), 0) && !g.oneIn(3) {
			return v.String()
		}
		return g.literal(column)
	}
	predicate := func() string {
		column := 1 + g.IntN(len(w.table.Columns)-1)
		name := g.name(column)
		return pick(g, name+g.operator()+literal(column), name+g.operator()+literal(column), name+pick(g, " IS NULL", " IS NOT NULL"),
			name+pick(g, "", " NOT")+" BETWEEN "+literal(column)+" AND "+literal(column),
			name+pick(g, "", " NOT")+" IN ("+g.several(1, pick(g, 3, 30), ", ", func() string { return literal(column) })+")",
			"("+name+" IS NULL OR "+name+g.operator()+literal(column)+")")
	}
	conjunction := func() string { return g.several(1, 2, " AND ", predicate) }

	var returned, examined int
	for range 1500 {
		where := pick(g, predicate(), predicate(), g.several(1, 3, " OR ", conjunction))
		w.mustAgree("SELECT k FROM t WHERE " + where)
		if len(w.scans) == 0 {
			continue
		}

		scan := w.scans[0]
		w.scans = nil
		if pushed := (&pushdown{clauses: scan.Filter}); pushed.tests() > mostPushedTests || len(scan.UsableFilter()) != len(scan.Filter) {
			t.Fatalf("%s: the store cannot use %v", where, scan.Filter)
		}
		examined += len(w.rows)
		w.check(store.EachBatch(t.Context(), w.store, w.table.Source, scan, func(rows []store.Row) error {
			returned += len(rows)
			return nil
		}))
	}

	if returned > examined*3/4 {
		t.Errorf("the store sent %d of %d rows, so little was pushed down", returned, examined)
	}
}

func TestTheStoreSendsOnlyMatchingRows(t *testing.T) {
	w := newWorld(t, "CREATE TABLE t (id INTEGER PRIMARY KEY, n INTEGER, f FLOAT, s TEXT, ok BOOLEAN)")
	for i := -20; i < 20; i++ {
		w.exec(fmt.Sprintf("INSERT INTO t VALUES (%d, %[1]d, %[1]d.5, 's%[1]d', %t)", i, i%3 == 0), completes)
	}
	w.exec("INSERT INTO t VALUES (50, NULL, NULL, NULL, NULL), (51, 0, 0, '', NULL)", completes)
	w.exec("DELETE FROM t WHERE id = 7", completes)

	for _, where := range []string{
		"n = -3", "n > -3", "n < 3", "n BETWEEN -2 AND 8", "n <> 0", "n IN (-1, 7, 9)", "n = 2.5 OR s = ''", "f >= -1.5", "f < -1.5", "f = 0",
		"s LIKE 's1%'", "s NOT LIKE 's-%'", "s IS NOT NULL", "ok", "NOT ok", "n < 0 AND ok OR s > 's5'",
	} {
		w.scans = nil
		w.mustAgree("SELECT id FROM t WHERE " + where)
		var sent []string
		err := store.EachBatch(t.Context(), w.store, w.table.Source, w.scans[0], func(rows []store.Row) error {
			for _, r := range rows {
				sent = append(sent, string(r.Key))
			}
			return nil
		})

		slices.Sort(sent)
		if want := w.matching(w.selectOf("SELECT id FROM t WHERE " + where).Where); !slices.Equal(sent, want) {
			t.Errorf("%s: the store sent %d rows, and %d match: %v", where, len(sent), len(want), err)
		}
	}
}

func TestRowsWithOnlyAMarkOrAVersionDoNotExist(t *testing.T) {
	w := newWorld(t, "CREATE TABLE t (id INTEGER PRIMARY KEY, s TEXT)", "INSERT INTO t VALUES (1, 'a'), (2, NULL), (3, 'c')", "DELETE FROM t WHERE id = 3")
	for id := range int64(5) {
		w.mutate(schema.Mark(w.table.Source, w.keyOf(row{value.NewInt(id), {}}), w.tick()))
	}

	for _, rest := range []string{"COUNT(*) FROM t", "id FROM t WHERE s IS NULL", "* FROM t WHERE id IN (0, 1, 2, 3, 4)", "id FROM t WHERE s IS NULL OR s < 'd'"} {
		w.mustAgree("SELECT " + rest)
	}
}

func TestAScanFetchesNoColumnThatItCanDoWithout(t *testing.T) {
	w := newWorld(t, "ATTACH TABLE t FROM 't' (k TEXT PRIMARY KEY, n INTEGER FROM 'd:n', photo BLOB FROM 'd:photo')",
		"INSERT INTO t VALUES ('a', 1, x'00'), ('b', NULL, x'01'), ('c', 2, NULL)")

	var wrong error
	for text, want := range map[string]string{
		"SELECT k FROM t WHERE n > 0":     "n",
		"SELECT k FROM t WHERE n IS NULL": "n photo",
		"SELECT COUNT(*) FROM t":          "n photo keys",
		"SELECT COUNT(n) FROM t":          "n photo",
	} {
		w.scans = nil
		w.mustAgree(text)
		var got []string
		for _, c := range w.scans[0].Columns {
			got = append(got, string(c.Qualifier))
		}
		if fetched := strings.Join(got, " ") + when(w.scans[0].KeysOnly, " keys"); fetched != want {
			wrong = errors.Join(wrong, fmt.Errorf("%s fetched %s, want %s", text, fetched, want))
		}
	}
	w.check(wrong)
}
