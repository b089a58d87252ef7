package query

import (
	"context"
	"fmt"
	"math"
	"testing"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/sql"
)

// packedSource serves one index from a packed block, as a hit in the local cache does.
type packedSource struct {
	*world
	block   sets.Packed
	at, end int
	atomic  bool
	// cachedRows has every row, packed.
	cachedRows map[string][]byte
}

func (s *packedSource) Entries(_ context.Context, read IndexRead, _ *Stats) Entries {
	s.at = s.block.Search(read.Ranges[0].Start)
	s.end = s.block.Search(read.Ranges[0].Stop)
	return s
}

func (s *packedSource) Next(batch []schema.Entry) (int, error) {
	count := min(len(batch), s.end-s.at)
	s.block.Read(s.at, batch[:count])
	s.at += count
	return count, nil
}

func (s *packedSource) CachedRows(_ context.Context, _ *schema.Table, keys, packed [][]byte, _ *Stats) {
	for i, key := range keys {
		packed[i] = s.cachedRows[string(key)]
	}
}

func (s *packedSource) Atomic() bool { return s.atomic }

func (s *packedSource) Close() {}

// newPackedSource has 10 records for each address below 100, and 1,000 for address 100.
func newPackedSource(t testing.TB) *packedSource {
	w := newWorld(t,
		"CREATE TABLE log (mdn TEXT, ts INTEGER, ip INTEGER, url TEXT, a TEXT, b TEXT, c TEXT, d TEXT, e TEXT, f TEXT, PRIMARY KEY (mdn, ts))",
		"CREATE INDEX by_ip ON log (ip) INCLUDE (url)")
	var packer sets.Packer
	ix := w.table.Indexes[0]
	w.table.RowCache.State = schema.RowCacheOn
	cachedRows := map[string][]byte{}

	r := w.table.NewRow()
	for column := 4; column < len(r); column++ {
		r[column] = value.NewText("value-0-1000000000000")
	}
	for i := range int64(2000) {
		r[0] = value.NewText(fmt.Sprintf("m%010d", i))
		r[1] = value.NewInt(1_700_000_000_000 + i)
		r[2] = value.NewInt(min(i/10, 100))
		r[3] = value.NewText(fmt.Sprintf("http://shop.example/catalogue/%08d/page.html?x=1", i))
		packer.Add(schema.Entry{Key: ix.AppendEntryKey(nil, r, w.keyOf(r)), Value: ix.AppendEntryValue(nil, r, 0)})
		cachedRows[string(w.keyOf(r))] = w.table.RowEntry(r, schema.NewVersion(1, true, 1), 0).PackedRow()
	}

	return &packedSource{world: w, block: packer.Finish(""), atomic: true, cachedRows: cachedRows}
}

func (s *packedSource) ask(text string, wantRows int) {
	ctx := context.Background()
	statement, _, err := sql.Parse(text)
	if err != nil {
		s.t.Fatal(err)
	}

	p, err := NewPlan(ctx, s, s.table, statement.(*sql.Select), nil, Options{})
	if err != nil {
		s.t.Fatal(err)
	}

	s.expectRows(p.Run(ctx), len(p.Columns()), wantRows)
}

func (s *packedSource) expectRows(cursor *Cursor, width, wantRows int) {
	defer cursor.Close()

	values := 0
	for batch, _ := cursor.Next(); len(batch) > 0; batch, _ = cursor.Next() {
		values += len(batch)
	}
	if values != wantRows*width {
		s.t.Fatalf("got %d values, want %d rows of %d", values, wantRows, width)
	}
}

// hotStatements returns runs of prepared statements that find all they need in the cache.
func (s *packedSource) hotStatements() map[string]func() {
	prepare := func(text string, wantRows int, params ...value.Value) func() {
		p := Prepare(s, s.selectOf(text), Options{})
		return func() {
			columns, cursor, err := p.Run(context.Background(), s.table, params)
			if err != nil {
				s.t.Fatal(err)
			}
			s.expectRows(cursor, len(columns), wantRows)
		}
	}

	return map[string]func(){
		"covered":   prepare("SELECT mdn, url FROM log WHERE ip = ?", 10, value.NewInt(42)),
		"uncovered": prepare("SELECT * FROM log WHERE ip = ?", 10, value.NewInt(42)),
		"row-key":   prepare("SELECT * FROM log WHERE mdn = ? AND ts = ?", 1, value.NewText("m0000000007"), value.NewInt(1_700_000_000_007)),
	}
}

func leastAllocations(run func()) float64 {
	least := math.Inf(1)
	for range 10 { // a pool may drop a buffer at any time
		least = min(least, testing.AllocsPerRun(1, run))
	}
	return least
}

func TestAHotStatementAllocatesOnlyItsCursorAndItsKey(t *testing.T) {
	for name, run := range newPackedSource(t).hotStatements() {
		if got := leastAllocations(run); got > 2 {
			t.Errorf("%s: %v allocations", name, got)
		}
	}
}

func BenchmarkHotStatement(b *testing.B) {
	for name, run := range newPackedSource(b).hotStatements() {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
		})
	}
}

func TestAllocationsDoNotGrowWithRows(t *testing.T) {
	s := newPackedSource(t)
	allocations := func(where string, rows int) float64 {
		return leastAllocations(func() { s.ask("SELECT mdn, ts, url FROM log WHERE "+where, rows) })
	}

	few := allocations("ip = 42", 10)
	many := allocations("ip = 100", 1000)
	if few > 20 || many > few {
		t.Errorf("%v allocations for 10 rows and %v for 1,000", few, many)
	}
}

func BenchmarkCoveredQuery(b *testing.B) {
	s := newPackedSource(b)
	for _, shape := range []struct {
		name, where string
		rows        int
		atomic      bool
	}{
		{"point-10", "ip = 42", 10, true},
		{"point-1000", "ip = 100", 1000, true},
		{"range-100x10", "ip BETWEEN 0 AND 99", 1000, true},
		{"range-100x10-deduplicated", "ip BETWEEN 0 AND 99", 1000, false},
	} {
		b.Run(shape.name, func(b *testing.B) {
			b.ReportAllocs()
			text := "SELECT mdn, ts, url FROM log WHERE " + shape.where
			for s.atomic = shape.atomic; b.Loop(); {
				s.ask(text, shape.rows)
			}
		})
	}
}
