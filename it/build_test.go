//go:build integration

package it

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// unbuiltTable has 6,000 rows in three regions, and an index $T_v that is yet to be built.
func unbuiltTable(t *testing.T) (j *javaTable, index string) {
	j = newJavaTable(t, "family=a split=0002000 split=0004000")
	j.java("fill $S 6000 0", "put $S 0000001 a:v hex=010203")
	j.sql("ATTACH TABLE $T FROM '$S' "+numberedColumns+" WITH (feed = 'off')", "CREATE INDEX $T_v ON $T (v) ASYNC")
	return j, j.name + "_v"
}

func (j *javaTable) buildStatus(index string) *hibase.BuildProgress {
	for _, status := range j.status().Indexes {
		if status.Name == index {
			return status.Build
		}
	}
	return nil
}

func (j *javaTable) expectBuilt() {
	j.Helper()
	j.expect(j.sql("SELECT COUNT(*) FROM $T WHERE v < 10"), "59")
	if report := j.verify(); report.Entries != 6000 || report.Pending != 0 {
		j.Errorf("verify: %+v", report)
	}
}

func TestBuildResumesAfterAKillAndASplit(t *testing.T) {
	j, index := unbuiltTable(t)
	cli := j.installCLI()
	slow := exec.Command(cli, "--zk", testcluster.ZooKeeper, "build", index, "--rate", "300")
	j.check(slow.Start())
	kill := func() {
		_ = slow.Process.Kill()
		_ = slow.Wait()
	}
	defer kill()

	testcluster.Eventually(t, "a checkpoint is stored", func() bool { return j.buildStatus(index).Rows > 0 })
	kill()
	j.expectText(j.sql("SHOW INDEXES").rows, "building")
	if got := j.sql("SELECT COUNT(*) FROM $T WHERE v < 10"); got.Index != "" || got.rows != "59" {
		t.Errorf("during the build: %+v", got)
	}

	j.check(testcluster.HBase(t).Split(t.Context(), j.source, []byte("0001000")))
	out, err := exec.Command(cli, "--zk", testcluster.ZooKeeper, "build", index).CombinedOutput()
	j.expectText(fmt.Sprint(string(out), err), "is ready: 6,000 rows, 3 of 3 splits", "1 cell could not be read", "0000001")
	j.expectBuilt()
}

func TestStatusSaysWhatABuildWaitsFor(t *testing.T) {
	j, index := unbuiltTable(t)
	entries := describeTable(j, testcluster.HBase(t)).Indexes[0].Source
	builder := j.open(hibase.Options{})
	j.java("disable " + entries)

	ended := make(chan error, 1)
	go func() {
		_, err := builder.Build(t.Context(), index, hibase.BuildOptions{})
		ended <- err
	}()
	testcluster.Eventually(t, "the cause is shown", func() bool { return strings.Contains(j.buildStatus(index).Waiting, "disabled") })

	j.java("enable " + entries)
	j.check(<-ended)
	j.expectBuilt()
}

// Hadoop's local runner retries no task, so the failed job is submitted again.
func TestHadoopBuildsAnIndex(t *testing.T) {
	j, index := unbuiltTable(t)
	bin := t.TempDir()
	java := "'" + strings.Join(javaCommand(t, "-XX:TieredStopAtLevel=1", "-Dhibase.log.level=INFO").Args, "' '") + "'"
	for name, script := range map[string]string{
		"hadoop": "shift; exec " + java + ` org.apache.hadoop.fs.FsShell "$@"`,
		"mapred": "shift; exec " + java + ` org.apache.hadoop.streaming.HadoopStreaming "$@"`,
		// The first mapper to run is killed in the middle of its split.
		"hibase-cli": fmt.Sprintf(`if [[ $* == *--splits* ]] && mkdir '%s/failed' 2>/dev/null; then exec timeout -s KILL 2 '%s' "$@" --rate 200; fi
			exec '%[2]s' "$@"`, bin, j.installCLI()),
	} {
		j.check(os.WriteFile(filepath.Join(bin, name), []byte("#!/usr/bin/env bash\n"+script+"\n"), 0o755))
	}

	submit := func() (string, error) {
		cmd := exec.Command(filepath.Join(testcluster.Root(t), "scripts", "hadoop-build"), index, "-D", "hadoop.tmp.dir="+t.TempDir())
		cmd.Dir = t.TempDir()
		cmd.Env = append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"), "HIBASE_ZK="+testcluster.ZooKeeper)
		out, err := cmd.CombinedOutput()
		return string(out), err
	}

	if out, err := submit(); err == nil {
		t.Fatalf("the job succeeded without a mapper:\n%s", out)
	} else if build := j.buildStatus(index); build == nil || build.SplitsDone != 2 {
		t.Fatalf("after the failed job: %+v\n%s", build, out)
	}

	before := j.buildStatus(index).Rows
	out, err := submit()
	j.expectText(fmt.Sprint(out, "error: ", err), "Splits=3\n", fmt.Sprintf("Rows=%d\n", 6000-before), "error: <nil>")
	j.expectBuilt()
}
