package cli

import (
	"os"
	"runtime/debug"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/size"
	"github.com/hibase-db/hibase/internal/front/cmdline"
)

// tuneMemory lets a small heap grow fivefold between collections, and has the
// collector work harder only near the limit.
func tuneMemory(options hibase.Options) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(memoryLimit(options))
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(400)
	}
}

// memoryLimit keeps the process under 300 MiB, with room for its code and for
// what the embedded store allocates outside the Go heap. It rises with each
// allowance that is raised.
func memoryLimit(options hibase.Options) int64 {
	limit := int64(220 * size.MiB)
	if options.Dir != "" {
		limit = int64(170 * size.MiB)
	}
	for _, allowance := range []int64{options.LocalCache, options.CacheSize, options.SortMemory} {
		extra := max(0, allowance-int64(cmdline.DefaultMemory))
		limit += extra + extra/4
	}
	return limit
}
