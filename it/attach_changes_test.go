//go:build integration

package it

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// expectWarning checks the status's warnings about this table: for "", that it has none.
func (j *javaTable) expectWarning(want string) {
	j.Helper()
	var ours []string
	for _, warning := range j.status().Warnings {
		if strings.Contains(warning, j.name) {
			ours = append(ours, warning)
		}
	}

	if want == "" && len(ours) > 0 {
		j.Errorf("status warns: %q", ours)
	}
	j.expectText(strings.Join(ours, "\n"), want)
}

func (j *javaTable) repair() {
	j.Helper()
	_, err := j.db.Verify(j.Context(), j.name, true)
	j.check(err)
}

func TestAttachedTableThatSkipsTheLog(t *testing.T) {
	const attach, query = "ATTACH TABLE $T FROM '$S' " + numberedColumns, "SELECT id FROM $T WHERE v = 1"
	j := newJavaTable(t, "family=a")
	j.java("durability $S SKIP_WAL")
	j.expectFailure(t.Context(), attach, "$S has DURABILITY => 'SKIP_WAL'", "feed = 'off'")
	j.sql(attach+" WITH (feed = 'off')", "DETACH TABLE $T")

	j.java("durability $S USE_DEFAULT")
	j.sql(attach, "CREATE INDEX $T_v ON $T (v)")
	j.java("durability $S SKIP_WAL", "put $S missed a:v int32=1")
	j.expectWarning("$S has DURABILITY => 'SKIP_WAL'")
	j.expectFailure(hibase.WithFresh(t.Context()), query, "SKIP_WAL")

	// Logging again does not bring back what was missed.
	j.java("durability $S USE_DEFAULT")
	j.expectWarning("verify $T --repair")
	j.expectFailure(hibase.WithFresh(t.Context()), query, "verify $T --repair")
	j.repair()
	j.expectWarning("")
	j.expect(j.fresh(query), "'missed'")
}

func TestAttachedTableIsDisabledTruncatedAndMadeAgain(t *testing.T) {
	const query = "SELECT id FROM $T WHERE v = 1"
	j := newJavaTable(t, "family=a split=m")
	descriptor := j.java("describe $S")
	j.java("put $S old a:v int32=1")
	j.sql("ATTACH TABLE $T FROM '$S' "+numberedColumns, "CREATE INDEX $T_v ON $T (v)")

	j.java("disable $S")
	j.expectWarning("$S is disabled")
	j.java("enable $S")
	j.expectWarning("")
	j.expect(j.heat(query), "'old'")

	j.java("disable $S", "truncate $S", "put $S new a:v int32=1")
	j.expectWarning("$S has been truncated or made again")
	j.expectFailure(hibase.WithFresh(t.Context()), query, "verify $T --repair")
	j.repair()
	j.expectWarning("")
	j.expect(j.fresh(query), "'new'")

	j.java("drop $S")
	j.expectWarning("$T no longer matches HBase")
	j.java("create $S family=a", "put $S newer a:v int32=1")
	j.expectWarning("$S has been truncated or made again")
	j.repair()
	j.expectWarning("")
	j.java("put $S newest a:v int32=1")
	j.expect(j.fresh(query), "'newer'; 'newest'")

	j.sql("DETACH TABLE $T")
	if after := j.java("describe $S"); after != descriptor {
		t.Errorf("the table was\n%s\nand is\n%s", descriptor, after)
	}
}

func TestTTLSparesTheVersionsThatMustBeKept(t *testing.T) {
	const query = "SELECT id FROM $T WHERE v = 1"
	j := newJavaTable(t, "family=a ttl=60 versions=2 minversions=1")
	long := fmt.Sprint(" -at ", time.Now().Add(-time.Hour).UnixMilli())
	j.java("put $S kept"+long+" a:v int32=1", "put $S gone -ttl 1000"+long+" a:v int32=1")
	j.sql("ATTACH TABLE $T FROM '$S' "+numberedColumns+" WITH (feed = 'off')", "CREATE INDEX $T_v ON $T (v)")

	// An entry that had expired would be checked against its row, and never be hot.
	j.expect(j.heat(query), "'kept'")
	j.expectWarning("")

	client := testcluster.HBase(t)
	queue := store.Scan{Ranges: []store.Range{store.PrefixRange([]byte{schema.ExpirySection})}}
	j.check(store.EachBatch(t.Context(), client, describeTable(j, client).Indexes[0].Source, queue, func(rows []store.Row) error {
		return fmt.Errorf("%q is queued to expire", rows[0].Key)
	}))
}

func TestCachedRowsOfAnAttachedTableFollowTheFeed(t *testing.T) {
	const attach, query = "ATTACH TABLE $T FROM '$S' " + numberedColumns, "SELECT note FROM $T WHERE id = 'k'"
	j := newJavaTable(t, "family=a")
	j.expectFailure(t.Context(), attach+" WITH (cache = 'heat', feed = 'off')", "cache = 'heat' with feed = 'off'")
	j.sql(attach + " WITH (feed = 'off')")
	j.expectFailure(t.Context(), "ALTER TABLE $T SET (cache = 'heat')", "cache = 'heat' with feed = 'off'")

	j.sql("DETACH TABLE $T", attach+" WITH (cache = 'heat')")
	for _, step := range []struct{ edit, want string }{{"put $S k a:note x", "'x'"}, {"put $S k a:note y", "'y'"}, {"delete $S k", ""}} {
		testcluster.Eventually(t, "the row is cached", func() bool {
			answer := j.sql(query)
			return answer.CacheHits > 0 && answer.StoreRows == 0
		})
		j.java(step.edit)
		if got := j.fresh(query).rows; got != step.want {
			t.Errorf("after %s: got %s, want %s", step.edit, got, step.want)
		}
	}
}
