package traffic

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/hibase-db/hibase/internal/base/display"
)

// Changes vary the workloads. A field that is zero or nil changes nothing.
type Changes struct {
	Threads, Processes, Addresses int
	// Updates applies to the reads of a table that HiBase created, Skew to all.
	Updates, Skew *float64
}

// Apply returns a changed workload. If it differs, its title says how, and it has no target.
func (c Changes) Apply(original Workload) Workload {
	w := original
	w.Threads = cmp.Or(c.Threads, w.Threads)
	w.Processes = min(cmp.Or(c.Processes, w.Processes), w.Threads)
	w.Addresses = cmp.Or(c.Addresses, w.Addresses)
	if c.Skew != nil {
		w.Skew = *c.Skew
	}

	// The rival's index would not follow HiBase's writes to the table that they share.
	if c.Updates != nil && w.Operation.usesCache() && !w.Attached && w.PacedUpdates == 0 {
		w.Updates = *c.Updates
	}
	if w == original {
		return w
	}

	var differences []string
	note := func(differs bool, text string) {
		if differs {
			differences = append(differences, text)
		}
	}
	note(w.Threads != original.Threads, display.Count(w.Threads, "thread"))
	note(w.Processes != original.Processes, fmt.Sprintf("processes: %d", w.Processes))
	note(w.Updates != original.Updates, fmt.Sprintf("%g%% updates", w.Updates))
	note(w.Skew != original.Skew, fmt.Sprintf("skew %g", w.Skew))
	note(w.Addresses != original.Addresses, "addresses: "+display.Number(w.Addresses))

	w.Title = w.Name + " with " + strings.Join(differences, ", ")
	w.Target = 0
	return w
}
