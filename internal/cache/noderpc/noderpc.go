// Package noderpc is what a client can ask of a cache node, and the RPC that
// carries it.
package noderpc

import (
	"context"
	"errors"
	"time"

	"github.com/hibase-db/hibase/internal/data/sets"
)

// ErrNotOwner reports that the node does not serve some set just now: the ring
// is changing, or the node cannot prove that it is still in it.
var ErrNotOwner = errors.New("the node does not own the set")

// Protocol is the version that this node speaks. Version 0 has no Patch and no rows.
const Protocol = 1

// Node is a cache node. Every call but Patch may be repeated.
type Node interface {
	// Fetch reads sets that its set store lacked, and decides which to keep.
	Fetch(ctx context.Context, ids []string) (Fetched, error)
	// Invalidate returns once no cache level can serve the sets as they were.
	Invalidate(ctx context.Context, ids []string) error
	// Patch ends holds and opens others. It returns once no cache level can serve the
	// newly held entries as they were, but for the caller's own.
	Patch(ctx context.Context, patches Patches) (Patched, error)
	// Report adds heat, and takes and gives back leases.
	Report(ctx context.Context, report Report) (Granted, error)
	// Renew extends all of a holder's leases. It waits a little for a revocation.
	Renew(ctx context.Context, renewal Renewal) (Renewed, error)
	Status(ctx context.Context, hottest int) (Status, error)
	// Audit compares an index's cached sets with the store.
	Audit(ctx context.Context, audit Audit) (Audited, error)
}

// Fetched answers Fetch. An empty block is for the client to read itself.
type Fetched struct {
	Blocks []sets.Packed
	// Hits counts the sets that the node had, and Rows the rows read from the store.
	Hits int
	Rows int64
	// RowsEach shares those out, so that statements can share a call: for each set the
	// rows read, or Hit.
	RowsEach []int
}

// Hit, in RowsEach, is a set that the node had in its memory or on its disk.
const Hit = -1

// Patches is a client's writes for one node.
type Patches struct {
	Outcomes, Holds []sets.Patch
	// Asked names other clients' holds whose outcomes this holder's readers wait for.
	Asked []sets.Patch
	// Holder, if the client is one, learns of these patches from the answer. Dropped is
	// as in a Renewal.
	Holder, Dropped uint64
}

// Patched answers Patches.
type Patched struct {
	// Term, counted from before the call, is how long the holds are sure to last.
	Term time.Duration
	// Shared says that another client is likely to wait for the outcomes.
	Shared bool
	News   News
}

// News is what has happened to a holder's sets, in order. First counts what came
// before it.
type News struct {
	First   uint64
	Patches []sets.Patch
}

// Visits is how often a client found one set, in Redis or in its own memory.
type Visits struct {
	ID string
	// Shelf counts the hits in Redis. gob sends the name, so it stays.
	Shelf, Local int
}

// Report is a client's news for one node.
type Report struct {
	Visits []Visits
	// Holder asks for leases on Want and gives up those on Release. Sequence rises
	// with each report, so that a late one cannot release a newer lease.
	Holder, Sequence uint64
	Want, Release    []string
}

// Granted holds a block for each set in Want that is now leased.
type Granted struct {
	Blocks []sets.Packed
	// Holds were open when the leases began, and First counts the news before then.
	Holds []sets.Patch
	First uint64
}

// Renewal asks for more time.
type Renewal struct {
	// Holder is zero to become one.
	Holder uint64
	// Dropped counts the holder's revocations, or its news, that it has acted on.
	Dropped uint64
	// Goodbye says that the holder has dropped everything.
	Goodbye bool
	// Patching asks for news in place of revocations.
	Patching bool
}

// Renewed answers a Renewal.
type Renewed struct {
	// Holder is zero if the node does not know the holder, who must drop everything.
	Holder uint64
	// Revoked lists the sets to drop before Term counts, and News is to act on likewise.
	Revoked []string
	News    News
	// Term is counted from before the renewal was sent.
	Term time.Duration
}

// Counters tell the paths that a node's work took since it started.
type Counters struct {
	LocalHits, Hits, DiskHits, Misses int64
	Fills, Invalidations, Evictions   int64
	// Patches counts the entries that writes changed in place.
	Patches int64
	// RowHits and RowMisses are the part of the hits and misses that were of rows.
	RowHits, RowMisses int64
}

// Status describes a node.
type Status struct {
	Counters
	Serving         bool
	Capacity, Bytes int64
	// Sets counts what is resident, and Rows those of them that are rows.
	Sets, Rows int
	// Sizing estimates the hit ratio at half, twice and four times the capacity.
	Sizing  [3]float64
	Hottest []HotSet
}

// HotSet is a resident set.
type HotSet struct {
	ID    string
	Bytes int64
	Heat  float64
}

// Audit asks for the sets of one index, or the rows of the table with that ID, to be
// checked, and with Repair, dropped where they differ.
type Audit struct {
	Index  uint64
	Repair bool
}

// Audited answers an Audit.
type Audited struct {
	Checked int
	Differ  []string
}
