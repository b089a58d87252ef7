package server

import (
	"cmp"
	"math"
	"os"
	"runtime/debug"

	"github.com/hibase-db/hibase/internal/base/size"
	"github.com/hibase-db/hibase/internal/front/cmdline"
)

const (
	defaultStatementMemory = 256 * size.MiB
	leastStatementMemory   = 16 * size.MiB
	// otherMemory allows for the runtime, connections, layouts, builds and the feed.
	otherMemory = 96 * size.MiB
	// nodeGCPercent keeps the garbage of large fills within the memory that a node promises.
	nodeGCPercent = 50
)

func (f *flags) resolveMemory(c *config) error {
	sortMemory := cmp.Or(size.Bytes(c.store.SortMemory), cmdline.DefaultMemory)
	total := cmp.Or(f.statementMemory, max(defaultStatementMemory, 4*min(sortMemory, math.MaxInt64/16)))
	switch {
	case c.memory.Patience < 0:
		return cmdline.Usagef("--queue-timeout cannot be negative")
	case total < leastStatementMemory:
		return cmdline.Usagef("--statement-memory must be at least %s", leastStatementMemory)
	case total/2 < sortMemory:
		return cmdline.Usagef("--statement-memory of %s must be at least twice --sort-memory, which is %s", total, sortMemory)
	}

	c.memory.Total = int64(total)
	c.memory.Sort = int64(sortMemory)
	return nil
}

// tuneMemory has the collector work harder as the heap nears what the flags allow, so
// that garbage does not double it.
func (c *config) tuneMemory() {
	if c.store.Dir == "" && os.Getenv("GOGC") == "" {
		debug.SetGCPercent(nodeGCPercent)
	}
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}

	// A node's sets lie in Redis, but its bookkeeping counts against the same size.
	cache := cmp.Or(c.node.CacheSize, c.store.CacheSize, int64(cmdline.DefaultMemory))
	limit := int64(otherMemory)
	for _, allowance := range []int64{c.memory.Total, max(c.store.LocalCache, 0), cache} {
		limit += min(allowance, math.MaxInt64/4)
	}
	debug.SetMemoryLimit(limit)
}
