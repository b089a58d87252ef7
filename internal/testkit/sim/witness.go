package sim

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/store"
)

// witness is the catalog's token in ZooKeeper, and the region server that holds
// the catalog's table.
type witness struct {
	mu    sync.Mutex
	token string
	// lostUntil is when the catalog's table can be reached again.
	lostUntil time.Time
}

func (w *witness) swap(token *string) (string, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if token != nil {
		w.token = *token
	}
	return w.token, nil
}

// Witness returns the process's link to the catalog's witness.
func (p *Process) Witness() catalog.Witness { return p.Registry().(*registry) }

func (r *registry) Announce(ctx context.Context, token string) error {
	_, err := request(ctx, r.Process, "Announce", func(*zooKeeper) (string, error) { return r.world.witness.swap(&token) })
	return err
}

func (r *registry) Confirm(ctx context.Context) (string, error) {
	return request(ctx, r.Process, "Confirm", func(*zooKeeper) (string, error) { return r.world.witness.swap(nil) })
}

func (r *registry) Peek(ctx context.Context) (string, error) {
	return request(ctx, r.Process, "Peek", func(*zooKeeper) (string, error) { return r.world.witness.swap(nil) })
}

// ClearWitness loses the token, as clearing ZooKeeper's data does.
func (w *World) ClearWitness() { _, _ = w.witness.swap(new("")) }

// LoseCatalog leaves every call to the catalog's table unanswered for d, as the loss
// of its region server does. Other tables are served.
func (w *World) LoseCatalog(d time.Duration) {
	w.witness.mu.Lock()
	defer w.witness.mu.Unlock()
	w.witness.lostUntil = time.Now().Add(d)
}

// catalogLostFor returns how much longer a call has no server to answer it.
func (w *World) catalogLostFor(c *Call) time.Duration {
	ofCatalog := func(m store.Mutation) bool { return m.Table == catalog.Table }
	if c.To != Store || (c.Table != catalog.Table && !slices.ContainsFunc(c.Mutations, ofCatalog)) {
		return 0
	}

	w.witness.mu.Lock()
	defer w.witness.mu.Unlock()
	if w.witness.lostUntil.IsZero() {
		return 0
	}
	return time.Until(w.witness.lostUntil)
}

// loseCatalog sometimes takes the witness away too.
func loseCatalog(h *history, d *dice) {
	if h.setting.weather.SpareStore {
		return
	}

	h.LoseCatalog(outage(d))
	if d.chance(0.2) && h.pause(outage(d)/3) {
		h.ClearWitness()
	}
}
