package query

import (
	"math/rand/v2"
	"strings"
	"testing"
)

func TestLikeAgreesWithARegularExpression(t *testing.T) {
	g := generator{Rand: rand.New(rand.NewPCG(3, 4))}
	for range 400 {
		text := g.several(0, 7, "", func() string { return pick(g, "a", "a", "b", "é", "%", "%", "_", "_", "!") })
		compiled := compilePattern(text, "!")
		for range 40 {
			subject := g.several(0, 8, "", func() string { return pick(g, "a", "a", "a", "b", "é", "%", "\xff") })
			if got := compiled.matches(t.Context(), subject); got != like(subject, text, "!") {
				t.Fatalf("%q LIKE %q gave %t", subject, text, got)
			}
		}
	}
}

func TestTheAutomatonFindsTheFirstMatch(t *testing.T) {
	g := generator{Rand: rand.New(rand.NewPCG(5, 6))}
	found := 0
	for range 300 {
		// Segments span several words, and have characters too rare for a mask.
		characters := func(others ...string) func() string {
			return func() string {
				if g.oneIn(150) {
					return pick(g, "b", "é", "\ufffd")
				}
				return pick(g, others...)
			}
		}
		text := "a" + g.several(0, pick(g, 5, 70, 400), "", characters("a", "_"))
		s := compilePattern("%"+text+"%", "")[1]
		noise := func() string { return g.several(0, 200, "", characters("a")) + pick(g, "", "\xff") }
		subject := noise() + strings.ReplaceAll(text, pick(g, "_", "_", "\ufffd"), pick(g, "é", "\xff")) + noise()

		want := ""
		wantOK := false
		for at := range subject {
			if size, ok := s.matchStart(subject[at:]); ok {
				want = subject[at+size:]
				wantOK = true
				found++
				break
			}
		}
		if got, ok := newAutomaton(s).cutFirst(t.Context(), subject); got != want || ok != wantOK {
			t.Fatalf("%q in %q left %q, %t", text, subject, got, ok)
		}
	}

	if found < 100 || found == 300 {
		t.Errorf("%d of 300 texts matched", found)
	}
}

func TestPatternsThatNearlyMatchEverywhere(t *testing.T) {
	near := strings.Repeat("a_", 2000) + "b"
	many := strings.Repeat("a", 100_000)
	for _, c := range []struct {
		pattern, text string
		want          bool
	}{
		{"%" + near, many, false}, {"%" + near, many + "b", true},
		{"%" + near + "%", many, false}, {"%" + near + "%", many + "b" + many, true},
		{"%" + near + "%c", many + "bc", true}, {"%" + near + "%b", many + "b", false},
		{"%" + many[:2000] + "b%", many + "b", true}, {"%a_a_a_a_a_\xa9%", many + "\xa9", true},
	} {
		if got := compilePattern(c.pattern, "").matches(t.Context(), c.text); got != c.want {
			t.Errorf("...%q LIKE ...%q gave %t", c.text[len(c.text)-5:], c.pattern[len(c.pattern)-5:], got)
		}
	}
}

func BenchmarkHostileLike(b *testing.B) {
	many := strings.Repeat("a", 1<<20)
	for _, c := range []struct{ name, end, text string }{
		{"at-the-end", "b", many}, {"anywhere", "b%", many + "b"}, {"worst", "b%", many[:30_000] + "b" + many},
	} {
		b.Run(c.name, func(b *testing.B) {
			compiled := compilePattern("%"+strings.Repeat("a_", 20_000)+c.end, "")
			for b.Loop() {
				compiled.matches(b.Context(), c.text)
			}
		})
	}
}
