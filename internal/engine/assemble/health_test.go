package assemble_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/assemble"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/memstore"
	"github.com/hibase-db/hibase/internal/testkit/sim"
)

func TestHealthFailsWithTheCatalogAndRecovers(t *testing.T) {
	sim.Play(t, func(s *sim.Stage) {
		client := s.Client("client", engine.Config{})
		health := func() error {
			ctx, cancel := context.WithTimeout(s.Context(), 750*time.Millisecond)
			defer cancel()
			return client.Engine.Health(ctx)
		}

		const outage = time.Minute
		start := time.Now()
		client.Cut(sim.Store, outage)
		client.Cut(sim.ZooKeeper, outage)
		if err := health(); err != nil || time.Since(start) > 0 {
			s.Errorf("with a lease in hand: %v, after %v", err, time.Since(start))
		}

		time.Sleep(catalog.Lease)
		if health() == nil {
			s.Error("healthy without a catalog")
		}

		time.Sleep(time.Until(start.Add(outage + time.Millisecond)))
		if err := health(); err != nil {
			s.Errorf("right after the outage: %v", err)
		}
	})
}

type fillingStore struct {
	store.Store
	failure error
}

func (f *fillingStore) Readiness() error { return f.failure }

func TestHealthFollowsAStoreThatChecksItself(t *testing.T) {
	files := &fillingStore{Store: memstore.New()}
	d, err := assemble.Open(t.Context(), engine.Config{Store: files, Alone: true, Registry: membership.NewMemory()})
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()

	for _, files.failure = range []error{nil, errors.New("no space"), nil} {
		if err := d.Health(t.Context()); !errors.Is(err, files.failure) {
			t.Errorf("got %v, want %v", err, files.failure)
		}
	}
}
