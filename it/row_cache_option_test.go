//go:build integration

package it

import (
	"testing"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func TestAttachWithARowCacheFollowsOtherPrograms(t *testing.T) {
	j := newJavaTable(t, "family=a")
	j.java("put $S k a:v hex=00000001")
	j.sql("ATTACH TABLE $T FROM '$S' " + numberedColumns + " WITH (cache = 'heat')")

	const read = "SELECT v FROM $T WHERE id = 'k'"
	expect := func(got javaAnswer, want string) {
		t.Helper()
		if got.rows != want {
			t.Errorf("got %q with %+v, want %q", got.rows, got.Stats, want)
		}
	}
	testcluster.Eventually(t, "the row is cached", func() bool { return j.sql(read).CacheHits == 1 })
	j.java("put $S k a:v hex=00000002")
	expect(j.fresh(read), "2")

	// Without the cache, a read by key sees outside writes at once.
	j.sql("ALTER TABLE $T SET (cache = 'off')")
	j.java("put $S k a:v hex=00000003")
	expect(j.sql(read), "3")
}
