// Package accesslog generates the reference workload: one day of a carrier's
// web access log, about 200 bytes and 10 columns a record.
//
// The records depend on the Log's fields alone. Their times rise strictly, so
// the key (mdn, ts) is unique. Subscribers, addresses, ports and URLs are drawn
// by Zipf's law; rank 0 is the most popular.
package accesslog

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/value"
)

// Day is when the log begins.
var Day = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// Columns and Key describe the table.
var (
	Columns = []hibase.Column{
		{Name: "mdn", Type: value.Text}, // the subscriber's number
		{Name: "ts", Type: value.Timestamp},
		{Name: "ip", Type: value.Text},
		{Name: "port", Type: value.Integer},
		{Name: "url", Type: value.Text},
		{Name: "method", Type: value.Text},
		{Name: "status", Type: value.Integer},
		{Name: "bytes", Type: value.Integer},
		{Name: "cell", Type: value.Text},
		{Name: "agent", Type: value.Text},
	}
	Key = []string{"mdn", "ts"}
)

var (
	ports    = []int64{443, 80, 8080, 8443, 5223, 1935, 8000, 8888}
	methods  = []string{"GET", "GET", "GET", "GET", "POST", "HEAD"}
	statuses = []int64{200, 200, 200, 200, 200, 200, 204, 302, 304, 404, 500}
	sections = []string{"news", "video", "shop", "maps", "mail", "music", "games"}
	agents   = []string{
		"Mozilla/5.0 (Linux; Android 15; Mobile) Chrome/131.0 Safari/537.36",
		"Mozilla/5.0 (iPhone; CPU iPhone OS 18_1 like Mac OS X) Safari/604.1",
		"Mozilla/5.0 (Android 14; Mobile; rv:133.0) Gecko/133.0 Firefox/133.0",
	}
)

// Subscriber returns the number of the subscriber of that rank. Multiplying by
// a number prime to the modulus scatters ranks without merging any.
func Subscriber(rank uint64) string { return fmt.Sprintf("13%09d", (rank+1)*387_420_489%1e9) }

// IP returns the address of that rank.
func IP(rank uint64) string {
	n := (rank + 1) * 2_654_435_761
	return fmt.Sprintf("10.%d.%d.%d", byte(n>>16), byte(n>>8), byte(n))
}

// URL returns the page of that rank.
func URL(rank uint64) string {
	return fmt.Sprintf("https://www.site%03d.example/%s/%08d/index.html", rank*37%1000, sections[rank%uint64(len(sections))], rank)
}

// Log is a log of so many records.
type Log struct {
	Rows int
	Seed uint64
}

// Subscribers is how many ranks the subscribers are drawn from.
func (l Log) Subscribers() uint64 { return uint64(l.Rows/20 + 1) }

// IPs is how many ranks the addresses are drawn from.
func (l Log) IPs() uint64 { return uint64(l.Rows/50 + 1) }

// URLs is how many ranks the URLs are drawn from.
func (l Log) URLs() uint64 { return uint64(l.Rows/10 + 1) }

// Load returns the bulk load that creates the log as a table.
func (l Log) Load(table string) hibase.Load {
	return hibase.Load{Table: table, Columns: Columns, Key: Key, Rows: l.Batches}
}

// Batches yields the records in time order, with their numbers from 1. The
// slices are the caller's to keep.
func (l Log) Batches(yield func(rows [][]value.Value, lines []int64) error) error {
	const batch = 2000
	next := l.records()
	for first := 0; first < l.Rows; first += batch {
		rows := make([][]value.Value, min(batch, l.Rows-first))
		lines := make([]int64, len(rows))
		for i := range rows {
			rows[i] = next()
			lines[i] = int64(first + i + 1)
		}
		if err := yield(rows, lines); err != nil {
			return err
		}
	}

	return nil
}

func (l Log) records() func() []value.Value {
	random := rand.New(rand.NewPCG(l.Seed, 0))

	// The offset flattens the head, so that no one value has a tenth of the log.
	popular := func(ranks uint64) *rand.Zipf { return rand.NewZipf(random, 1.1, 20, ranks-1) }
	subscriber := popular(l.Subscribers())
	ip := popular(l.IPs())
	url := popular(l.URLs())
	port := rand.NewZipf(random, 1.5, 1, uint64(len(ports)-1))

	// The records are evenly spaced over the day.
	step := max(1, (24*time.Hour).Microseconds()/int64(max(l.Rows, 1)))
	now := Day.UnixMicro() - step

	return func() []value.Value {
		now += step
		who := subscriber.Uint64()
		return []value.Value{
			value.NewText(Subscriber(who)),
			value.NewTimestamp(now),
			value.NewText(IP(ip.Uint64())),
			value.NewInt(ports[port.Uint64()]),
			value.NewText(URL(url.Uint64())),
			value.NewText(methods[random.IntN(len(methods))]),
			value.NewInt(statuses[random.IntN(len(statuses))]),
			value.NewInt(200 + random.Int64N(1<<(8+random.IntN(12)))),
			value.NewText(fmt.Sprintf("460-00-%04d-%05d", who%9973, random.IntN(65536))),
			value.NewText(agents[who%uint64(len(agents))]),
		}
	}
}
