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

func (s *packedSource) Atomic() bool { return s.atomic }

func (s *packedSource) Close() {}

// newPackedSource has 10 records for each address below 100, and 1,000 for address 100.
func newPackedSource(t testing.TB) *packedSource {
	w := newWorld(t,
		"CREATE TABLE log (mdn TEXT, ts INTEGER, ip INTEGER, url TEXT, a TEXT, b TEXT, c TEXT, d TEXT, e TEXT, f TEXT, PRIMARY KEY (mdn, ts))",
		"CREATE INDEX by_ip ON log (ip) INCLUDE (url)")
	var packer sets.Packer
	ix := w.table.Indexes[0]
	r := w.table.NewRow()
	for i := range int64(2000) {
		r[0] = value.NewText(fmt.Sprintf("m%010d", i))
		r[1] = value.NewInt(1_700_000_000_000 + i)
		r[2] = value.NewInt(min(i/10, 100))
		r[3] = value.NewText(fmt.Sprintf("http://shop.example/catalogue/%08d/page.html?x=1", i))
		packer.Add(schema.Entry{Key: ix.AppendEntryKey(nil, r, w.keyOf(r)), Value: ix.AppendEntryValue(nil, r, 0)})
	}

	return &packedSource{world: w, block: packer.Finish(""), atomic: true}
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

	cursor := p.Run(ctx)
	values := 0
	defer cursor.Close()

	for batch, _ := cursor.Next(); len(batch) > 0; batch, _ = cursor.Next() {
		values += len(batch)
	}
	if values != wantRows*len(p.Columns()) {
		s.t.Fatalf("%s gave %d values, want %d rows", text, values, wantRows)
	}
}

func TestAllocationsDoNotGrowWithRows(t *testing.T) {
	s := newPackedSource(t)
	allocations := func(where string, rows int) float64 {
		least := math.Inf(1)
		for range 10 { // a pool may drop a buffer at any time
			least = min(least, testing.AllocsPerRun(1, func() { s.ask("SELECT mdn, ts, url FROM log WHERE "+where, rows) }))
		}
		return least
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
