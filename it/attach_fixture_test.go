//go:build integration

package it

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// javaCommand runs a class with HBase's jars, or compiles and runs a source file.
func javaCommand(t testing.TB, args ...string) *exec.Cmd {
	options := "@" + filepath.Join(testcluster.Root(t), "deploy", "hbase", "jvm.options")
	return exec.Command("java", append([]string{options, "-Dhibase.log.level=ERROR", "-XX:+UseSerialGC", "-cp", testcluster.Script(t, "classpath")}, args...)...)
}

// otherProgram is testdata/OtherProgram.java. All tests share one, which ends with them.
var otherProgram struct {
	sync.Mutex
	in  io.Writer
	out *bufio.Reader
}

func tellJava(t testing.TB, command string) string {
	t.Helper()
	p := &otherProgram
	p.Lock()
	defer p.Unlock()

	if p.in == nil {
		cmd := javaCommand(t, filepath.Join("testdata", "OtherProgram.java"))
		cmd.Stderr = os.Stderr
		in, _ := cmd.StdinPipe()
		out, _ := cmd.StdoutPipe()
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		p.in = in
		p.out = bufio.NewReader(out)
	}

	fmt.Fprintln(p.in, command)
	line, err := p.out.ReadString('\n')
	answer, ok := strings.CutPrefix(line, "ok ")
	if !ok {
		t.Fatalf("Java: %s: %s %v", command, line, err)
	}
	return strings.TrimSpace(answer)
}

// javaTable is a table that Java made, and a DB with which to attach it. In commands
// and statements, $S is its name in HBase and $T the name it is attached under.
type javaTable struct {
	testing.TB
	db           *hibase.DB
	source, name string
}

func newJavaTable(t testing.TB, layout string) *javaTable {
	t.Helper()
	j := &javaTable{TB: t, name: testcluster.UniqueName("java")}
	j.source = "shop:" + j.name
	j.db = j.open(hibase.Options{})
	j.java("create $S " + layout)
	t.Cleanup(func() {
		if _, err := j.db.Exec(context.Background(), "DROP TABLE IF EXISTS "+j.name); err != nil {
			t.Error(err)
		}
		j.java("drop $S")
	})

	return j
}

// numberedColumns are those of OtherProgram's fill and churn.
const numberedColumns = "(id TEXT PRIMARY KEY, v INTEGER FROM 'a:v' ENCODING int32, note TEXT FROM 'a:note')"

func (j *javaTable) open(options hibase.Options) *hibase.DB {
	j.Helper()
	options.ZooKeeper = []string{testcluster.ZooKeeper}
	db, err := hibase.Open(j.Context(), options)
	j.check(err)
	j.Cleanup(func() { db.Close() })
	return db
}

func (j *javaTable) check(err error) {
	j.Helper()
	if err != nil {
		j.Fatal(err)
	}
}

func (j *javaTable) expand(text string) string {
	return strings.NewReplacer("$S", j.source, "$T", j.name).Replace(text)
}

// java runs commands, and returns the last one's answer.
func (j *javaTable) java(commands ...string) (answer string) {
	j.Helper()
	for _, command := range commands {
		answer = tellJava(j, j.expand(command))
	}
	return answer
}

// javaAnswer is a statement's rows, sorted and as text, and how they were found.
type javaAnswer struct {
	rows    string
	notices string
	hibase.Stats
}

func (a javaAnswer) hot() bool {
	return a.Index != "" && a.Sets > 0 && a.CacheHits == a.Sets && a.StoreRows == 0
}

func (j *javaTable) try(ctx context.Context, db *hibase.DB, statement string) (javaAnswer, error) {
	rows, err := db.Query(ctx, j.expand(statement))
	if err != nil {
		return javaAnswer{}, err
	}
	defer rows.Close()

	var lines []string
	for rows.Next() {
		lines = append(lines, strings.Trim(fmt.Sprint(rows.Values()), "[]"))
	}
	slices.Sort(lines)
	return javaAnswer{strings.Join(lines, "; "), strings.Join(rows.Notices(), "\n"), rows.Stats()}, rows.Err()
}

// sql runs statements, and returns the last one's answer.
func (j *javaTable) sql(statements ...string) (answer javaAnswer) {
	j.Helper()
	for _, statement := range statements {
		var err error
		if answer, err = j.try(j.Context(), j.db, statement); err != nil {
			j.Fatalf("%s: %v", statement, err)
		}
	}
	return answer
}

func (j *javaTable) fresh(query string) javaAnswer {
	j.Helper()
	answer, err := j.try(hibase.WithFresh(j.Context()), j.db, query)
	j.check(err)
	return answer
}

// heat repeats a query until the cache answers it alone.
func (j *javaTable) heat(query string) (answer javaAnswer) {
	j.Helper()
	testcluster.Eventually(j, query+" is hot", func() bool {
		answer = j.sql(query)
		return answer.hot()
	})
	return answer
}

func (j *javaTable) expect(got javaAnswer, want string) {
	j.Helper()
	if got.rows != want || got.Index == "" {
		j.Errorf("got %q by index %q, want %q by an index", got.rows, got.Index, want)
	}
}

func (j *javaTable) expectText(text string, wanted ...string) {
	j.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, j.expand(want)) {
			j.Errorf("%q is missing from:\n%s", j.expand(want), text)
		}
	}
}

func (j *javaTable) expectFailure(ctx context.Context, statement string, wanted ...string) {
	j.Helper()
	_, err := j.try(ctx, j.db, statement)
	j.expectText(fmt.Sprint(err), wanted...)
}

func (j *javaTable) verify() hibase.VerifyReport {
	j.Helper()
	report, err := j.db.Verify(j.Context(), j.name, false)
	j.check(err)
	if report.Differences != 0 {
		j.Errorf("verify found %d differences: %q", report.Differences, report.Examples)
	}
	return report
}

func (j *javaTable) status() hibase.Status {
	j.Helper()
	status, err := j.db.Status(j.Context())
	j.check(err)
	return status
}

// installCLI builds hibase-cli into a new folder, and returns its path.
func (j *javaTable) installCLI() string {
	j.Helper()
	path := filepath.Join(j.TempDir(), "hibase-cli")
	if out, err := exec.Command("go", "build", "-o", path, "../cmd/hibase-cli").CombinedOutput(); err != nil {
		j.Fatalf("%v\n%s", err, out)
	}
	return path
}
