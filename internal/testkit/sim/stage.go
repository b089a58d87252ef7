package sim

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/hotcache"
	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/verify"
	"github.com/hibase-db/hibase/internal/store"
)

// Stage is a calm world in which a test plays out one interleaving.
type Stage struct {
	*testing.T
	*World
}

// Play runs a scene in a bubble of its own.
func Play(t *testing.T, scene func(*Stage)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := &Stage{t, NewWorld(1)}
		defer s.Close()
		scene(s)
	})
}

// Must ends the test on an error.
func (s *Stage) Must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// Await ends the test unless the trap's call comes.
func (s *Stage) Await(t *Trap) {
	s.Helper()
	if !t.Caught() {
		s.Fatal("the call never came")
	}
}

// Actor is a program whose failures are the test's.
type Actor struct {
	*Program
	stage *Stage
}

// Client starts a client.
func (s *Stage) Client(name string, config engine.Config) Actor {
	s.Helper()
	p, err := s.StartClient(name, config)
	s.Must(err)
	return Actor{p, s}
}

// Server starts a node, and waits until it serves.
func (s *Stage) Server(name string, capacity int64) Actor {
	s.Helper()
	p, err := s.StartServer(name, engine.Config{}, node.Config{Policy: hotcache.Config{Capacity: capacity}}, 0)
	s.Must(err)

	time.Sleep(200 * time.Millisecond)
	if len(s.Members()) == 1 {
		time.Sleep(membership.VacancyLease)
	}
	if !p.Node.Serving() {
		s.Fatalf("%s does not serve", name)
	}
	return Actor{p, s}
}

// Do runs statements that must succeed, and returns the last one's answer.
func (a Actor) Do(statements ...string) (answer Answer) {
	a.stage.Helper()
	for _, statement := range statements {
		var err error
		if answer, err = a.Run(statement); err != nil {
			a.stage.Fatalf("%s: %.200s: %v", a.Name, statement, err)
		}
	}
	return answer
}

// String writes the rows as "1 'x'; 2 'y'".
func (a Answer) String() string {
	return joined(a.Rows, "; ", func(row []value.Value) string { return joined(row, " ", value.Value.String) })
}

// Expect runs a query through an index twice, so that a cache serves it if there
// is one, and returns the second answer.
func (a Actor) Expect(statement, want string) (answer Answer) {
	a.stage.Helper()
	for range 2 {
		if answer = a.Do(statement); answer.String() != want || answer.Stats.Index == "" {
			a.stage.Fatalf("%s: %s gave %q with %+v; want %q from an index", a.Name, statement, answer, answer.Stats, want)
		}
	}
	return answer
}

// ExpectSound ends the test if verify finds a difference in table t.
func (a Actor) ExpectSound() verify.Report {
	a.stage.Helper()
	found, err := a.Engine.Verify(a.life, "t", false)
	if err != nil || found.Differences > 0 {
		a.stage.Fatalf("verify found %q and ended with %v", found.Examples, err)
	}
	return found
}

// Begin starts a statement, and returns a function that waits for its end.
func (a Actor) Begin(statement string) (wait func() error) {
	ended := make(chan error, 1)
	go func() {
		_, err := a.Run(statement)
		ended <- err
	}()
	return func() error { return <-ended }
}

// Table returns table t as it is now.
func (a Actor) Table() *schema.Table {
	a.stage.Helper()
	snapshot, err := a.Engine.Catalog.Refresh(a.life)
	a.stage.Must(err)
	return snapshot.Named("t")
}

// AtStep matches the call that is step 2, 3, 4 or 5 of the process's writes.
func (p *Process) AtStep(step int) func(Call) bool {
	marks := map[int]func(m store.Mutation) bool{
		2: func(m store.Mutation) bool {
			return (m.Table == catalog.Table && m.Key[0] == byte(catalog.Intent) && len(m.Puts) > 0) ||
				(len(m.Puts) == 1 && bytes.Equal(m.Puts[0].Qualifier, schema.MarkColumn.Qualifier)) ||
				(len(m.Puts) == 1 && bytes.Equal(m.Puts[0].Value, schema.PendingValue))
		},
		3: func(store.Mutation) bool { return false },
		4: func(m store.Mutation) bool { return m.Conditional() && m.Table != catalog.Table },
		5: func(m store.Mutation) bool { return m.Lazy && m.Table != catalog.Table },
	}

	return func(c Call) bool {
		return c.From == p && ((step == 3 && (c.Method == "Invalidate" || c.Method == "Patch")) || slices.ContainsFunc(c.Mutations, marks[step]))
	}
}

// Touching matches the process's calls of a method on the store's table for a table
// or an index.
func (p *Process) Touching(name, method string) func(Call) bool {
	return func(c Call) bool {
		return c.From == p && c.Method == method && (c.Table == name || strings.HasPrefix(c.Table, schema.Namespace+":"+name+"_"))
	}
}
