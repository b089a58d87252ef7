package store

import "context"

// Purger is a Store that can make a deleted row vanish at once, tombstones and all.
// What they would have hidden can then be written again, so only a caller that knows
// of every write in flight may ask for it.
type Purger interface {
	// TrackDead has the store note the dead rows that writes leave and that scans pass:
	// those without a cell, and those whose first cell is a marker. It signals wake
	// when there are enough to be worth purging.
	TrackDead(isMarker func(*Cell) bool, wake chan<- struct{})
	// TakeDead returns and forgets the rows noted so far, each table's together and in order.
	TakeDead() []DeadRow
	// Purge removes those of the rows that are still dead, and hold nothing newer than
	// when they were noted. It is a lazy write.
	Purge(ctx context.Context, rows []DeadRow) error
}

// DeadRow is a row that was dead when it was noted.
type DeadRow struct {
	Table string
	Key   []byte
	// Timestamp is that of its newest cell or tombstone.
	Timestamp int64
	// Marked says that it had a marker, and not only tombstones.
	Marked bool
}
