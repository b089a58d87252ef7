// Package ledger keeps a cached set true through writes, without reading it again.
// A node has one for each set that is being written, and so has each client that
// holds the set.
//
// A write holds its entries before it can land, and tells its outcome afterwards.
// Outcomes may cross:
//
//	writer 1: holds, lands at version 7
//	writer 2: holds, lands at version 8, tells
//	writer 1: tells
//
// So an outcome is remembered, with its version, while any hold on its entry is
// open. Once none is, a write that holds later also lands later.
//
// That needs every later write to pass through the ledger. One that only invalidates
// the set does not, so Invalidate makes the open holds end as pending entries.
package ledger

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
)

// Patience is how long after a hold readers wait for its outcome. Later ones take the
// entry for pending, and read the row.
const Patience = 100 * time.Millisecond

// Ledger is not safe for concurrent use. Its zero value is empty.
type Ledger struct {
	// Holds are the open ones, oldest first.
	Holds []*Hold
	// outcomes are sorted by key.
	outcomes []outcome
	// applied is the block that Apply last returned, until the next outcome.
	applied sets.Packed
}

// Hold is a write that may land on an entry at any moment.
type Hold struct {
	Ticket  uint64
	Version int64
	Key     []byte
	Since   time.Time
	// Sent is set for a write of this process, which cannot land while it is false.
	Sent *atomic.Bool
	// Asked says that a holder's reader waits, so that the outcome is news to send at once.
	Asked bool

	overtaken, ended bool
	done             chan struct{}
}

type outcome struct {
	schema.Entry
	version int64
	at      time.Time
}

// Open records a hold.
func (l *Ledger) Open(p sets.Patch, now time.Time) *Hold {
	h := &Hold{Ticket: p.Ticket, Version: p.Version, Key: p.Key, Since: now}
	l.Holds = append(l.Holds, h)
	return h
}

// Close ends a hold, if it is open. It returns the outcome as it counts: one that a
// later write has replaced is as good as rejected.
func (l *Ledger) Close(p sets.Patch, now time.Time) (recorded sets.Patch, wasOpen bool) {
	at := slices.IndexFunc(l.Holds, func(h *Hold) bool { return h.Ticket == p.Ticket })
	if at < 0 {
		return p, false
	}

	h := l.Holds[at]
	l.Holds = slices.Delete(l.Holds, at, at+1)
	h.end()
	if p.Stage == sets.Rejected {
		return p, true
	}

	if p.Stage != sets.Applied || h.overtaken {
		p.Stage = sets.Unknown
		p.Value = schema.PendingValue
	}
	if !l.record(outcome{schema.Entry{Key: h.Key, Value: p.Value}, h.Version, now}) {
		p.Stage = sets.Rejected
		p.Value = nil
	}
	return p, true
}

func (l *Ledger) record(o outcome) (latest bool) {
	at, known := slices.BinarySearchFunc(l.outcomes, o.Key, func(other outcome, key []byte) int { return bytes.Compare(other.Key, key) })
	switch {
	case !known:
		l.outcomes = slices.Insert(l.outcomes, at, o)
	case o.version > l.outcomes[at].version:
		l.outcomes[at] = o
	case o.version == l.outcomes[at].version && !o.Pending():
		l.outcomes[at] = o // of two writes at one version, only this one landed
	default:
		return false
	}
	l.applied = nil
	return true
}

// Invalidate says that the set has changed behind the ledger's back.
func (l *Ledger) Invalidate() {
	l.outcomes, l.applied = nil, nil
	for _, h := range l.Holds {
		h.overtaken = true
	}
}

// Abandon wakes the readers who wait, for a ledger that nobody will write to again.
func (l *Ledger) Abandon() {
	for _, h := range l.Holds {
		h.end()
	}
}

// Forget drops the outcomes up to a time, but for those that a hold may yet cross.
// The caller has applied them, and no read of the set from before them is under way.
func (l *Ledger) Forget(until time.Time) {
	l.outcomes = slices.DeleteFunc(l.outcomes, func(o outcome) bool {
		return !o.at.After(until) && !slices.ContainsFunc(l.Holds, func(h *Hold) bool { return bytes.Equal(h.Key, o.Key) })
	})
}

// Older reports whether some outcome is no later than a time.
func (l *Ledger) Older(until time.Time) bool {
	return slices.ContainsFunc(l.outcomes, func(o outcome) bool { return !o.at.After(until) })
}

// Outcomes counts those that are remembered.
func (l *Ledger) Outcomes() int { return len(l.outcomes) }

// Find returns an open hold, or nil.
func (l *Ledger) Find(ticket uint64) *Hold {
	if at := slices.IndexFunc(l.Holds, func(h *Hold) bool { return h.Ticket == ticket }); at >= 0 {
		return l.Holds[at]
	}
	return nil
}

// Own reports whether a hold is open, and known to be this process's.
func (l *Ledger) Own(ticket uint64) bool {
	h := l.Find(ticket)
	return h != nil && h.Sent != nil
}

// Empty reports whether the ledger has nothing to say.
func (l *Ledger) Empty() bool { return len(l.Holds)+len(l.outcomes) == 0 }

// Apply returns a block with the outcomes in it. Its held entries are as they were.
func (l *Ledger) Apply(id string, block sets.Packed) sets.Packed {
	if len(l.applied) == 0 || &l.applied[0] != &block[0] {
		l.applied = merge(id, block, l.outcomes)
	}
	return l.applied
}

// Mark returns a block in which the held entries are pending.
func (l *Ledger) Mark(id string, block sets.Packed) sets.Packed {
	var marks Ledger
	for _, h := range l.Holds {
		marks.record(outcome{Entry: schema.Entry{Key: h.Key, Value: schema.PendingValue}})
	}
	return merge(id, block, marks.outcomes)
}

var idlePackers = sync.Pool{New: func() any { return new(sets.Packer) }}

func merge(id string, block sets.Packed, changes []outcome) sets.Packed {
	if len(changes) == 0 || block.Oversized() {
		return block
	}

	packer := idlePackers.Get().(*sets.Packer)
	defer idlePackers.Put(packer)
	packer.Grow(block)

	var entry [1]schema.Entry
	next := 0
	for _, change := range changes {
		end := block.Search(change.Key)
		packer.Copy(block, next, end)
		next = end
		if end < block.Len() {
			block.Read(end, entry[:])
			if bytes.Equal(entry[0].Key, change.Key) {
				next++
			}
		}
		if len(change.Value) > 0 {
			packer.Add(change.Entry)
		}
	}
	packer.Copy(block, next, block.Len())
	return packer.Finish(id)
}

// MayHaveLanded reports whether a reader must learn the hold's outcome.
func (h *Hold) MayHaveLanded() bool { return !h.ended && (h.Sent == nil || h.Sent.Load()) }

// Done returns a channel that is closed when an open hold ends.
func (h *Hold) Done() <-chan struct{} {
	if h.done == nil {
		h.done = make(chan struct{})
	}
	return h.done
}

func (h *Hold) end() {
	if h.done != nil && !h.ended {
		close(h.done)
	}
	h.ended = true
}
