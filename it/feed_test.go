//go:build integration

package it

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func TestFeedCarriesEveryKindOfEdit(t *testing.T) {
	j := newJavaTable(t, "family=a versions=3 family=b split=m")
	j.sql("ATTACH TABLE $T FROM '$S' (id TEXT PRIMARY KEY, n INTEGER FROM 'a:n' ENCODING int64, s TEXT FROM 'b:s')",
		"CREATE INDEX $T_n ON $T (n) INCLUDE (s) WITH (granularity = 'exact')", "CREATE INDEX $T_s ON $T (s) INCLUDE (n)")
	const byNumber, byText = "SELECT id, n, s FROM $T WHERE n BETWEEN 0 AND 99", "SELECT id, n, s FROM $T WHERE s LIKE 'x%'"
	for _, step := range []struct{ edit, numbers, texts string }{
		{"put $S k a:n int64=1 b:s x", "'k' 1 'x'", "'k' 1 'x'"},
		{"increment $S k a:n 4", "'k' 5 'x'", "'k' 5 'x'"},
		{"append $S k b:s y", "'k' 5 'xy'", "'k' 5 'xy'"},
		{"put $S k -at 1000 a:n int64=9", "'k' 5 'xy'", "'k' 5 'xy'"},
		{"delete $S k version a:n", "'k' 1 'xy'", "'k' 1 'xy'"},
		{"delete $S k column a:n", "", "'k' NULL 'xy'"},
		{"put $S z -at 1000 a:n int64=2 b:s xz", "'z' 2 'xz'", "'k' NULL 'xy'; 'z' 2 'xz'"},
		{"delete $S z family b", "'z' 2 NULL", "'k' NULL 'xy'"},
		{"delete $S k", "'z' 2 NULL", ""},
		{"put $S z a:n hex=010203", "", ""},
	} {
		// Both queries are first made hot, in the client's own memory too.
		testcluster.Eventually(t, "the local level answers", func() bool {
			numbers := j.sql(byNumber)
			texts := j.sql(byText)
			return numbers.LocalHits == numbers.Sets && numbers.StoreRows == 0 && texts.LocalHits > 0
		})
		j.java(step.edit)
		j.expect(j.fresh(byNumber), step.numbers)
		j.expect(j.sql(byText), step.texts)
	}

	j.verify()

	status := j.status()
	if feed := status.Feed; feed == nil || !slices.Contains(feed.Tables, j.name) || feed.LagSeconds <= 0 {
		t.Errorf("status: %+v, %q", feed, status.Warnings)
	}

	j.java("put $S hidden -skipwal a:n int64=7")
	j.expect(j.fresh(byNumber), "")
	report, err := j.db.Verify(t.Context(), j.name, true)
	j.check(err)
	if report.Differences != 2 || !report.Repaired {
		t.Errorf("repair after SKIP_WAL: %+v", report)
	}
	j.expect(j.sql(byNumber), "'hidden' 7 NULL")
	j.verify()
}

func TestFeedRowsExpire(t *testing.T) {
	j := newJavaTable(t, "family=a ttl=10 family=b")
	j.sql("ATTACH TABLE $T FROM '$S' (id TEXT PRIMARY KEY, v TEXT FROM 'a:v', w TEXT FROM 'b:w')")
	cold := j.open(hibase.Options{NoCache: true})
	j.sql("CREATE INDEX $T_v ON $T (v) INCLUDE (w) ASYNC")
	_, err := j.db.PlanBuild(t.Context(), j.name+"_v")
	j.check(err)

	// Back-dated, the rows are indexed at 6 s of their 10: one by the build, the others by the feed.
	born := time.Now().Add(-6 * time.Second)
	at := fmt.Sprint(" -at ", born.UnixMilli())
	j.java("put $S built -skipwal"+at+" a:v x", "put $S family"+at+" a:v x", "put $S cell"+at+" -ttl 10000 b:w y", "put $S half"+at+" a:v x b:w y")
	_, err = j.db.Build(t.Context(), j.name+"_v", hibase.BuildOptions{})
	j.check(err)
	const set, unset = "SELECT id, w FROM $T WHERE v = 'x'", "SELECT id, w FROM $T WHERE v IS NULL"
	expect := func(query, want string, until time.Duration) {
		t.Helper()
		for _, db := range []*hibase.DB{j.db, cold} {
			got, err := j.try(t.Context(), db, query)
			j.check(err)
			if time.Since(born) < until { // a slow machine may have missed the moment
				j.expect(got, want)
			}
		}
	}

	j.fresh(set)
	j.heat(set)
	time.Sleep(time.Until(born.Add(8 * time.Second)))
	expect(set, "'built' NULL; 'family' NULL; 'half' 'y'", 10*time.Second)
	expect(unset, "'cell' 'y'", 10*time.Second)
	time.Sleep(time.Until(born.Add(10*time.Second + 50*time.Millisecond)))
	expect(set, "", time.Hour)
	testcluster.Eventually(t, "what is left of a row is found", func() bool { return j.sql(unset).rows == "'half' 'y'" })
	j.expect(j.heat(set), "")
	if report := j.verify(); report.Entries != 1 {
		t.Errorf("verify: %+v", report)
	}
}

func TestFeedIsMendedAfterItsPeerIsRemoved(t *testing.T) {
	j := newJavaTable(t, "family=a")
	j.sql("ATTACH TABLE $T FROM '$S' "+numberedColumns, "CREATE INDEX $T_v ON $T (v)")
	j.java("droppeer hibase", "put $S missed a:v int32=1")
	j.expectFailure(hibase.WithFresh(t.Context()), "SELECT id FROM $T WHERE v = 1", "peer hibase has been removed")
	j.expectText(strings.Join(j.status().Warnings, "\n"), "--repair")
	_, err := j.db.Verify(t.Context(), j.name, true)
	j.check(err)
	j.java("put $S later a:v int32=1")
	j.expect(j.fresh("SELECT id FROM $T WHERE v = 1"), "'later'; 'missed'")
}

func TestFeedWaitsWhileAllNodesAreDown(t *testing.T) {
	j := newJavaTable(t, "family=a")
	other := newJavaTable(t, "family=a")

	// Both change the one peer at once, and neither may undo the other.
	var attaching errgroup.Group
	for _, table := range []*javaTable{j, other} {
		attaching.Go(func() error {
			_, err := table.try(t.Context(), table.db, "ATTACH TABLE $T FROM '$S' "+numberedColumns)
			return err
		})
	}

	j.check(attaching.Wait())
	j.expectText(j.java("peer hibase"), j.name, other.name)
	j.sql("CREATE INDEX $T_v ON $T (v)")
	other.sql("CREATE INDEX $T_v ON $T (v)")
	const query = "SELECT COUNT(*) FROM $T WHERE v = 1"
	j.expect(j.heat(query), "0")
	var nodes []string
	for _, p := range testcluster.Processes(t) {
		if strings.HasPrefix(p.Name, "node-") {
			nodes = append(nodes, p.Name)
			testcluster.Stop(t, p.Name)
		}
	}

	// The other table's edit comes first, and cannot be read when it does.
	other.java("put $S k a:v int32=1", "disable $S")
	j.java("fill $S 5000 0")
	j.expectFailure(hibase.WithFresh(t.Context()), query, "no hibase-server is running")
	testcluster.Eventually(t, "the lag grows", func() bool { return j.status().Feed.LagSeconds > 3 })
	j.expectText(strings.Join(j.status().Warnings, "\n"), "HBase holds its logs")

	testcluster.Start(t, nodes...)
	j.expect(j.fresh(query), "5")
	j.verify()
	brief, cancel := context.WithTimeout(hibase.WithFresh(t.Context()), 3*time.Second)
	defer cancel()

	other.expectFailure(brief, query, "wait to be indexed", "disabled")
	other.java("enable $S")
	other.expect(other.fresh(query), "1")
}

func TestFeedSurvivesCrashesAndMoves(t *testing.T) {
	testcluster.Start(t, "regionserver-2")
	j := newJavaTable(t, "family=a versions=2 split=0000100 split=0000200")
	client := testcluster.HBase(t)
	moveTo := func(process, key string) {
		t.Helper()
		servers, err := client.Servers(t.Context())
		j.check(err)
		_, port, _ := strings.Cut(testcluster.Find(t, process).Address, ":")
		for _, server := range servers {
			if fmt.Sprint(server.Port) == port {
				j.check(client.Move(t.Context(), j.source, []byte(key), server))
			}
		}
	}

	moveTo("regionserver-1", "0000000")
	moveTo("regionserver-2", "0000100")
	seed := time.Now().UnixNano()
	t.Log("seed", seed)
	j.java("fill $S 300 0", fmt.Sprint("churn $S 300 ", seed))
	t.Cleanup(func() { j.java("calm $S") })
	j.sql("ATTACH TABLE $T FROM '$S' "+numberedColumns, "CREATE INDEX $T_v ON $T (v) INCLUDE (note) WITH (granularity = 'exact')",
		"CREATE INDEX $T_note ON $T (note) INCLUDE (v)")
	queries := []string{"SELECT * FROM $T WHERE note LIKE 'row 1%'", "SELECT * FROM $T WHERE v IS NULL"}
	for v := range 20 {
		queries = append(queries, fmt.Sprint("SELECT * FROM $T WHERE v = ", v))
	}

	j.sql(queries...)

	moveTo("regionserver-2", "0000000")
	j.fresh(queries[0])
	j.sql(queries...)

	// With the peer held, the last write is sure to be in the dead server's log alone.
	j.java("disablepeer hibase", "put $S 0000100last a:v int32=7777")
	testcluster.Kill(t, "regionserver-2", "node-2")
	j.java("enablepeer hibase")
	j.expect(j.fresh("SELECT id FROM $T WHERE v = 7777"), "'0000100last'")
	j.sql(queries...)

	if edits := j.java("calm $S"); len(edits) < 3 {
		t.Errorf("only %s edits were made", edits)
	}

	j.fresh(queries[0])
	j.verify()
	scans := j.open(hibase.Options{NoIndex: true})
	for _, query := range queries {
		scanned, err := j.try(t.Context(), scans, query)
		j.check(err)
		j.expect(j.heat(query), scanned.rows)
	}
}

func TestFeedWaitsForAWriteThatIsOnlyLogged(t *testing.T) {
	h := newHBaseTable(t, testcluster.HBase(t), store.TableSpec{})
	regions, err := h.client.Regions(t.Context(), h.name)
	h.check(err)
	name := strings.Split(regions[0].Name, ".")
	await := func(region string, sequence uint64) error {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		return h.client.AwaitVisible(ctx, h.name, hbaseKey(0), []byte(region), sequence)
	}

	const writes = 20
	if err := await(name[len(name)-2], writes); err == nil {
		t.Error("a new region claims to show its twentieth write")
	}

	h.check(await("closed", writes))
	for range writes {
		h.apply(h.put(hbaseKey(1), 1, "v"))
	}
	h.check(await(name[len(name)-2], writes))
}
