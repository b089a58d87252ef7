package sim

import (
	"fmt"
	"strings"
	"time"

	"github.com/hibase-db/hibase/hotcache"
)

const (
	clientCount = 3
	// stormLasts is how long a history's faults go on.
	stormLasts = 10 * time.Second
)

// setting is what a seed makes of a history. Each draws a few kinds of fault and
// leaves out the rest, since one kind can hide another.
type setting struct {
	attached bool
	formats  formats
	// rows are keyed from 0, and their a and b lie below values.
	rows, values int
	scanBatch    int

	nodes                 int
	policy                hotcache.Config
	diskBytes, localBytes int64

	weather Weather
	// mischiefs are done, one at random, every mischiefEvery or so.
	mischiefs     []mischief
	mischiefEvery time.Duration
	// The upkeep that goes on meanwhile.
	changesIndexes, partitions, verifies bool
	// writeEvery is the longest pause of a client's writer.
	writeEvery time.Duration
	traffic
}

func drawSetting(d *dice) setting {
	s := setting{
		attached: d.chance(0.3), rows: pick(d, 2, 4, 8, 12), values: pick(d, 2, 4, 8), scanBatch: pick(d, 1, 3, 256),
		nodes:     pick(d, 1, 2, 2, 3, 3),
		policy:    hotcache.Config{Policy: pick(d, "heat", "heat", "heat", "periodic", "lru", "slru"), Capacity: pick[int64](d, 3<<10, 6<<10, 1<<20, 1<<20)},
		diskBytes: pick[int64](d, 0, 1<<10, 16<<10), localBytes: pick[int64](d, 0, 2<<10, 1<<20, 1<<20),
		weather: Weather{
			Slow: pick(d, 0.002, 0.02, 0.05, 0.2), Longest: pick(d, 30*time.Millisecond, 300*time.Millisecond, 3*time.Second, 8*time.Second),
			Failed: pick(d, 0, 0.002, 0.01, 0.05), SpareStore: d.chance(0.2),
		},
		mischiefEvery:  pick(d, 500*time.Millisecond, 2*time.Second, 4*time.Second),
		changesIndexes: d.chance(0.5), partitions: d.chance(0.5), verifies: d.chance(0.25),
		writeEvery: pick(d, 300*time.Millisecond, 2*time.Second, 6*time.Second),
	}

	if s.weather.Longest > time.Second {
		s.weather.Slow /= 5 // or little would get done
	}

	for range pick(d, 0, 1, 2, 3, 4, 8) {
		s.mischiefs = append(s.mischiefs, pick(d, mischiefs...))
	}

	// Sets are leased only in a lull, so some histories are little else.
	if d.chance(0.35) {
		s.weather.Slow = s.weather.Slow / 5
		s.weather.Failed = s.weather.Failed / 20
		s.policy.Capacity = 1 << 20
		s.localBytes = 1 << 20
		s.writeEvery = 30 * time.Second
		s.mischiefEvery = 2 * time.Second
		s.changesIndexes = false
		s.values = min(s.values, 4)
		s.mischiefs = append(s.mischiefs, pick(d, mischiefs...))
	}

	return s
}

func (s setting) String() string {
	return fmt.Sprintf("%v; attached %v, %d rows, %d values; %d nodes, %s in %d bytes, disk %d, local %d; %+v; %+v; mischief: %s",
		s.formats, s.attached, s.rows, s.values, s.nodes, s.policy.Policy, s.policy.Capacity, s.diskBytes, s.localBytes, s.weather, s.traffic,
		joined(s.mischiefs, ", ", func(m mischief) string { return m.name }))
}

// drawIndex returns a CREATE INDEX. The name ends in the columns that it sorts by.
func drawIndex(d *dice, number int) string {
	columns := pick(d, "a", "a", "a DESC", "a, b", "a DESC, b", "b", "b, a DESC")
	name := fmt.Sprintf("i%d_%s", number, strings.NewReplacer(" DESC", "", ", ", "").Replace(columns))
	return fmt.Sprintf("CREATE INDEX %s ON t (%s) %s WITH (granularity = %s, cache = '%s') ASYNC", name, columns,
		pick(d, "", "INCLUDE (tag)", "INCLUDE (*)", "INCLUDE (*)", "INCLUDE (*)"),
		pick(d, "'auto'", "'auto'", "'exact'", "2"), pick(d, "heat", "heat", "heat", "heat", "heat", "pin", "pin", "off"))
}

// sortedBy returns the columns that an index from drawIndex sorts by.
func sortedBy(index string) (columns []int) {
	_, letters, _ := strings.Cut(index, "_")
	for _, column := range []int{colA, colB} {
		if strings.Contains(letters, columnNames[column]) {
			columns = append(columns, column)
		}
	}
	return columns
}
