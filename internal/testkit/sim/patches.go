package sim

import (
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// patchLog follows the patches that reach the nodes, to count those out of order.
type patchLog struct {
	mu    sync.Mutex
	holds map[uint64]loggedHold
	// applied has each entry's highest version so far.
	applied map[patchedEntry]int64
}

type patchedEntry struct{ set, key string }

type loggedHold struct {
	entry   patchedEntry
	version int64
	arrived time.Time
}

func (w *World) logPatches(patches noderpc.Patches) {
	const givenUpAfter = time.Second
	l := &w.patches
	l.mu.Lock()
	defer l.mu.Unlock()

	if l.holds == nil {
		l.holds = map[uint64]loggedHold{}
		l.applied = map[patchedEntry]int64{}
	}

	for _, p := range patches.Outcomes {
		hold, known := l.holds[p.Ticket]
		if !known || p.Stage != sets.Applied {
			continue
		}

		switch {
		case time.Since(hold.arrived) > givenUpAfter:
			w.count(func(t *Tally) { t.LateOutcomes++ })
		case hold.version < l.applied[hold.entry]:
			w.count(func(t *Tally) { t.CrossedOutcomes++ })
		}
		l.applied[hold.entry] = max(l.applied[hold.entry], hold.version)
	}

	for _, p := range patches.Holds {
		l.holds[p.Ticket] = loggedHold{patchedEntry{p.ID, string(p.Key)}, p.Version, time.Now()}
	}
	w.count(func(t *Tally) { t.Holds += int64(len(patches.Holds)) })
}

// AtHold matches the process's calls that open holds.
func (p *Process) AtHold(c Call) bool { return c.From == p && len(c.Patches.Holds) > 0 }

// AtOutcome matches the process's calls that only end holds.
func (p *Process) AtOutcome(c Call) bool { return c.From == p && c.onlyOutcomes() }

func (c *Call) onlyOutcomes() bool { return len(c.Patches.Outcomes) > 0 && len(c.Patches.Holds) == 0 }
