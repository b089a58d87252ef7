//go:build integration

package it

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func TestTimeoutsAndHealthWhileServicesAreFrozen(t *testing.T) {
	admin := openAPI(t, hibase.Options{})
	table := admin.newTable(t, "timeouts", "id INTEGER PRIMARY KEY")
	scan := "SELECT COUNT(*) FROM " + table

	// Each of these alone ends a scan that would otherwise be retried for four minutes.
	const limit = 2 * time.Second
	bounded := map[string]apiClient{
		"past its timeout of 2s": openAPI(t, hibase.Options{StatementTimeout: limit}),
		"no answer in 700ms":     openAPI(t, hibase.Options{HBaseRetryFor: limit / 2, HBaseCallTimeout: 700 * time.Millisecond}),
	}
	for _, client := range bounded {
		mustRun(t, client, "%s", scan)
	}
	healthy := func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 250*time.Millisecond)
		defer cancel()
		return admin.Health(ctx) == nil
	}
	if !healthy() {
		t.Fatal("unhealthy on a whole cluster")
	}

	// ZooKeeper goes too, since it can vouch for a catalog that is out of reach.
	var frozen []string
	for _, process := range testcluster.Processes(t) {
		if strings.HasPrefix(process.Name, "regionserver") || process.Name == "zookeeper" {
			frozen = append(frozen, process.Name)
		}
	}
	testcluster.Freeze(t, frozen...)

	var statements sync.WaitGroup
	for want, client := range bounded {
		statements.Go(func() {
			if _, err := client.run(t.Context(), scan); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
	within(t, 10*time.Second, "health fails", func() bool { return !healthy() })
	statements.Wait()

	testcluster.Thaw(t, frozen...)
	within(t, 10*time.Second, "health returns", healthy)
}
