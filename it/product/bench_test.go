//go:build integration

package product

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// The rounds are far too short to measure anything. They show that Java and the worker
// processes agree with the benchmark on its rows, since every answer is checked.
func TestBenchRunsTrafficBesideJavaAndInSeveralProcesses(t *testing.T) {
	workloads := []string{"four-clients", "uncovered", "row-key", "scan", "attached-row-key", "written-sets", "inserts"}
	classpath := strings.TrimSpace(testcluster.Script(t, "classpath"))
	output, err := exec.CommandContext(t.Context(), testcluster.Program(t, "hibase-cli"), "bench", "--zk", testcluster.ZooKeeper,
		"--java", classpath, "--rows", "20000", "--time", "30ms", "--warm-up", "30ms", "--workload", strings.Join(workloads, ",")).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}

	for _, name := range workloads {
		if !regexp.MustCompile(`(?m)^` + name + `: [0-9,.]+ a second, (against|of which) [0-9]`).Match(output) {
			t.Errorf("no figures for %s:\n%s", name, output)
		}
	}

	tables, err := testcluster.HBase(t).Tables(t.Context())
	if err != nil || slices.ContainsFunc(tables, regexp.MustCompile(`bench_[0-9a-f]{8}_`).MatchString) {
		t.Errorf("left behind: %v, %v", tables, err)
	}
}
