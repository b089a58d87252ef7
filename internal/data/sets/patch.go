package sets

import (
	"context"
	"time"
	"unsafe"

	"github.com/hibase-db/hibase/internal/data/schema"
)

// Patch is what one write does to one entry of a set. The nodes' RPC carries it, so
// its field names are a format.
type Patch struct {
	Stage Stage
	ID    string
	// Ticket pairs a hold with its outcome.
	Ticket uint64
	// Version is the write's, and decides between outcomes that cross.
	Version int64
	// Key goes with a hold, and Value with an outcome; none deletes the entry.
	Key, Value []byte
}

// Stage is how far a patch's write has come.
type Stage uint8

// The stages. All but Held end a hold.
const (
	// Held says that the write may land at any moment.
	Held Stage = iota + 1
	// Applied says that it has landed, and Rejected that it never will.
	Applied
	Rejected
	// Unknown leaves the entry pending.
	Unknown
	// Revoked is no write's. It tells a client to drop its copy of the set.
	Revoked
)

// MostPatches is the most that one write may hold.
const MostPatches = 1024

// Hold is a write's claim on the entries that it is about to change.
type Hold interface {
	// Secure returns nil once no cache level can serve the entries as they were after
	// the write has landed. The write's pending marks were stored by the time marked.
	Secure(ctx context.Context, marked time.Time) error
	// End tells the cache, without waiting for it, what became of each patch.
	End(outcome func(patch int) Stage)
}

// LargestRow is the most that is cached as one row.
const LargestRow = 256 << 10

// RowBlock returns the set of a cached row. One that does not exist has no entry, and
// so no value.
func RowBlock(id string, value []byte) Packed {
	var p Packer
	if len(value) > LargestRow {
		return p.GiveUp(id)
	}
	if value != nil {
		p.Add(schema.Entry{Value: value})
	}
	return p.Finish(id)
}

// Row returns the entry of a block of RowBlock's, if the row exists.
func (p Packed) Row() (entry schema.Entry, exists bool) {
	if p.Len() != 1 {
		return entry, false
	}
	end := len(p) - checksumSize - slotSize
	return schema.Entry{Value: p[headerSize:end:end]}, true
}

// Blocks returns the same memory as a slice of blocks.
func Blocks(slots [][]byte) []Packed {
	return unsafe.Slice((*Packed)(unsafe.SliceData(slots)), len(slots))
}
