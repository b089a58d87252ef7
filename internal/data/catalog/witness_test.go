package catalog_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

// mendedWithin bounds the time until a witness that is out of step is mended.
const mendedWithin = 9 * time.Second

func openWitnessed(s *sim.Stage, name string) process {
	s.Helper()
	p := s.NewProcess(name)
	c, err := catalog.Config{Store: p.Store(), Witness: p.Witness()}.Open(s.Context())
	s.Must(err)
	p.OnExit(c.Close)
	return process{p, c}
}

// witnessed plays a scene with two processes that both know of one ID taken.
func witnessed(t *testing.T, scene func(s *sim.Stage, a, b process)) {
	sim.Play(t, func(s *sim.Stage) {
		a := openWitnessed(s, "a")
		b := openWitnessed(s, "b")
		a.takeID(s.T)
		s.Must(a.WaitOutLease(s.Context()))
		scene(s, a, b)
	})
}

// expectLeaseHeld fails unless the process can go on for d without waiting.
func (p process) expectLeaseHeld(s *sim.Stage, d time.Duration) {
	s.Helper()
	for began := time.Now(); time.Since(began) < d; time.Sleep(10 * time.Millisecond) {
		if p.Held(time.Now()) == nil {
			s.Fatalf("%s's lease lapsed after %v", p.Name, time.Since(began))
		}
	}
}

// expectStopped fails unless the process, which cannot read the row, has no copy to use.
func (p process) expectStopped(s *sim.Stage) {
	s.Helper()
	ctx, cancel := context.WithTimeout(s.Context(), 3*time.Second)
	defer cancel()
	if snapshot, err := p.Current(ctx); err == nil {
		s.Fatalf("%s still trusts revision %d", p.Name, snapshot.Revision)
	}
}

func TestWitnessRenewsTheLease(t *testing.T) {
	witnessed(t, func(s *sim.Stage, a, b process) {
		s.LoseCatalog(2 * time.Minute)
		b.expectLeaseHeld(s, time.Minute)

		began := time.Now()
		_, err := b.Refresh(s.Context())
		s.Must(err)
		err = b.Promptly(s.Context(), func(context.Context) error { return nil })
		if !errors.Is(err, catalog.ErrUnreachable) || time.Since(began) > 10*time.Millisecond {
			s.Fatalf("got %v after %v", err, time.Since(began))
		}

		// A change that cannot be stored takes the witness from nobody.
		if _, err := a.Change(s.Context(), func(*catalog.Snapshot) error { return nil }); err == nil {
			s.Fatal("the catalog was changed")
		}
		b.expectLeaseHeld(s, time.Minute)
		if b.Unreachable() {
			s.Fatal("the outage outlasts the loss")
		}
	})
}

func TestWitnessNeverHidesAChange(t *testing.T) {
	for name, before := range map[string]func(*sim.Stage){
		"as it is":       func(*sim.Stage) {},
		"after clearing": func(s *sim.Stage) { s.ClearWitness() },
	} {
		t.Run(name, func(t *testing.T) {
			witnessed(t, func(s *sim.Stage, a, b process) {
				b.Cut(sim.Store, time.Minute)
				b.expectLeaseHeld(s, 3*time.Second)
				before(s)
				a.takeID(s.T)
				s.Must(a.WaitOutLease(s.Context()))
				b.expectStopped(s)
			})
		})
	}
}

func TestSlowWitnessDoesNotStretchTheLease(t *testing.T) {
	witnessed(t, func(s *sim.Stage, a, b process) {
		answer := s.Trap(sim.StallAfter, b.Calling(sim.ZooKeeper, "Confirm"))
		b.Cut(sim.Store, time.Minute)
		s.Await(answer)
		a.takeID(s.T)
		s.Must(a.WaitOutLease(s.Context()))
		answer.Release()
		time.Sleep(time.Millisecond)
		b.expectStopped(s)
	})
}

func TestLateAnnouncementVouchesForNothing(t *testing.T) {
	witnessed(t, func(s *sim.Stage, a, b process) {
		late := s.Trap(sim.LandLate, a.Calling(sim.ZooKeeper, "Announce"))
		a.takeID(s.T)
		s.Must(a.WaitOutLease(s.Context()))

		b.Cut(sim.Store, time.Minute)
		a.takeID(s.T)
		late.Release()
		s.Must(a.WaitOutLease(s.Context()))
		b.expectStopped(s)
	})
}

func TestWitnessIsTrustedAfterAnElectionButNotARestore(t *testing.T) {
	witnessed(t, func(s *sim.Stage, a, b process) {
		b.Cut(sim.Store, time.Hour)
		b.Cut(sim.ZooKeeper, 5*time.Second)
		time.Sleep(7 * time.Second)
		b.expectLeaseHeld(s, 3*time.Second)

		backup := b.Last().Announced
		b.Cut(sim.ZooKeeper, 10*time.Second)
		a.takeID(s.T)
		a.Kill()
		s.Must(s.NewProcess("operator").Witness().Announce(s.Context(), backup))
		time.Sleep(12 * time.Second)
		b.expectStopped(s)
	})
}

func TestWitnessIsMended(t *testing.T) {
	for name, upset := range map[string]func(*sim.Stage, process){
		"cleared": func(s *sim.Stage, _ process) { s.ClearWitness() },
		"a changer dies after announcing": func(s *sim.Stage, a process) {
			change := s.Trap(sim.StallBefore, a.Calling(sim.Store, "Mutate"))
			go func() { _, _ = a.Change(s.Context(), func(*catalog.Snapshot) error { return nil }) }()
			s.Await(change)
			a.Kill()
		},
	} {
		t.Run(name, func(t *testing.T) {
			witnessed(t, func(s *sim.Stage, a, b process) {
				upset(s, a)
				time.Sleep(mendedWithin)
				mended := b.Last().Revision
				time.Sleep(time.Minute)
				if b.Last().Revision != mended {
					s.Fatal("the catalog keeps changing")
				}

				s.LoseCatalog(time.Minute)
				b.expectLeaseHeld(s, 10*time.Second)
			})
		})
	}
}

func TestNoChangeIsMadeBehindTheWitnessesBack(t *testing.T) {
	witnessed(t, func(s *sim.Stage, a, b process) {
		unwitnessed, err := catalog.Open(s.Context(), s.NewProcess("c").Store(), false)
		s.Must(err)
		defer unwitnessed.Close()

		a.Cut(sim.ZooKeeper, time.Hour)
		for _, c := range []*catalog.Catalog{a.Catalog, unwitnessed} {
			_, err := c.Change(s.Context(), func(s *catalog.Snapshot) error { s.NewID(); return nil })
			if err == nil || !strings.Contains(err.Error(), "ZooKeeper") {
				s.Errorf("the change ended with %v", err)
			}
		}

		a.expectLeaseHeld(s, 2*catalog.Lease)
		b.expectIDs(s.T, 1)
	})
}

// Released clients change a catalog of format 1 without announcing it.
func TestFormat1HasNoWitness(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		s.Must(s.StartInFormat1())
		a := openWitnessed(s, "a")
		a.Cut(sim.ZooKeeper, time.Second)
		a.takeID(s.T)
		time.Sleep(mendedWithin)

		s.LoseCatalog(time.Minute)
		time.Sleep(catalog.Lease)
		a.expectStopped(s)
	})
}

func TestOpenDoesNotWaitForALostServer(t *testing.T) {
	witnessed(t, func(s *sim.Stage, _, _ process) {
		s.LoseCatalog(time.Minute)
		answerBy := time.Now().Add(time.Second)
		_, err := catalog.Config{Store: s.NewProcess("c").Store(), AnswerBy: answerBy}.Open(s.Context())
		if !errors.Is(err, catalog.ErrUnreachable) || time.Now().After(answerBy) {
			s.Fatalf("Open ended with %v, %v late", err, time.Since(answerBy))
		}
	})
}
