package render

import (
	"fmt"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/display"
)

// Level says in words what answered a query.
func Level(stats hibase.Stats, embedded bool) string {
	store, cache := "HBase", "the nodes' cache"
	if embedded {
		store, cache = "the store", "the cache"
	}

	var level string
	switch {
	case stats.Index == "":
		return fmt.Sprintf("no index, %s read from %s", display.Count(stats.StoreRows, "row"), store)
	case stats.CacheHits == 0:
		level = "cold"
	case stats.CacheHits < stats.Sets:
		level = fmt.Sprintf("%d of %d sets cached", stats.CacheHits, stats.Sets)
	case stats.LocalHits == stats.Sets:
		level = "hot, from local memory"
	case stats.LocalHits == 0:
		level = "hot, from " + cache
	default:
		level = "hot, from local memory and " + cache
	}

	if stats.StoreRows > 0 {
		level += fmt.Sprintf(", %s read from %s", display.Count(stats.StoreRows, "row"), store)
	}
	return fmt.Sprintf("index %s, %s", display.Line(stats.Index), level)
}
