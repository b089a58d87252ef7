package catalog_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

type process struct {
	*sim.Process
	*catalog.Catalog
}

func simulate(t *testing.T, test func(t *testing.T, w *sim.World, a, b process)) {
	synctest.Test(t, func(t *testing.T) {
		w := sim.NewWorld(1)
		defer w.Close()

		var both [2]process
		var opening sync.WaitGroup
		for i := range both {
			opening.Go(func() {
				p := w.NewProcess(fmt.Sprint("p", i))
				c, err := catalog.Open(t.Context(), p.Store(), false)
				if err != nil {
					t.Error(err)
					return
				}
				p.OnExit(c.Close)
				both[i] = process{p, c}
			})
		}

		opening.Wait()
		if !t.Failed() {
			test(t, w, both[0], both[1])
		}
	})
}

func (p process) takeID(t *testing.T) {
	t.Helper()
	if _, err := p.Change(t.Context(), func(s *catalog.Snapshot) error { s.NewID(); return nil }); err != nil {
		t.Error(err)
	}
}

func (p process) expectIDs(t *testing.T, want uint64) {
	t.Helper()
	if s, err := p.Current(t.Context()); err != nil || s.LastID != want {
		t.Errorf("%s has %+v, %v; want %d IDs taken", p.Name, s, err, want)
	}
}

func TestRivalChangesAllHappen(t *testing.T) {
	simulate(t, func(t *testing.T, _ *sim.World, a, b process) {
		var rivals sync.WaitGroup
		for range 10 {
			rivals.Go(func() { a.takeID(t) })
			rivals.Go(func() { b.takeID(t) })
		}
		rivals.Wait()
		_ = a.WaitOutLease(t.Context())
		a.expectIDs(t, 20)
		b.expectIDs(t, 20)
	})
}

func TestChangeHappensOnceWhateverItsReply(t *testing.T) {
	for _, mishap := range []sim.Mishap{sim.Refuse, sim.LoseReply, sim.LandLate} {
		simulate(t, func(t *testing.T, w *sim.World, a, b process) {
			trap := w.Trap(mishap, a.Calling(sim.Store, "Mutate"))
			a.takeID(t)
			b.takeID(t)
			trap.Release()
			time.Sleep(catalog.Lease)
			a.expectIDs(t, 2)
		})
	}
}

func TestSpreadOutwaitsALateRenewal(t *testing.T) {
	simulate(t, func(t *testing.T, w *sim.World, a, b process) {
		renewal := w.Trap(sim.StallAfter, b.Calling(sim.Store, "Get"))
		renewal.Caught()
		a.takeID(t)
		b.expectIDs(t, 0)
		_ = a.WaitOutLease(t.Context())
		renewal.Release()
		synctest.Wait()
		b.expectIDs(t, 1)
	})
}

func TestExpiredCopyIsNotUsed(t *testing.T) {
	simulate(t, func(t *testing.T, _ *sim.World, a, _ process) {
		a.Cut(sim.Store, time.Minute)
		time.Sleep(catalog.Lease)
		if _, err := a.Current(t.Context()); err == nil || !strings.Contains(err.Error(), "reading the catalog") {
			t.Errorf("Current = %v", err)
		}
	})
}

func TestSlowReadDoesNotTurnTheCopyBack(t *testing.T) {
	simulate(t, func(t *testing.T, w *sim.World, a, _ process) {
		renewal := w.Trap(sim.StallAfter, a.Calling(sim.Store, "Get"))
		renewal.Caught()
		a.takeID(t)
		renewal.Release()
		synctest.Wait()
		a.expectIDs(t, 1)
	})
}

func TestRefusedEditChangesNothing(t *testing.T) {
	simulate(t, func(t *testing.T, _ *sim.World, a, _ process) {
		refusal := errors.New("no")
		if _, err := a.Change(t.Context(), func(s *catalog.Snapshot) error { s.NewID(); return refusal }); !errors.Is(err, refusal) {
			t.Errorf("Change = %v", err)
		}
		a.expectIDs(t, 0)
	})
}

func TestUnreadableCatalogIsNamed(t *testing.T) {
	for document, want := range map[string]string{`{"format": 99}`: "upgrade HiBase", `{"form`: "is damaged"} {
		simulate(t, func(t *testing.T, w *sim.World, _, _ process) {
			cell := store.Cell{Family: schema.Family, Qualifier: []byte("json"), Value: []byte(document), Timestamp: 1}
			if _, err := w.Data.Mutate(t.Context(), []store.Mutation{{Table: catalog.Table, Key: []byte("catalog"), Puts: []store.Cell{cell}}}); err != nil {
				t.Fatal(err)
			}
			if _, err := catalog.Open(t.Context(), w.Data, true); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("Open = %v; want %q", err, want)
			}
		})
	}
}
