//go:build integration && linux

package it

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"syscall"
	"testing"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// TestCacheMemory takes another size from HIBASE_TEST_CACHE_MIB.
func TestCacheMemory(t *testing.T) {
	mebibytes := 64
	if text := os.Getenv("HIBASE_TEST_CACHE_MIB"); text != "" {
		var err error
		mebibytes, err = strconv.Atoi(text)
		succeed(t, err)
	}

	stopClusterNodes(t)
	t.Run("SetsOf100Bytes", func(t *testing.T) {
		s := newEvenSets(t, mebibytes*1500, 1, 50)
		// Keys beyond the table's are empty sets, which fill the memory of departed ones.
		measureMemory(t, s, mebibytes, func() {
			s.heatUp(t, rand.Perm(3*s.keys))
			s.heatUp(t, zipfKeys(1, s.keys, s.keys, 0.7))
		})
	})

	t.Run("SetsOf1MB", func(t *testing.T) {
		s := newEvenSets(t, mebibytes*3/2, 100, 10_000)
		trace := zipfKeys(1, s.keys, 4*s.keys, 0.3)
		measureMemory(t, s, mebibytes, func() {
			s.hitRatio(t, trace)
			inTurn(t, len(trace)/8, func(i int) error {
				_, err := s.ask(t.Context(), trace[i*4:][:4]...)
				return err
			})
		})
	})
}

// measureMemory adds the peaks of a new hibase-server and a new Redis under traffic.
func measureMemory(t *testing.T, s evenSets, mebibytes int, traffic func()) {
	forgetHeat(t)
	testcluster.Start(t, "redis-4")
	redis := testcluster.Find(t, "redis-4")
	server := exec.Command(testcluster.Program(t, "hibase-server"), "--zk", testcluster.ZooKeeper, "--redis", redis.Address,
		"--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--cache-size", fmt.Sprint(mebibytes, "MiB"), "--log-level", "warn")
	server.Stderr = os.Stderr
	succeed(t, server.Start())
	defer func() {
		succeed(t, server.Process.Signal(syscall.SIGTERM))
		succeed(t, server.Wait())
	}()

	s.awaitRing(t, 1)
	traffic()
	node := s.status(t).Nodes[0]
	if node.Bytes < node.Capacity*95/100 {
		t.Errorf("the cache is not full: %+v", node)
	}

	inNode := peakMebibytes(t, server.Process.Pid)
	inRedis := peakMebibytes(t, redis.PID)
	limit := mebibytes*13/10 + 100
	t.Logf("%d sets in %d MiB: the node peaked at %d MiB and Redis at %d, of %d allowed", node.Sets, mebibytes, inNode, inRedis, limit)
	if inNode+inRedis > limit {
		t.Error("that is too much")
	}
}

func peakMebibytes(t *testing.T, pid int) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	succeed(t, err)
	kibibytes, err := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]))
	succeed(t, err)
	return kibibytes >> 10
}
