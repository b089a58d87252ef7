package sim_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// column is one of the script's table, with values that sit on the edges of
// encodings and buckets.
type column struct {
	name, width string
	values      []string
}

var columns = []column{
	{"n", "3", []string{"-9223372036854775808", "-4", "-3", "-1", "0", "1", "2", "3", "255", "256", "9223372036854775807"}},
	{"f", "0.1", []string{"-1e300", "-0.3", "-0.1", "0", "0.1", "0.2", "0.3", "0.30000000000000004", "7", "1e300"}},
	{"s", "2", []string{"''", "'a'", "'ab'", "'ab '", "'abc'", "'abd'", "'ac'", "'b'", "'é'", "'éa'"}},
	{"x", "1", []string{"x''", "x'00'", "x'0000'", "x'0001'", "x'00ff'", "x'01'", "x'ff'", "x'ff00'", "x'ffff'"}},
	{"ts", "60", []string{"'1969-12-31 23:59:59'", "'1970-01-01'", "'2026-01-01 08:00:00'", "'2026-01-01 08:00:59'", "'2026-01-01 08:01:00'"}},
}

const scriptTable = "CREATE TABLE t (id INT PRIMARY KEY, n INT, f FLOAT, s TEXT, x BLOB, ts TIMESTAMP, pad TEXT)"

// script draws statements about two of the columns.
type script struct {
	*rand.Rand
	lead, next column
}

func (s script) oneOf(choices ...string) string { return choices[s.IntN(len(choices))] }

func (s script) stored(c column) string { return s.oneOf(append([]string{"NULL"}, c.values...)...) }

func (s script) term(c column) string {
	u := s.oneOf(c.values...)
	v := s.oneOf(c.values...)
	return c.name + s.oneOf(" = "+u, " = "+u, " < "+u, " <= "+u, " > "+u, " >= "+u, " <> "+u, " IS NULL", " IS NOT NULL",
		" BETWEEN "+u+" AND "+v, " IN ("+u+", "+v+")")
}

func (s script) condition() string {
	return s.term(s.lead) + s.oneOf("", "", " AND "+s.term(s.next), " OR "+s.term(s.lead))
}

func (s script) write() string {
	switch s.IntN(6) {
	case 0:
		return fmt.Sprintf("DELETE FROM t WHERE %s = %s", s.lead.name, s.oneOf(s.lead.values...))
	case 1:
		return fmt.Sprintf("UPDATE t SET %s = %s WHERE id < 20 AND (%s)", s.lead.name, s.stored(s.lead), s.condition())
	}

	var rows []string
	for range 1 + s.IntN(8) {
		// The padding makes sets outgrow their boundaries.
		rows = append(rows, fmt.Sprintf("(%d, %s, %s, '%s')", s.IntN(60), s.stored(s.lead), s.stored(s.next), strings.Repeat("p", s.IntN(1500))))
	}
	return fmt.Sprintf("UPSERT INTO t (id, %s, %s, pad) VALUES %s", s.lead.name, s.next.name, strings.Join(rows, ", "))
}

func (s script) query() string {
	if s.IntN(5) == 0 {
		return fmt.Sprintf("SELECT COUNT(*), MIN(%s), MAX(%s) FROM t WHERE %s", s.lead.name, s.next.name, s.condition())
	}
	direction := s.oneOf("", " DESC")
	return fmt.Sprintf("SELECT id, %s, %s FROM t WHERE %s ORDER BY 2%s, 3%[4]s, 1%[4]s%s", s.lead.name, s.next.name, s.condition(),
		direction, s.oneOf("", " LIMIT 3", " LIMIT 5 OFFSET 2"))
}

// configuration is how a script is run. The zero value has neither index nor cache.
type configuration struct {
	granularity string
	backfilled  bool
	nodes       int
	capacity    int64
}

const scriptLength = 150

// answers runs a seed's script, and returns each statement with what it gave.
func (c configuration) answers(t *testing.T, seed uint64) (lines []string, use sim.Tally) {
	s := script{Rand: rand.New(rand.NewPCG(seed, 0)), lead: columns[seed%uint64(len(columns))]}
	s.next = columns[(seed+1+s.Uint64N(4))%uint64(len(columns))]
	create := fmt.Sprintf("CREATE INDEX i ON t (%s%s, %s%s) %s WITH (granularity = %s)", s.lead.name, s.oneOf("", " DESC"),
		s.next.name, s.oneOf("", " DESC"), s.oneOf("", "INCLUDE (*)", "INCLUDE (*)"), strings.Replace(c.granularity, "width", s.lead.width, 1))

	sim.Play(t, func(stage *sim.Stage) {
		for i := range c.nodes {
			stage.Server(fmt.Sprint("node-", i), c.capacity)
		}

		clients := []sim.Actor{stage.Client("a", engine.Config{LocalBytes: c.capacity}), stage.Client("b", engine.Config{})}
		clients[0].Do(scriptTable)
		for i := range scriptLength {
			if c.granularity != "" && ((i == 0 && !c.backfilled) || (i == scriptLength/3 && c.backfilled)) {
				clients[0].Do(create)
			}

			statement := s.query()
			if i < 15 || i%30 < 5 {
				statement = s.write()
			}

			answer := clients[s.IntN(2)].Do(statement)
			lines = append(lines, fmt.Sprintf("%.200s: %d %s", statement, answer.Affected, answer))
			use.Hits += int64(answer.Stats.CacheHits)
			use.LocalHits += int64(answer.Stats.LocalHits)
			time.Sleep(40 * time.Millisecond)
			if answer.Stats.Index != "" {
				use.Reads++
			}
		}

		clients[1].ExpectSound()
		if c.granularity != "" {
			use.Layouts = int64(clients[1].Table().Indexes[0].Layout.Generation - 1)
		}
	})

	return lines, use
}

func TestConfigurationNeverChangesAnAnswer(t *testing.T) {
	var configurations []configuration
	for _, granularity := range []string{"'auto'", "'exact'", "width"} {
		for _, backfilled := range []bool{false, true} {
			for _, cache := range []configuration{{}, {nodes: 1, capacity: 8 << 10}, {nodes: 3, capacity: 8 << 10}, {nodes: 1, capacity: roomy}, {nodes: 3, capacity: roomy}} {
				cache.granularity, cache.backfilled = granularity, backfilled
				configurations = append(configurations, cache)
			}
		}
	}

	var total sim.Tally
	for _, seed := range sim.Seeds(len(columns)) {
		want, _ := configuration{}.answers(t, seed)
		for _, c := range configurations {
			got, use := c.answers(t, seed)
			for i := range got {
				if got[i] != want[i] {
					t.Fatalf("seed %d with %+v:\n got %s\nwant %s", seed, c, got[i], want[i])
				}
			}

			total.Add(use)
			if use.Reads < scriptLength/10 || (c.capacity == roomy && use.Hits == 0) {
				t.Errorf("seed %d with %+v hardly used its index or cache: %+v", seed, c, use)
			}
		}
	}

	t.Logf("%+v", total)
	if total.LocalHits == 0 || total.Layouts == 0 {
		t.Error("no set was local, or none was split or merged")
	}
}
