//go:build integration

package ring

import (
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	_ "github.com/hibase-db/hibase" // whatever it does on import is part of the test
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// go-redis has one logger for a whole program, so the test starts a program.
func TestHostProgramHearsOnlyOfItsOwnRedis(t *testing.T) {
	const variable = "HIBASE_TEST_HOST_REDIS"
	if address := os.Getenv(variable); address != "" {
		playHostProgram(t, address)
		return
	}

	own := testcluster.FreeAddress(t)
	var stderr strings.Builder
	host := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	host.Env = append(os.Environ(), variable+"="+own)
	host.Stderr = &stderr
	if out, err := host.Output(); err != nil {
		t.Fatalf("%v\n%s%s", err, out, &stderr)
	}

	if log := stderr.String(); strings.Count(log, "\n") != 1 || !strings.Contains(log, own) {
		t.Errorf("want one line, about %s, and got:\n%s", own, log)
	}
}

// playHostProgram has a Redis fail under HiBase, and then fails to reach its own.
func playHostProgram(t *testing.T, own string) {
	server := testcluster.Redis(t)
	store, err := setstore.OwnRedis(t.Context(), setstore.RedisAccess{}, server.Address, 1)
	must(t, err)
	defer store.Close()

	expectFailures := func(cause string) {
		for range 100 {
			_, err = store.Get(t.Context(), []string{"a"})
		}
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Get gave %v, want %q", err, cause)
		}
		if err := store.Apply(t.Context(), []setstore.Change{{ID: "a"}}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Apply gave %v, want %q", err, cause)
		}
	}

	must(t, store.Lease(t.Context(), time.Now().Add(time.Hour)))
	server.Kill()
	expectFailures("connection refused")
	server.Start(t)
	expectFailures("restarted")

	client := redis.NewClient(&redis.Options{Addr: own, MaxRetries: -1, DialerRetries: 1})
	defer client.Close()
	if client.Ping(t.Context()).Err() == nil {
		t.Errorf("something answers at %s", own)
	}
}
