//go:build integration

package it

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/cache/setstore"
	"github.com/hibase-db/hibase/valuetable"
)

func TestCacheDamageIsFoundAndRepaired(t *testing.T) {
	ctx := t.Context()
	db := openAPI(t, hibase.Options{LocalCache: hibase.NoLocalCache})
	inspector := openEngine(t, 0)
	table := db.newTable(t, "damaged", "id INTEGER PRIMARY KEY, k INTEGER, n INTEGER")
	mustRun(t, db, "INSERT INTO %s VALUES (1, 77, 42)", table)
	mustRun(t, db, "CREATE INDEX %s_k ON %[1]s (k) INCLUDE (n) WITH (granularity = 'exact')", table)
	db.awaitRing(t, 3)

	definition := inspector.definition(t, table)
	view := inspector.Registry.Last()
	ix := definition.Indexes[0]
	buckets := valuetable.BucketsOf(definition, ix)
	bucket, _ := buckets.Holding(entryKey(definition, ix, 77))
	id := buckets.ID(bucket)
	owner := view.Members[view.Ring().Owner(id)]
	server := openRedis(t, "redis-"+owner.Redis[len(owner.Redis)-1:])
	key := setstore.Prefix(owner.Incarnation) + id

	ask := func(t *testing.T, want int64) reply {
		t.Helper()
		answer := mustRun(t, db, "SELECT n FROM %s WHERE k = 77", table)
		if len(answer.rows) != 1 || answer.rows[0][0] != want {
			t.Fatalf("got %v, want %d", answer.rows, want)
		}
		return answer
	}

	cached := func(t *testing.T, want int64) string {
		t.Helper()
		within(t, 10*time.Second, "the set is served from Redis alone", func() bool {
			answer := ask(t, want)
			return answer.cached() && answer.StoreRows == 0
		})
		block, err := server.Get(ctx, key).Result()
		succeed(t, err)
		return block
	}

	stale := cached(t, 42)
	mustRun(t, db, "UPDATE %s SET n = 43 WHERE id = 1", table)
	sound := cached(t, 43)
	flipped := []byte(sound)
	flipped[len(flipped)/2] ^= 1

	for name, block := range map[string]string{"Stale": stale, "Flipped": string(flipped), "Cut": sound[:len(sound)/2]} {
		t.Run(name, func(t *testing.T) {
			succeed(t, server.Set(ctx, key, block, 0).Err())
			for _, repair := range []bool{false, true} {
				report, err := db.Verify(ctx, table, repair)
				succeed(t, err)
				named := fmt.Sprint(report.Examples)
				if report.Differences != 1 || report.Repaired != repair || !strings.Contains(named, owner.Name) || !strings.Contains(named, "77") {
					t.Errorf("with repair %v, verify gave %+v", repair, report)
				}
			}

			cached(t, 43)
			db.expectSound(t, table)
			if block != stale {
				succeed(t, server.Set(ctx, key, block, 0).Err())
				if ask(t, 43).cached() {
					t.Error("a damaged value was a hit")
				}
				cached(t, 43)
			}
		})
	}
}
