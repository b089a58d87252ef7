package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
	"github.com/hibase-db/hibase/internal/data/value"
)

// records is a table of access records of about 200 bytes. Addresses from 0 up have
// ten records each, and those from firstBusy a thousand. An address's records lie
// all over the table.
type records struct {
	name string
	rows int
}

const firstBusy = 1_000_000

var columns = []hibase.Column{
	{Name: "mdn", Type: hibase.Text}, {Name: "ts", Type: hibase.Timestamp}, {Name: "ip", Type: hibase.Integer},
	{Name: "url", Type: hibase.Text}, {Name: "port", Type: hibase.Integer}, {Name: "sent", Type: hibase.Integer},
	{Name: "imei", Type: hibase.Text}, {Name: "cell", Type: hibase.Text}, {Name: "agent", Type: hibase.Text}, {Name: "referer", Type: hibase.Text},
}

// quiet and busy count the addresses of each kind.
func (t records) quiet() int { return min(t.rows/40, 20_000) }
func (t records) busy() int  { return (t.rows - 10*t.quiet()) / 1000 }

// record appends the n-th record, counted in the order of addresses.
func (t records) record(row []value.Value, n int) []value.Value {
	ip := n / 10
	if past := n - 10*t.quiet(); past >= 0 {
		ip = firstBusy + past/1000
	}

	mixed := uint64(n+1) * 0x9e3779b97f4a7c15
	digits := strconv.FormatUint(mixed>>4|1<<60, 10)
	return append(row,
		value.NewText("13"+digits[10:]), value.NewTimestamp(1_767_225_600_000_000+int64(n)*1000), value.NewInt(int64(ip)),
		value.NewText("https://www.site"+digits[3:7]+".example/news/"+digits[7:15]+"/index.html"), value.NewInt(443), value.NewInt(int64(mixed>>44)),
		value.NewText(digits[4:]), value.NewText("460-00-"+digits[9:]), value.NewText("Mozilla/5.0 (Linux; Android 14)"), value.NewText("https://portal.example/?id="+digits[8:]))
}

func (t records) batches(yield func([][]value.Value, []int64) error) error {
	const batchRows, stride = 1000, 2_147_483_647 // a prime, so every record comes once
	for start := 0; start < t.rows; start += batchRows {
		batch := make([][]value.Value, min(batchRows, t.rows-start))
		for i := range batch {
			batch[i] = t.record(make([]value.Value, 0, len(columns)), int(int64(start+i)*stride%int64(t.rows)))
		}
		if err := yield(batch, nil); err != nil {
			return err
		}
	}

	return nil
}

func (t records) index() string { return t.name + "_by_ip" }

func (r *run) load(ctx context.Context, t records) error {
	return r.with(ctx, local, func(db *hibase.DB) error {
		start := time.Now()
		if _, err := db.Load(ctx, hibase.Load{Table: t.name, Columns: columns, Key: []string{"mdn", "ts"}, Rows: t.batches}); err != nil {
			return err
		}

		loaded := time.Now()
		if _, err := db.Exec(ctx, fmt.Sprintf("CREATE INDEX %s ON %s (ip) INCLUDE (url)", t.index(), t.name)); err != nil {
			return err
		}

		r.say("\n%s: imported in %s, indexed in %s. Peak memory so far: %s.", display.Count(t.rows, "record"),
			display.Duration(loaded.Sub(start)), display.Duration(time.Since(loaded)), peakMemory())
		return r.flush(ctx, t.index())
	})
}

// shape is a kind of query: addresses from a random one of some firsts, span in all.
type shape struct {
	name                  string
	rows                  int
	lowest, choices, span int
	uncovered             bool
}

func (t records) shapes() (empty, small, large, ranged, huge, uncovered shape) {
	busy := min(t.busy(), 100)
	empty = shape{name: "empty", lowest: firstBusy / 2, choices: 100, span: 1}
	small = shape{name: "10 rows", rows: 10, choices: min(t.quiet(), 2000), span: 1}
	large = shape{name: "1,000 rows", rows: 1000, lowest: firstBusy, choices: busy, span: 1}
	ranged = shape{name: "100 values of 10 rows", rows: 1000, choices: min(t.quiet()-100, 2000), span: 100}
	huge = shape{name: display.Count(1000*busy, "row"), rows: 1000 * busy, lowest: firstBusy, choices: 1, span: busy}

	uncovered = large
	uncovered.name, uncovered.uncovered = "1,000 rows, uncovered", true
	return empty, small, large, ranged, huge, uncovered
}

// conditions returns every condition of a shape, in random order.
func (s shape) conditions() (all []string) {
	for _, n := range rand.Perm(s.choices) {
		first := s.lowest + n
		if s.span == 1 {
			all = append(all, fmt.Sprintf("ip = %d", first))
		} else {
			all = append(all, fmt.Sprintf("ip BETWEEN %d AND %d", first, first+s.span-1))
		}
	}
	return all
}

func (t records) statements(s shape) []string {
	wanted := "url"
	if s.uncovered {
		wanted = "url, referer"
	}
	statements := s.conditions()
	for i, condition := range statements {
		statements[i] = fmt.Sprintf("SELECT mdn, ts, %s FROM %s WHERE %s", wanted, t.name, condition)
	}
	return statements
}
