package query

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/internal/store"
)

var seeds = flag.Uint64("seeds", 100, "how many random tables each property is tried on")

// eachSeed names its subtests by seed, so that -run 'TestName/^17$' replays one.
func eachSeed(t *testing.T, test func(*testing.T, generator)) {
	for seed := range *seeds {
		if !t.Run(fmt.Sprint(seed), func(t *testing.T) { test(t, newGenerator(t, seed)) }) {
			return
		}
	}
}

func (g generator) mustPlan(text string, opts Options) (*sql.Select, *Plan) {
	sel := g.parse(text).(*sql.Select)
	p, err := g.plan(sel, opts)
	if err != nil {
		g.t.Fatalf("%q: %v", text, err)
	}
	return sel, p
}

func (g generator) explain(p *Plan) string {
	lines, err := p.Explain(g.t.Context())
	g.check(err)
	return strings.Join(lines, "\n")
}

// leaveDebris adds what crashes and TTLs leave: pending entries, and expired
// ones whose rows have changed or gone.
func (g generator) leaveDebris() {
	for range 12 {
		g.expires = pick[int64](g, 0, 2000)
		g.change(pick(g, completes, diesBeforeRow, diesAfterRow))
	}

	g.now, g.expires = 1000, 1000
	for _, key := range g.keys() {
		r := slices.Clone(g.rows[key])
		if g.oneIn(8) && len(g.rows) > 1 {
			g.write([]byte(key), r, completes)
			r = slices.Clone(r)
			if g.oneIn(2) {
				r[1] = g.value(1)
			} else {
				r = nil
			}
			g.expire(key, r)
		}
	}
	g.expires = 0
}

// expire changes a row behind its expired entries.
func (g generator) expire(key string, r row) {
	g.putRow([]byte(key), r)
	for _, ix := range g.table.Indexes {
		if r != nil {
			g.putEntry(ix, []byte(key), r, ix.AppendEntryValue(nil, r, g.expires))
		}
	}
}

func TestAnswersEqualTheOracles(t *testing.T) {
	plans := map[string]int{
		"union of": 0, "in reverse": 0, "not covered": 0, "the table is not read": 0, "get t": 0, "scan t by row key": 0,
		" ranges: ": 0, "in the order read": 0, "keeping the top": 0, "from the first row": 0, "read nothing": 0,
		"until they are ahead": 0, "row cache": 0, "pushed down": 0, "keys only": 0, "side by side": 0,
	}

	eachSeed(t, func(t *testing.T, g generator) {
		for n := range 150 {
			if n == 75 {
				g.leaveDebris()
			}

			text := g.query()
			all := g.verdicts(g.parse(text).(*sql.Select))
			for _, opts := range []Options{{}, {NoIndex: true}} {
				sel, p := g.mustPlan(text, opts)
				got, _, err := g.run(p)
				explained := g.explain(p)
				if err = errors.Join(err, checkAnswer(sel, all, got)); err != nil {
					t.Fatalf("%q\n%s\n%v", text, explained, err)
				}
				for kind := range plans {
					plans[kind] += strings.Count(explained, kind)
				}
			}
		}
	})

	for kind, count := range plans {
		if count == 0 && !t.Failed() && !strings.Contains(flag.Lookup("test.run").Value.String(), "/") {
			t.Errorf("no plan had %q, so the generator is too tame", kind)
		}
	}
}

// A row that changes during a query comes at most once and in a form that it had;
// every other row comes exactly as if nothing had changed.
func TestRowsThatMoveDuringAQuery(t *testing.T) {
	eachSeed(t, func(t *testing.T, g generator) {
		for range 15 {
			tests, rest := g.alongKey()
			where := pick(g, strings.Join(tests, " AND "), g.condition(2))
			text := "SELECT * FROM t WHERE " + where + g.orderBy(g.table.Names(rest))
			sel, p := g.mustPlan(text, Options{})
			forms := map[string][]row{}
			changed := map[string]bool{}
			changes := 0
			for _, key := range g.matching(sel.Where) {
				forms[key] = []row{g.rows[key]}
			}

			g.beforeCall = func() error {
				for range min(3, 30-changes) {
					key := g.change(pick(g, completes, completes, diesBeforeRow, diesAfterRow))
					if r := g.rows[key]; r != nil && (oracle{table: g.table}).truth(sel.Where, []row{r}) == yes {
						forms[key] = append(forms[key], r)
					}
					changed[key] = true
					changes++
				}
				return nil
			}

			got, _, err := g.run(p)
			g.check(err)
			for _, r := range got {
				key := string(g.keyOf(r))
				if !slices.ContainsFunc(forms[key], func(form row) bool { return slices.Equal(form, r) }) {
					t.Fatalf("%q\n%s\n%v came twice, or never had this form", text, g.explain(p), r)
				}
				delete(forms, key)
			}

			for key := range forms {
				if !changed[key] {
					t.Fatalf("%q\n%s\n%v is missing", text, g.explain(p), forms[key])
				}
			}
			g.beforeCall = nil
		}
	})
}

func TestAFailedReadFailsTheQuery(t *testing.T) {
	injected := errors.New("injected")
	eachSeed(t, func(t *testing.T, g generator) {
		g.leaveDebris()
		for range 3 {
			text := g.query()
			sel, p := g.mustPlan(text, Options{})
			for failing := 1; ; failing++ {
				calls := 0
				g.beforeCall = func() error {
					calls++
					if calls == failing {
						return injected
					}
					return nil
				}

				got, _, err := g.run(p)
				if calls < failing {
					g.check(errors.Join(err, checkAnswer(sel, g.verdicts(sel), got)))
					break
				}
				if !errors.Is(err, injected) {
					t.Fatalf("%q: call %d failed, and the query gave %v", text, failing, err)
				}
			}
		}
	})
}

func TestWritesAndWarmingFindTheMatchingRows(t *testing.T) {
	eachSeed(t, func(t *testing.T, g generator) {
		g.leaveDebris()
		for range 20 {
			text := g.condition(2)
			where, err := sql.ParseCondition(text)
			g.check(err)
			want := g.matching(where)
			got := []string{}
			var stats Stats
			g.check(Keys(t.Context(), g.world, g.table, where, nil, Options{}, &stats, func(keys [][]byte) error {
				for _, key := range keys {
					got = append(got, string(key))
				}
				return nil
			}))

			// Keys that the condition spells out come unread, so their rows may not match.
			if stats.StoreRows == 0 && len(got) == len(slices.Compact(slices.Sorted(slices.Values(got)))) {
				got = slices.DeleteFunc(got, func(key string) bool { return !slices.Contains(want, key) })
			}
			slices.Sort(got)
			if !slices.Equal(got, want) {
				t.Fatalf("%q: Keys gave %q, want %q", text, got, want)
			}

			matches, err := NewMatcher(g.table, where, nil)
			g.check(err)
			ix := pick(g, g.table.Indexes...)
			ranges, err := Ranges(g.table, ix, where, nil)
			g.check(err)
			for key, r := range g.rows {
				entry := ix.AppendEntryKey(nil, r, []byte(key))
				wanted := slices.Contains(want, key)
				if matches(r) != wanted || (wanted && !slices.ContainsFunc(ranges, func(r store.Range) bool { return r.Contains(entry) })) {
					t.Fatalf("%q: the matcher or the ranges of %s are wrong on %v", text, ix.Name, r)
				}
			}
		}
	})
}
