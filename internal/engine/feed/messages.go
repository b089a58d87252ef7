package feed

// The fields of HBase's messages that the feed reads.

// ReplicateWALEntryRequest.
const requestEntry = 1

// WALEntry.
const (
	entryKey       = 1
	entryCellCount = 3
)

// WALKey.
const (
	keyEncodedRegion = 1
	keyTable         = 2
	keySequence      = 3
)
