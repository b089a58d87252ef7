//go:build integration

package it

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func TestAttachIndexesAJavaTableAndLeavesItUnchanged(t *testing.T) {
	j := newJavaTable(t, "family=a versions=3 family=b split=h split=p")
	j.java("put $S ann a:v int32=-17678 b:city Oslo", "put $S kim a:v int32=99", "put $S kim a:v int32=0 b:city Rome",
		"put $S pat a:v int32=5", "put $S tom a:v int32=2147483647 b:other x", "put $S zed b:city Lima", "put $S old a:v int32=-1", "delete $S old")
	j.check(testcluster.HBase(t).Flush(t.Context(), j.source)) // which drops the deleted cell, as reopening a region would
	cells := j.java("dump $S")
	descriptor := j.java("describe $S")

	const columns = " (id TEXT PRIMARY KEY, v INTEGER FROM 'a:v' ENCODING int32, city TEXT FROM 'b:city')"
	j.expectFailure(t.Context(), "ATTACH TABLE $T FROM '$Sx'"+columns, `unknown HBase table "$Sx"`, `"$S"`)
	j.expectFailure(t.Context(), "ATTACH TABLE $T FROM '$S' (id TEXT PRIMARY KEY, v TEXT FROM 'c:v')", `no family "c"; it has a, b`)
	j.expectText(j.sql("ATTACH TABLE $T FROM '$S'"+columns).notices, "replication peer hibase", "REPLICATION_SCOPE to 1 on family a of $S", "family b")
	const query, want = "SELECT id, v, city FROM $T WHERE v < 1", "'ann' -17678 'Oslo'; 'kim' 0 'Rome'"

	j.sql("CREATE INDEX $T_batch ON $T (v DESC) WITH (granularity = 'exact') ASYNC")
	if got := j.sql(query); got.rows != want || got.Index != "" {
		t.Errorf("before the build: %+v", got)
	}

	splits, err := j.db.PlanBuild(t.Context(), j.name+"_batch")
	j.check(err)
	if len(splits) != 3 {
		t.Errorf("splits for three regions: %q", splits)
	}

	_, err = j.db.Build(t.Context(), j.name+"_batch", hibase.BuildOptions{})
	j.check(err)
	j.expect(j.sql(query), want)
	j.sql("CREATE INDEX $T_v ON $T (v) INCLUDE (city)")
	j.expect(j.heat(query), want)
	if report := j.verify(); report.Rows != 5 || report.Entries != 10 {
		t.Errorf("verify: %+v", report)
	}

	j.expectText(j.sql("DROP TABLE $T").notices, "REPLICATION_SCOPE to 0 on family a of $S", "stays in HBase")
	if after := j.java("dump $S"); after != cells || !strings.Contains(cells, "=ffffbaf2") {
		t.Errorf("the cells were\n%s\nand are\n%s", cells, after)
	}
	if after := j.java("describe $S"); after != descriptor {
		t.Errorf("the table was\n%s\nand is\n%s", descriptor, after)
	}
	if peer := j.java("peer hibase"); strings.Contains(peer, j.name) {
		t.Errorf("the peer still ships it: %s", peer)
	}
}

func TestAttachEncodingsAndKeyParts(t *testing.T) {
	j := newJavaTable(t, "family=a split=int32=0")
	j.java(
		"put $S int32=-7+oslo|+007+hex=00ff a:s int16=-2 a:l int64=-9000000000 a:f float32=0.1 a:d float64=-2.5 a:b bool=true a:t int64=1767225600123 a:n -42",
		"put $S int32=7+rome|+012+hex=01 a:s int16=300 a:l int64=1 a:f float32=-8 a:d float64=1e100 a:b bool=false a:t int64=0 a:n 9",
		"put $S int32=8+bad|+000+hex=02 a:s hex=010203 a:n many")

	drafted, err := j.db.Inspect(t.Context(), j.source)
	j.check(err)
	j.expectText(drafted, "INTEGER FROM 'a:l' ENCODING int64", "BOOLEAN FROM 'a:b' ENCODING bool", "-- guess")
	descriptor := j.java("describe $S")
	if notices := j.sql(strings.TrimSuffix(drafted, ";\n") + " WITH (feed = 'off')").notices; notices != "" {
		t.Errorf("feed = 'off' changed something: %s", notices)
	}

	j.sql("DETACH TABLE $T", `ATTACH TABLE $T FROM '$S' (
		shop INTEGER ENCODING int32, city TEXT TERMINATED BY '|', aisle INTEGER WIDTH 3, tag BLOB, PRIMARY KEY (shop, city, aisle, tag),
		s INTEGER FROM 'a:s' ENCODING int16, l INTEGER FROM 'a:l' ENCODING int64, f FLOAT FROM 'a:f' ENCODING float32,
		d FLOAT FROM 'a:d' ENCODING float64, b BOOLEAN FROM 'a:b' ENCODING bool, t TIMESTAMP FROM 'a:t' ENCODING int64,
		n INTEGER FROM 'a:n') WITH (feed = 'off')`)
	if j.java("describe $S") != descriptor || strings.Contains(j.java("peer hibase"), j.name) {
		t.Error("feed = 'off' changed the table or the peer")
	}

	j.expectText(j.sql("CREATE INDEX $T_s ON $T (s) INCLUDE (*)").notices, "NULL: 2", `\x00\x00\x00\x08bad|000\x02`)
	if report := j.verify(); report.Unreadable != 2 || len(report.UnreadableKeys) != 1 {
		t.Errorf("verify: %+v", report)
	}

	j.expectFailure(hibase.WithFresh(t.Context()), "SELECT * FROM $T WHERE s = 1", "feed = 'off'")

	j.sql("INSERT INTO $T VALUES (-1, 'lima', 5, x'aa', -300, -1, 0.5, 2, TRUE, '1970-01-01 00:00:01', 17)", "UPDATE $T SET l = -5 WHERE s = 300")
	for column, want := range map[string]string{"s": "fed4", "l": "ffffffffffffffff", "f": "3f000000", "d": "4000000000000000", "b": "ff", "t": "00000000000003e8", "n": "3137"} {
		if got := j.java("get $S int32=-1+lima|+005+hex=aa a:" + column); got != want {
			t.Errorf("Java reads %s as %s, want %s", column, got, want)
		}
	}

	scans := j.open(hibase.Options{NoIndex: true})
	for condition, want := range map[string]string{
		"s = -2 AND f = 0.1 AND d < 0 AND b AND t = '2026-01-01T00:00:00.123Z'": "-7 'oslo' 7 x'00ff' -9000000000 -42",
		"s > 0":                "7 'rome' 12 x'01' -5 9",
		"s IS NULL":            "8 'bad' 0 x'02' NULL NULL",
		"s < 0 AND shop >= -1": "-1 'lima' 5 x'aa' -1 17",
	} {
		query := "SELECT shop, city, aisle, tag, l, n FROM $T WHERE " + condition
		j.expect(j.sql(query), want)
		if scanned, err := j.try(t.Context(), scans, query); err != nil || scanned.rows != want {
			t.Errorf("a scan for %s gave %q, %v", condition, scanned.rows, err)
		}
	}

	if got := j.sql("SELECT shop FROM $T WHERE shop < 8").rows; got != "-1; -7; 7" {
		t.Errorf("a key range across zero gave %s", got)
	}
}

func TestAttachLeavesAnOperatorsReplicationAlone(t *testing.T) {
	j := newJavaTable(t, "family=a family=b scope=1")
	// Disabled, and with a parent znode that does not exist, they never ship.
	elsewhere := testcluster.ZooKeeper + ":/" + j.name
	j.java("addpeer $T " + elsewhere)
	t.Cleanup(func() { j.java("droppeer $T") })
	descriptor := j.java("describe $S")

	const attach = "ATTACH TABLE $T FROM '$S' (id TEXT PRIMARY KEY, v TEXT FROM 'a:v', w TEXT FROM 'b:w')"
	j.expectFailure(t.Context(), attach, "family a of $S", "replication peer $T", "other_peers = 'allow'")
	if j.java("describe $S") != descriptor || strings.Contains(j.java("peer hibase"), j.name) {
		t.Error("the refused ATTACH changed the table or the peer")
	}

	notices := j.sql(attach + " WITH (other_peers = 'allow')").notices
	j.expectText(notices, "warning: replication peer $T will now get the edits of family a of $S", "append_peer_exclude_namespaces '$T', ['hibase']")
	if strings.Contains(notices, "family b") {
		t.Errorf("family b was replicated before: %s", notices)
	}

	j.sql("CREATE INDEX $T_v ON $T (v)")
	j.expectFailure(hibase.WithFresh(t.Context()), "SELECT id FROM $T WHERE v = 'x'", "peer $T would get its markers")
	j.java("exclude $T hibase", "put $S r a:v x")
	peer := j.java("peer $T")
	j.expect(j.fresh("SELECT id FROM $T WHERE v = 'x'"), "'r'")

	// The second attachment keeps the scope that the first one set.
	j.sql("ATTACH TABLE $T_too FROM '$S' (id TEXT PRIMARY KEY, v TEXT FROM 'a:v')")
	t.Cleanup(func() { _, _ = j.db.Exec(context.Background(), j.expand("DROP TABLE IF EXISTS $T_too")) })
	j.sql("CREATE INDEX $T_too_v ON $T_too (v)")

	// Changing which families our peer ships keeps the operator's limit on it.
	j.java("bandwidth hibase 123456789")
	j.expectText(j.sql("DETACH TABLE $T").notices, "set replication peer hibase to ship $S (a)")
	j.expectText(j.java("peer hibase"), "bandwidth=123456789")
	j.java("bandwidth hibase 0")
	j.java("put $S r2 a:v x")
	j.expect(j.fresh("SELECT id FROM $T_too WHERE v = 'x'"), "'r'; 'r2'")

	// The operator's cluster has been getting family a, and may rely on it.
	descriptor = j.java("describe $S")
	j.expectText(j.sql("DETACH TABLE $T_too").notices, "left REPLICATION_SCOPE at 1 on family a of $S")
	if j.java("describe $S") != descriptor || j.java("peer $T") != peer {
		t.Errorf("DETACH changed the operator's replication:\n%s\n%s", j.java("describe $S"), j.java("peer $T"))
	}
}

func TestJavaReadsOurTablesByTheDocs(t *testing.T) {
	j := &javaTable{TB: t, name: testcluster.UniqueName("ours")}
	j.db = j.open(hibase.Options{})
	j.sql("CREATE TABLE $T (who TEXT, n INTEGER, f FLOAT, b BLOB, ok BOOLEAN, at TIMESTAMP, note TEXT, PRIMARY KEY (who, n))")
	t.Cleanup(func() { _, _ = j.db.Exec(context.Background(), j.expand("DROP TABLE $T")) })
	j.sql("CREATE INDEX $T_f ON $T (f DESC, b, ok)",
		`INSERT INTO $T VALUES ('ann', -17678, -0.5, x'00ff', TRUE, '1970-01-01 00:00:01', 'hi'), ('ann', 0, 2.5, NULL, FALSE, NULL, ''),
			('gone', 1, 1, NULL, NULL, NULL, NULL), ('tom', 70000, NULL, NULL, NULL, NULL, NULL)`,
		"DELETE FROM $T WHERE who = 'gone'")

	cmd := javaCommand(t, "-XX:TieredStopAtLevel=1", filepath.Join("testdata", "ReadFormats.java"), j.name)
	out, err := cmd.CombinedOutput()
	want := []string{
		"row [ann, -17678, -0.5, 00ff, true, 1000000, hi]",
		"row [ann, 0, 2.5, null, false, null, ]",
		"row [tom, 70000, null, null, null, null, null]",
		"entry [2.5, null, false, ann, 0] state 0",
		"entry [-0.5, 00ff, true, ann, -17678] state 0",
		"entry [null, null, null, tom, 70000] state 0",
	}

	if got := strings.Split(strings.TrimSpace(string(out)), "\n"); err != nil || !slices.Equal(got, want) {
		t.Errorf("Java read (%v):\n%s", err, out)
	}
}
