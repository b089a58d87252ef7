package httpapi

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"
)

// healthTimeout is within the second that load balancers commonly allow a probe.
const healthTimeout = 750 * time.Millisecond

// Anyone may ask for /healthz, so its reasons name no host and no path.
var (
	errNodeNotReady = errors.New("the node is not ready")
	errNoDatabase   = errors.New("the store is unreachable, full or failed; the server's log has the cause")
)

// health decides whether the server can answer queries.
type health struct {
	db     Database
	node   Node
	logger *slog.Logger
	// probes lets any number of requests cost a failing store one call at a time.
	probes  singleflight.Group
	failing atomic.Bool
}

func (h *health) check() error {
	if _, err, _ := h.probes.Do("", func() (any, error) { return nil, h.probe() }); err != nil {
		return errNoDatabase
	}
	if h.node != nil && !h.node.Ready() {
		return errNodeNotReady
	}
	return nil
}

// probe asks the database, and logs each change of its answer.
func (h *health) probe() error {
	ctx, cancel := context.WithTimeout(context.Background(), healthTimeout)
	defer cancel()

	err := h.db.Health(ctx)
	wasFailing := h.failing.Swap(err != nil)
	switch {
	case err != nil && !wasFailing:
		h.logger.Warn("unhealthy", "cause", err)
	case err == nil && wasFailing:
		h.logger.Info("healthy again")
	}
	return err
}

func (a *api) serveHealth(w http.ResponseWriter, _ *http.Request) {
	if err := a.health.check(); err != nil {
		refuse(w, http.StatusServiceUnavailable, err.Error())
		return
	}
	respond(w, http.StatusOK, map[string]bool{"ready": true})
}
